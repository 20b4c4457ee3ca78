"""What the displays share."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skfdr._text import printable
from skfdr._typing import Floats, Ints, Mask

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C8C8C"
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


def tested(selector: Any) -> Mask:
    """Say which features of a fitted selector have a p-value."""
    check_is_fitted(selector, "pvalues_")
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
