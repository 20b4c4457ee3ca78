"""Scoring an estimator on nested selections, fold by fold, and choosing among the levels."""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor

from skfdr._typing import Floats, Ints, Mask
from skfdr.data._containers import take_columns, take_rows
from skfdr.data._target import is_survival


class Fold(NamedTuple):
    """One split, and what its training rows select at each level: (n_alphas, n_features)."""

    train: Ints
    test: Ints
    supports: Mask


class NoFeatures(DummyClassifier):  # type: ignore[misc]
    """Predicts from the classes' shares, in every form that a scorer may ask for."""

    def decision_function(self, X: Any) -> Floats:
        """Return the chances, less one half for the later of two classes."""
        chances = np.asarray(self.predict_proba(X))
        return chances[:, 1] - 0.5 if chances.shape[1:] == (2,) else chances


def fit_model(estimator: Any, X: Any, y: Any) -> Any:
    """Fit a clone of `estimator`, or the best model with no features if `X` has none."""
    if X.shape[1]:
        return clone(estimator).fit(X, y)
    if is_survival(y):
        raise ValueError(
            "A level selects nothing, and survival has no such model: set min_features=1."
        )
    return (NoFeatures() if is_classifier(estimator) else DummyRegressor()).fit(X, y)


def score_fold(estimator: Any, scorer: Any, X: Any, y: Any, fold: Fold) -> Floats:
    """Return the test score, fit time and score time at each level, as three rows."""
    widest = np.flatnonzero(fold.supports.any(axis=0))
    X = take_columns(X, widest)
    X_train, y_train, X_test, y_test = (take_rows(a, rows) for rows in fold[:2] for a in (X, y))
    done: dict[bytes, tuple[float, float, float]] = {}
    for support in fold.supports[:, widest]:
        if support.tobytes() not in done:
            columns, start = np.flatnonzero(support), time.perf_counter()
            model = fit_model(estimator, take_columns(X_train, columns), y_train)
            fitted = time.perf_counter()
            X_selected = take_columns(X_test, columns)
            score = scorer(model, X_selected, y_test) if scorer else model.score(X_selected, y_test)
            done[support.tobytes()] = score, fitted - start, time.perf_counter() - fitted
    return np.transpose([done[support.tobytes()] for support in fold.supports[:, widest]])


def tabulate(alphas: Floats, folds: list[Fold], outcomes: list[Floats]) -> dict[str, Any]:
    """Lay the results out as `GridSearchCV` does, with the numbers of features too."""
    scores, fit_times, score_times = np.swapaxes(outcomes, 0, 1)
    counts = np.array([fold.supports.sum(axis=1) for fold in folds])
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


def choose(results: dict[str, Any], n_folds: int, within_error: bool) -> int:
    """Return the index of the strictest level that is best, or within a standard error of it."""
    means = results["mean_test_score"]
    if np.isnan(means).all():
        raise ValueError("Every level scored NaN in some fold. Check that scoring suits the folds.")

    def strictest(least: float) -> int:
        good = means >= least - 1e-14 * abs(least)  # a tie may be broken by the order of a sum
        return int(np.argmin(np.where(good, results["param_alpha"], np.inf)))

    best = strictest(np.nanmax(means))
    error = results["std_test_score"][best] / np.sqrt(max(n_folds - 1, 1))
    return strictest(means[best] - error) if within_error else best
