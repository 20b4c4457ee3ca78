"""The tuning curve."""

from typing import Any, Self

import numpy as np

from skfdr._typing import Ints
from skfdr.plotting._base import BLUE, ORANGE, Display, check_selector
from skfdr.selectors import standard_errors


class TuningCurveDisplay(Display):
    """The cross-validated score, its standard error and the number of features, by FDR level.

    Under ``alphas="auto"`` it is drawn by size, and the dashed line is each size's level.

    Parameters
    ----------
    cv_results : dict
        The `cv_results_` of an `FDRSelectorCV`.
    alpha : float
        The chosen level.
    score_name : str, default="score"
        What the score is.
    size : int, optional
        The chosen size, if sizes were tried. By default, the smallest that has the level `alpha`.
    """

    def __init__(
        self,
        cv_results: dict[str, Any],
        *,
        alpha: float,
        score_name: str = "score",
        size: int | None = None,
    ) -> None:
        self.cv_results, self.alpha, self.score_name = cv_results, alpha, score_name
        self.size = size

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted `FDRSelectorCV`."""
        check_selector(estimator)
        if not hasattr(estimator, "alpha_"):
            raise ValueError(f"A tuning curve needs an FDRSelectorCV; got {estimator!r}.")
        name = estimator.scoring if isinstance(estimator.scoring, str) else "score"
        size = estimator.cv_results_["params"][estimator.best_index_].get("size")
        display = cls(estimator.cv_results_, alpha=estimator.alpha_, score_name=name, size=size)
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        by_size = "param_size" in self.cv_results
        tried = self.cv_results["param_size" if by_size else "param_alpha"]
        order = np.argsort(tried)
        x, mean = tried[order], self.cv_results["mean_test_score"][order]
        errors = standard_errors(self.cv_results)[order]
        band = mean - errors, mean + errors
        drawn = [
            *ax.plot(x, mean, "o-", color=BLUE, markersize=4, label="Mean score"),
            ax.fill_between(x, *band, color=BLUE, alpha=0.15, lw=0, label="± 1 standard error"),
        ]
        ax.set_ylabel(f"Cross-validated {self.score_name}", color=BLUE)
        drawn += self._draw_levels(ax, order) if by_size else self._draw_counts(ax, order)
        ax.legend(
            handles=drawn,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            fontsize="small",
        )

    def _draw_counts(self, ax: Any, order: Ints) -> list[Any]:
        """Draw the number of features at each level, and mark the chosen level."""
        alphas = self.cv_results["param_alpha"][order]
        counts = self.cv_results["mean_n_features"][order]
        ax.set(xscale="log", xlabel="FDR level (alpha)")
        right = ax.twinx()
        (line,) = right.plot(alphas, counts, "--", color=ORANGE, label="Features")
        right.set_yscale("symlog", linthresh=1, linscale=0.3)
        right.set_ylim(0, 2 * max(counts.max(), 1))
        right.yaxis.set_major_formatter("{x:,.0f}")
        right.set_ylabel("Features selected, mean over folds", color=ORANGE)
        label = f"Chosen: {self.alpha:.2g}"
        return [line, ax.axvline(self.alpha, color="black", linestyle=":", label=label)]

    def _draw_levels(self, ax: Any, order: Ints) -> list[Any]:
        """Draw the level of each size, and mark the chosen size."""
        sizes, alphas = self.cv_results["param_size"][order], self.cv_results["param_alpha"][order]
        ax.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
        ax.set_xlim(left=0.9 * sizes[0] - 0.15)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        forced = self.cv_results["mean_n_features"][order[0]] > sizes[0]
        ax.set_xlabel("Features selected, besides always_keep" if forced else "Features selected")
        right = ax.twinx()
        (line,) = right.plot(sizes, alphas, "--", color=ORANGE, label="Level")
        # Levels reach 0, and those below 0.001 need not be told apart.
        right.set_yscale("symlog", linthresh=0.001, linscale=0.5)
        right.set_ylim(-0.0002, 1.5)
        right.yaxis.set_major_formatter("{x:g}")
        right.set_ylabel("FDR level of the weakest feature", color=ORANGE)
        size = sizes[np.argmax(alphas >= self.alpha)] if self.size is None else self.size
        label = f"Chosen: {size:,}, at the level {self.alpha:.2g}"
        return [line, ax.axvline(size, color="black", linestyle=":", label=label)]
