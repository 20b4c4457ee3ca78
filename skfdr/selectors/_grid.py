"""What a tuned selector tries, levels or sizes, and its choice among them."""

from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from skfdr._checks import check_count, check_level
from skfdr._limits import LEVELS
from skfdr._typing import Floats, Ints
from skfdr.exceptions import NoDiscoveriesWarning, ResolutionWarning, warn

MOST_PRUNED = 2000
"""The largest size under `max_correlation`, whose time grows with the square of the size."""

TRY_SIZES = "alphas='auto' tries selections of every size, from none to all. "

_STRICTEST_LEVEL, _WIDEST_LEVEL = 1e-4, 0.5  # the range that the docstring gives for `alphas`
_N_SIZES = 12  # besides none; among a thousand features, each is under twice the last
_SCORE_TIE = 1e-14  # mean scores this close may differ only by the order of a sum
_SURELY_REAL = 0.05  # the default level of `FDRSelector`
_ALIKE = 0.8  # the smallest selection over the largest; two of the sizes differ by more than this


class Grid(NamedTuple):
    """The levels to try or, if there are `sizes`, the numbers of features and the level of each."""

    alphas: Floats
    sizes: Ints | None = None

    @classmethod
    def of_sizes(cls, adjusted_pvalues: Floats, least: int, most: int) -> Self:
        """Space sizes geometrically, given the adjusted p-values of the features, best first."""
        most = min(most, len(adjusted_pvalues))
        spaced = np.geomspace(max(least, 1), max(most, 1), _N_SIZES).round().astype(np.intp)
        sizes = np.unique(np.minimum([least, *spaced], most))
        return cls(np.append(0.0, adjusted_pvalues)[sizes], sizes)

    @property
    def widest_level(self) -> float:
        """The widest level that selects by itself; 0 among sizes."""
        return float(self.alphas.max()) if self.sizes is None else 0.0

    @property
    def largest_size(self) -> int:
        """The largest size; 0 among levels."""
        return 0 if self.sizes is None else int(self.sizes[-1])

    @property
    def parameters(self) -> dict[str, Any]:
        """The values that are tried, by their names in `cv_results_`."""
        if self.sizes is None:
            return {"alpha": self.alphas}
        return {"size": self.sizes, "alpha": self.alphas}


def read_levels(alphas: int | str | ArrayLike) -> Floats | None:
    """Return the levels that the parameter `alphas` stands for, or None for "auto"."""
    if isinstance(alphas, str) and alphas.lower() == "auto":
        return None
    if isinstance(alphas, Integral):
        LEVELS.check(int(alphas), "alphas")
        count = check_count(alphas, "alphas", 1)
        # From the widest down, so that a lone level is the widest.
        return np.geomspace(_WIDEST_LEVEL, _STRICTEST_LEVEL, count)[::-1].copy()
    levels = np.asarray(alphas, dtype=object)
    if levels.ndim != 1 or not len(levels):
        raise ValueError(f"alphas must be 'auto', a count or a list of levels; got {alphas!r}.")
    LEVELS.check(len(levels), "alphas")
    return np.array([check_level(level, "Each of alphas") for level in levels])


def standard_errors(cv_results: dict[str, Any]) -> Floats:
    """Return the standard error of each level's mean score."""
    n_folds = sum(key.startswith("split") and key.endswith("_test_score") for key in cv_results)
    return np.asarray(cv_results["std_test_score"] / np.sqrt(max(n_folds - 1, 1)))


def best_index(cv_results: dict[str, Any], rule: str) -> int:
    """Return the index of the strictest level that is best, or within a standard error of it.

    Of sizes that share a level, the first is the smallest.
    """
    means, alphas = cv_results["mean_test_score"], cv_results["param_alpha"]
    if np.isnan(means).all():
        raise ValueError("Every level scored NaN in some fold. Check that scoring suits the folds.")

    def reaching(least_score: float) -> Ints:
        good = np.flatnonzero(means >= least_score - _SCORE_TIE * abs(least_score))
        return good[np.argsort(alphas[good], kind="stable")]

    tied = reaching(np.nanmax(means))
    if rule != "best":
        return int(reaching(means[tied[0]] - standard_errors(cv_results)[tied[0]])[0])
    # A few samples are often told apart perfectly by one or two features, which then fail on new
    # ones. So among sizes that tie, more features are taken while they are surely real.
    if "param_size" in cv_results and cv_results["param_size"][tied[0]]:
        return int(tied[alphas[tied] <= _SURELY_REAL].max(initial=tied[0]))
    return int(tied[0])


def warn_of_narrow_levels(
    cv_results: dict[str, Any], best: int, n_tests: int, *, spaced: bool
) -> None:
    """Warn if a selection that no level gave may predict better.

    `spaced` levels were given as a count. A user who lists levels may want them close together.
    """
    alphas, counts = cv_results["param_alpha"], cv_results["mean_n_features"]
    if len(alphas) < 2:
        return
    if spaced and counts.min() > max(_ALIKE * counts.max(), 1):
        warn(
            f"The {len(alphas)} levels all choose alike, from {counts.min():.0f} to "
            f"{counts.max():.0f} features, so there was little to tune. {TRY_SIZES}".strip(),
            ResolutionWarning,
        )
    elif alphas[best] == alphas.max() < 1 and counts[best] < n_tests:
        warn(
            f"The widest level, alpha={alphas[best]:g}, scored best, so more features may predict "
            f"better still. {TRY_SIZES}".strip(),
            ResolutionWarning,
        )


def warn_of_empty_folds(alphas: Floats) -> None:
    """Warn that no level selected anything in any fold."""
    warn(
        f"No level up to alpha={alphas.max():g} selects a feature in any fold, so there was "
        f"nothing to choose between. {TRY_SIZES}Or try wider levels, more folds, or min_features "
        "to keep the best features anyway.",
        NoDiscoveriesWarning,
    )


def warn_of_size_zero(n_tests: int) -> None:
    """Warn that the size that was chosen leaves no features."""
    reason = "No feature could be tested"
    if n_tests:
        reason = "No selection scored better than a model without features"
    warn(
        f"{reason}, so transform will give no columns. If the classes are unequal, tune by "
        "scoring='roc_auc' or 'neg_log_loss'. Set min_features to keep the best ones anyway.",
        NoDiscoveriesWarning,
    )
