"""The table of scores by level, and the choice among the levels."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from skfdr._typing import Floats
from skfdr.exceptions import ResolutionWarning, warn
from skfdr.selectors._folds import Fold, Outcome


def tabulate(alphas: Floats, folds: list[Fold], outcomes: list[list[Outcome]]) -> dict[str, Any]:
    """Lay the results out as `GridSearchCV` does, with the numbers of features too."""
    scores, fit_times, score_times = np.moveaxis(np.array(outcomes), -1, 0)
    counts = np.array([np.take(list(map(len, fold.selections)), fold.by_level) for fold in folds])
    results: dict[str, Any] = {
        "param_alpha": alphas,
        "params": [{"alpha": alpha} for alpha in alphas.tolist()],
    }
    by_fold = {"test_score": scores, "n_features": counts}
    for name, values in by_fold.items():
        results |= {f"split{i}_{name}": row for i, row in enumerate(values)}
    for name, values in (by_fold | {"fit_time": fit_times, "score_time": score_times}).items():
        results |= {f"mean_{name}": values.mean(axis=0), f"std_{name}": values.std(axis=0)}
    means = np.nan_to_num(results["mean_test_score"], nan=-np.inf)
    results["rank_test_score"] = rankdata(-means, method="min").astype(np.int32)
    return results


def standard_errors(results: dict[str, Any]) -> Floats:
    """Return that of each level's mean score."""
    n_folds = sum(key.startswith("split") and key.endswith("_test_score") for key in results)
    return np.asarray(results["std_test_score"] / np.sqrt(max(n_folds - 1, 1)))


def choose(results: dict[str, Any], within_error: bool) -> int:
    """Return the index of the strictest level that is best, or within a standard error of it."""
    means = results["mean_test_score"]
    if np.isnan(means).all():
        raise ValueError("Every level scored NaN in some fold. Check that scoring suits the folds.")

    def strictest(least: float) -> int:
        good = means >= least - 1e-14 * abs(least)  # a tie may be broken by the order of a sum
        return int(np.argmin(np.where(good, results["param_alpha"], np.inf)))

    best = strictest(np.nanmax(means))
    error = standard_errors(results)[best]
    return strictest(means[best] - error) if within_error else best


def warn_if_too_strict(results: dict[str, Any], best: int, n_tests: int) -> None:
    """Warn where the widest level scores best and still leaves features out."""
    alphas, counts = results["param_alpha"], results["mean_n_features"]
    if len(alphas) > 1 and alphas[best] == alphas.max() < 1 and counts[best] < n_tests:
        warn(
            f"The widest level, alpha={alphas[best]:g}, scored best, so more features may predict "
            "better still. Try wider levels, such as alphas=[0.05, 0.2, 0.5, 0.8, 1]; 1 keeps "
            "every feature.",
            ResolutionWarning,
        )
