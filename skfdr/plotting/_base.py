"""What the displays share."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfdr._text import printable
from skfdr._typing import Floats, Ints, Mask

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C8C8C"
_CLASS_COLOURS = BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9", "#000000", GREY, "#882255"
_CLASS_MARKERS = "o^sDv"  # their number and that of the colours share no factor
_MOST_IN_LEGEND = 18
_LEGEND_LETTERS = 44  # that fit in a row over narrow axes, where a marker counts as five
_MOST_POINTS = 5000  # from so many on, points that would cover each other are not all drawn
_GRID = 400  # cells along each axis, which are then finer than the markers


class Display:
    """A picture that keeps its data, and its `ax_` and `figure_` once drawn."""

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            This display.
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    "Plots need matplotlib, from skfdr's plot extra: pip install matplotlib"
                ) from error
            ax = pyplot.subplots(figsize=self._figure_size(), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        return self

    def _figure_size(self) -> tuple[float, float] | None:
        """Return the size of a new figure in inches, or None for matplotlib's own."""
        return None

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError


def check_selector(selector: Any) -> None:
    """Refuse anything but a fitted selector."""
    if not hasattr(selector, "explain"):
        raise ValueError(
            f"This plot needs a selector of skfdr; got a {type(selector).__name__}. Take it out of "
            "a Pipeline by its place, as in pipeline[0], and out of a search by best_estimator_."
        )
    check_is_fitted(selector, "pvalues_")


def tested(selector: Any) -> Mask:
    """Say which features of a fitted selector have a p-value."""
    check_selector(selector)
    return np.asarray(~np.isnan(selector.pvalues_))


def heights(pvalues: Floats) -> Floats:
    """Return -log10 of the p-values, with those of 0 a little above all the others."""
    with np.errstate(divide="ignore"):
        values = -np.log10(pvalues)
    return np.where(pvalues == 0, 1.08 * values[pvalues > 0].max(initial=10), values)


def scatter(ax: Any, x: Floats, pvalues: Floats, rejected: Mask, *, log_x: bool = False) -> None:
    """Draw -log10 p against `x`, with the discoveries marked."""
    y = heights(pvalues)
    across = np.log(x) if log_x else x
    zero = pvalues == 0
    kinds = [
        (~rejected & ~zero, GREY, ".", f"Not significant ({(~rejected).sum():,})"),
        (rejected & ~zero, BLUE, "o", f"Discoveries ({rejected.sum():,})"),
    ]
    if zero.any():
        kinds.append((zero, BLUE, "^", f"p = 0, off the scale ({zero.sum():,})"))
    for chosen, color, marker, label in kinds:
        shown = np.flatnonzero(chosen)[_distinguishable(across[chosen], y[chosen])]
        ax.plot(x[shown], y[shown], marker, color=color, markersize=4, label=label)
    ax.set_ylabel(r"Evidence: $-\log_{10}$ p-value")


def _distinguishable(x: Floats, y: Floats) -> Ints:
    """Keep one point for each cell of a grid that is finer than the markers."""
    if len(x) < _MOST_POINTS:
        return np.arange(len(x))

    def cells(values: Floats) -> Ints:
        shares = (values - values.min()) / (np.ptp(values) or 1)
        return np.asarray(shares * (_GRID - 1)).astype(np.intp)

    owner = np.full(_GRID * _GRID, -1)
    owner[_GRID * cells(x) + cells(y)] = np.arange(len(x))
    return np.asarray(owner[owner >= 0])


def class_style(code: int) -> dict[str, Any]:
    """Return the colour and the marker of a class."""
    return {
        "color": _CLASS_COLOURS[code % len(_CLASS_COLOURS)],
        "marker": _CLASS_MARKERS[code % len(_CLASS_MARKERS)],
    }


def class_legend(ax: Any, target: pd.Series, **style: Any) -> None:
    """Name the classes over the axes, unless they are too many to read."""
    from matplotlib.lines import Line2D

    labels = [drawable(label) for label in target.cat.categories]
    if len(labels) > _MOST_IN_LEGEND:
        return
    legend = ax.legend(
        [Line2D([], [], linestyle="", **class_style(k) | style) for k in range(len(labels))],
        [""] * len(labels),  # a label that starts with _ would be left out
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(_LEGEND_LETTERS // (max(map(len, labels)) + 5), 1),
        frameon=False,
        fontsize="small",
        columnspacing=0.6,
        handletextpad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **verbatim(label))


def drawable(text: object) -> str:
    """Spell out the characters that no font has, and that would make an SVG malformed."""
    return printable(text, keep="\n")


def verbatim(text: str) -> dict[str, Any]:
    """Return the options under which matplotlib draws a text of the user's as it is."""
    return {"fontfamily": fonts_for(text), "parse_math": False}


def fonts_for(text: str) -> list[str]:
    """Return the usual fonts, and then one that has the whole text, if any is installed."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    if text.isascii():
        return families
    for font in font_manager.fontManager.ttflist:
        with suppress(OSError, RuntimeError):  # a font that is gone or cannot be read
            known = font_manager.get_font(font.fname).get_charmap()
            if "Last Resort" not in font.name and all(ord(letter) in known for letter in text):
                return [*families, font.name]
    return families
