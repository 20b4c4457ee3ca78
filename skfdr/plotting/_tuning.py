"""The tuning curve."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skfdr.plotting._base import BLUE, ORANGE, Display
from skfdr.selectors import standard_errors


class TuningCurveDisplay(Display):
    """The cross-validated score, its standard error and the number of features, by FDR level.

    Parameters
    ----------
    cv_results : dict
        The `cv_results_` of an `FDRSelectorCV`.
    alpha : float
        The chosen level.
    score_name : str, default="score"
        What the score is.
    """

    def __init__(
        self, cv_results: dict[str, Any], *, alpha: float, score_name: str = "score"
    ) -> None:
        self.cv_results, self.alpha, self.score_name = cv_results, alpha, score_name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted `FDRSelectorCV`."""
        check_is_fitted(estimator)
        if not hasattr(estimator, "alpha_"):
            raise ValueError(f"A tuning curve needs an FDRSelectorCV; got {estimator!r}.")
        name = estimator.scoring if isinstance(estimator.scoring, str) else "score"
        return cls(estimator.cv_results_, alpha=estimator.alpha_, score_name=name).plot(ax)

    def _draw(self, ax: Any) -> None:
        order = np.argsort(self.cv_results["param_alpha"])
        alphas, mean, counts = (
            self.cv_results[key][order]
            for key in ("param_alpha", "mean_test_score", "mean_n_features")
        )
        errors = standard_errors(self.cv_results)[order]
        band = mean - errors, mean + errors
        right = ax.twinx()
        drawn = [
            *ax.plot(alphas, mean, "o-", color=BLUE, markersize=4, label="Mean score"),
            ax.fill_between(
                alphas, *band, color=BLUE, alpha=0.15, lw=0, label="± 1 standard error"
            ),
            *right.plot(alphas, counts, "--", color=ORANGE, label="Features"),
            ax.axvline(self.alpha, color="black", linestyle=":", label=f"Chosen: {self.alpha:.2g}"),
        ]
        ax.set(xscale="log", xlabel="FDR level (alpha)")
        ax.set_ylabel(f"Cross-validated {self.score_name}", color=BLUE)
        right.set_yscale("symlog", linthresh=1, linscale=0.3)
        right.set_ylim(0, 2 * max(counts.max(), 1))
        right.yaxis.set_major_formatter("{x:,.0f}")
        right.set_ylabel("Features selected, mean over folds", color=ORANGE)
        ax.legend(
            handles=drawn,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
        )
