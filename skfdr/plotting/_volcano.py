"""The volcano plot."""

from collections.abc import Hashable
from textwrap import fill
from typing import Any, Self

import numpy as np

from skfdr._typing import Floats, Mask
from skfdr.plotting._base import (
    ORANGE,
    Display,
    check_selector,
    drawable,
    fonts_for,
    heights,
    scatter,
    verbatim,
)
from skfdr.scores import Clue
from skfdr.selectors import feature_labels, one_contrast, unpacked

_UNNAMED = "Effect size"
_EDGE = 0.08  # of the range of the effect sizes: how far beyond it those without one are drawn
_LETTER_INCHES = 0.07
_MOST_ROOM = 0.66  # of the width, for the names on both sides
_LABEL_WIDTH = 70  # letters that fit under axes of the usual size


class VolcanoDisplay(Display):
    """Evidence against effect size, with the best features named.

    Parameters
    ----------
    effect_sizes, pvalues : ndarray of shape (n_tests,)
        A feature with no effect size is drawn at the left edge if it has -inf there, and at the
        right edge if it has inf or NaN. The p-values have no NaN.
    rejected : ndarray of bool of shape (n_tests,)
        The discoveries.
    names : dict
        The names to show, by position in those arrays.
    xlabel : str, default="Effect size"
        What `effect_sizes` holds.
    """

    def __init__(
        self,
        effect_sizes: Floats,
        pvalues: Floats,
        *,
        rejected: Mask,
        names: dict[int, str],
        xlabel: str = _UNNAMED,
    ) -> None:
        self.effect_sizes, self.pvalues, self.rejected = effect_sizes, pvalues, rejected
        self.names, self.xlabel = names, xlabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        n_names: int = 10,
        xlabel: str = _UNNAMED,
        ax: Any = None,
        contrast: Hashable = None,
    ) -> Self:
        """Draw a fitted selector, or one `contrast` of it, and name its `n_names` best discoveries.

        A contrast is given by its name in `contrast_summary`, or as a pair of labels. The
        default `xlabel` is followed by the selector's `effect_name_`.
        """
        check_selector(estimator)
        fitted = vars(estimator) if contrast is None else one_contrast(estimator, contrast)
        present, effects = ~np.isnan(fitted["pvalues_"]), fitted["effect_sizes_"]
        grounds = unpacked(fitted)
        if present.any() and np.isnan(effects).all() and not grounds["evidence"].any():
            raise ValueError(
                "A volcano plot needs effect sizes, and a plain callable gives none. "
                "Use a named test, such as score_func='anova'."
            )
        # What the later class lacks goes to the left, as if it were lower there.
        left = (grounds["evidence"] == Clue.GAPS) & (grounds["side"] == 1)
        effects = np.where(np.isnan(effects) & left, -np.inf, effects)
        columns = np.flatnonzero(present)
        pvalues = fitted["pvalues_"][columns]
        rejected = (estimator.rejected_ if contrast is None else fitted["rejected_"])[columns]
        order = np.lexsort((-fitted["scores_"][columns], pvalues))
        if fitted.get("markers_first"):
            order = order[effects[columns][order] > 0]
        best = order[rejected[order]][:n_names].tolist()
        names = dict(zip(best, map(str, feature_labels(estimator, columns[best])), strict=True))
        if xlabel == _UNNAMED and (name := fitted.get("_effect_name")):
            xlabel = fill(f"{xlabel}: {name}", _LABEL_WIDTH)
            xlabel = xlabel.replace("$", r"\$")  # in a class's name, that starts no formula
        display = cls(effects[columns], pvalues, rejected=rejected, names=names, xlabel=xlabel)
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        x = _within_edges(self.effect_sizes)
        y = heights(self.pvalues)
        scatter(ax, x, self.pvalues, self.rejected)
        if (beyond := ~np.isfinite(self.effect_sizes)).any():
            label = f"Of these, no effect size: at the edge ({beyond.sum():,})"
            ax.plot(x[beyond], y[beyond], "s", color=ORANGE, fillstyle="none", label=label)
            for edge in np.unique(x[beyond]):
                ax.axvline(edge, color=ORANGE, linestyle=":", linewidth=0.8, zorder=0)
        xlabel = drawable(self.xlabel)
        ax.set_xlabel(xlabel, fontfamily=fonts_for(xlabel))
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small"
        )
        if not self.names:
            return
        # The names stand in two columns beside the cloud, so that none covers a point or another.
        self._make_room_for_names(ax, x)
        top = ax.get_ylim()[1]
        for side, on_side in (0, x < 0), (1, x >= 0):
            chosen = sorted((i for i in self.names if on_side[i]), key=lambda i: -y[i])
            gap, height = min(0.05, 0.9 / max(len(chosen), 1)), 1.02
            for n_placed, i in enumerate(chosen, start=1):
                left_to_place = len(chosen) - n_placed
                height = max(min(y[i] / top, height - gap), 0.03 + left_to_place * gap)
                name = drawable(self.names[i])
                ax.annotate(
                    name,
                    (x[i], y[i]),
                    (0.01 + 0.98 * side, height),
                    textcoords="axes fraction",
                    ha=("left", "right")[side],
                    va="center",
                    fontsize="small",
                    arrowprops={"arrowstyle": "-", "linewidth": 0.4, "relpos": (1 - side, 0.5)},
                    **verbatim(name),
                )

    def _make_room_for_names(self, ax: Any, x: Floats) -> None:
        """Widen each side by what its longest name needs."""
        width = ax.get_position().width * ax.figure.get_figwidth()
        room = []
        for on_side in x < 0, x >= 0:
            letters = max((len(self.names[i]) for i in self.names if on_side[i]), default=0)
            room.append(0.04 + letters * _LETTER_INCHES / width)
        room = [share * min(1, _MOST_ROOM / sum(room)) for share in room]
        span = (np.ptp(x) or 1) / (1 - sum(room))
        ax.set_xlim(x.min() - room[0] * span, x.max() + room[1] * span)


def _within_edges(effect_sizes: Floats) -> Floats:
    """Put the effect sizes that are not finite a little beyond all the others, and beyond 0."""
    finite = effect_sizes[np.isfinite(effect_sizes)]
    low = finite.min(initial=0)
    high = finite.max(initial=0)
    step = _EDGE * (high - low) or 1
    return np.nan_to_num(effect_sizes, nan=high + step, posinf=high + step, neginf=low - step)
