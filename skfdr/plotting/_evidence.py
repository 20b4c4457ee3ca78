"""The values behind a few features' results."""

from collections.abc import Collection, Hashable
from math import ceil
from textwrap import fill
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._checks import check_count
from skfdr._typing import Floats, Ints
from skfdr.plotting._base import BLUE, GREY, ORANGE, Display, check_selector, drawable, verbatim
from skfdr.selectors import named_or_strongest, observed

_MOST_PANELS = 60  # twenty rows; more would be too slow to lay out, and to read
_PANELS_ACROSS = 3
_PANEL_INCHES = 3.2
_TITLE_WIDTH = 38  # letters that fit over a panel
_MOST_TICKS = 20  # more labels would cover each other
_LETTERS_ACROSS = 30  # that fit side by side under a panel
_JITTER = 0.3  # of the distance between two classes, to either side
_BAND = 0.14  # of a panel's height, for the missing values or for the legend
_LONG_TAIL = 20  # a largest value of this many medians would squash the others on a plain scale
_MANY_POINTS = 300  # more are drawn fainter


class EvidenceDisplay(Display):
    """The values of a few features, by class or against the target, and where they are missing.

    The values are those of `X`, whatever the test has adjusted for or normalised.

    Parameters
    ----------
    panels : list of tuple
        For each feature: its title, and a Series each of its values and of the target. Classes and
        categories have the dtype "category".
    censored : ndarray of bool of shape (n_samples,), optional
        Where the target is a time, which samples had no event by then.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        The panels, which share the space of `ax_`.
    """

    def __init__(
        self, panels: list[tuple[str, pd.Series, pd.Series]], *, censored: Any = None
    ) -> None:
        self.panels = panels
        self.censored = censored

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        features: Collection[Hashable] | str | int | None = None,
        n_features: int = 6,
        ax: Any = None,
    ) -> Self:
        """Draw the `features`, by name or position, or else the `n_features` strongest.

        Kept features come first. Each stands under what `explain` says of it. With several
        targets, each feature is drawn against its strongest target.
        """
        check_selector(estimator)
        columns = named_or_strongest(estimator, features, check_count(n_features, "n_features", 1))
        if not 0 < len(columns) <= _MOST_PANELS:
            raise ValueError(f"One figure takes 1 to {_MOST_PANELS} features; got {len(columns)}.")
        seen = observed(estimator, X, y, columns)
        titles = [_title(name, row) for name, row in seen.explanation.iterrows()]
        panels = list(zip(titles, seen.features, seen.targets, strict=True))
        return cls(panels, censored=seen.censored).plot(ax)

    @property
    def _grid(self) -> tuple[int, int]:
        return ceil(len(self.panels) / _PANELS_ACROSS), min(len(self.panels), _PANELS_ACROSS)

    def _figure_size(self) -> tuple[float, float]:
        n_rows, n_columns = self._grid
        return _PANEL_INCHES * n_columns, _PANEL_INCHES * n_rows

    def _draw(self, ax: Any) -> None:
        if ax.get_subplotspec() is None:
            raise ValueError("ax must be a subplot, such as pyplot.subplots gives, to be divided.")
        ax.set_axis_off()
        grid = ax.get_subplotspec().subgridspec(*self._grid)
        self.axes_ = [ax.figure.add_subplot(grid[k]) for k in range(len(self.panels))]
        for own, (title, values, target) in zip(self.axes_, self.panels, strict=True):
            title = drawable(title)
            own.set_title(title, fontsize="small", **verbatim(title))
            self._draw_panel(own, values, target)

    def _draw_panel(self, ax: Any, values: pd.Series, target: pd.Series) -> None:
        across, up = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (2, len(values)))
        x = _places(target, across)
        y = _places(values, up)
        missing = np.isnan(y)
        censored = np.zeros(len(x), bool) if self.censored is None else self.censored
        style = {"markersize": 3, "alpha": 0.7 if len(x) <= _MANY_POINTS else 0.25}
        ax.plot(x[~missing & ~censored], y[~missing & ~censored], "o", color=BLUE, **style)
        if censored.any():
            shown = ~missing & censored
            label = f"Censored ({shown.sum():,})"
            ax.plot(x[shown], y[shown], "o", color=GREY, fillstyle="none", label=label, **style)
        if _has_labels(values):
            _label(ax.yaxis, list(map(drawable, values.cat.categories)))
        else:
            _scale(ax, y[~missing])
        if _has_labels(target):
            _by_class(ax, values, target)
        xlabel = drawable(target.name)
        ax.set_xlabel(xlabel, **verbatim(xlabel))
        if missing.any():
            _draw_missing(ax, x[missing], up[missing], style)
        if ax.get_legend_handles_labels()[0]:
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
            _make_room(ax, above=_BAND)
            ax.legend(**place, fontsize="x-small", frameon=False, columnspacing=0.8)


def _title(name: Hashable, row: pd.Series) -> str:
    finding = ": ".join(filter(None, [row["evidence"], row["direction"]]))
    if row["evidence"] == "interaction" and row["reason"] != "redundant":
        finding += f", with {row['related']}"
    head = f"{name} ({row['reason']})"
    return "\n".join(fill(line, _TITLE_WIDTH) for line in (head, finding) if line)


def _has_labels(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _places(column: pd.Series, jitter: Floats) -> Floats:
    """Return numbers as they are, and labels as their codes, spread out so that all are seen."""
    if not _has_labels(column):
        return np.asarray(column, dtype=np.float64)
    codes: Ints = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes + jitter)


def _label(axis: Any, labels: list[str], **style: Any) -> None:
    ticks = range(0, len(labels), ceil(len(labels) / _MOST_TICKS) or 1)
    options = verbatim("".join(labels)) | style
    axis.set_ticks(ticks, [labels[k] for k in ticks], fontsize="small", **options)


def _scale(ax: Any, values: Floats) -> None:
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() < _LONG_TAIL * np.median(sizes):
        return
    if values.min() > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(sizes))))


def _by_class(ax: Any, values: pd.Series, target: pd.Series) -> None:
    labels = list(map(drawable, target.cat.categories))
    crowded = len(labels) * max(map(len, labels)) > _LETTERS_ACROSS
    _label(ax.xaxis, labels, **{"rotation": 40, "ha": "right"} if crowded else {})
    if not _has_labels(values):
        medians = pd.Series(values.to_numpy()).groupby(target.cat.codes.to_numpy()).median()
        ends = medians.index - _JITTER, medians.index + _JITTER
        ax.hlines(medians, *ends, color="black", zorder=3, label="Median")


def _draw_missing(ax: Any, x: Floats, jitter: Floats, style: dict[str, Any]) -> None:
    """Draw the missing values in a band of their own, under the others."""
    low, high = ax.get_ylim()
    for minor in False, True:  # a tick beside the band would lend its points a value
        ticks = ax.get_yticks(minor=minor)
        ax.set_yticks(ticks[(ticks >= low) & (ticks <= high)], minor=minor)
    _make_room(ax, below=_BAND)
    ax.axhspan(ax.get_ylim()[0], low, color=GREY, alpha=0.15, lw=0)
    heights = _BAND * (0.5 + jitter)
    label = f"Missing ({len(x):,})"
    ax.plot(x, heights, "x", color=ORANGE, transform=ax.get_xaxis_transform(), label=label, **style)


def _make_room(ax: Any, *, below: float = 0, above: float = 0) -> None:
    """Leave these shares of the height empty, on any scale."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    height = (high - low) / (1 - below - above)
    ax.set_ylim(scale.inverted().transform(np.array([low - below * height, high + above * height])))
