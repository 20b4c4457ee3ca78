"""Selecting for a boosted model, on tall tables of numbers and categories."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import RFECV, SelectKBest, f_classif, f_regression
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline

from benchmarks._harness import in_parallel, print_table
from benchmarks._tables import TALL_TABLES, tall_table, with_shuffled_copies
from skfdr import FDRSelector, FDRSelectorCV

BY_SIZE = '`FDRSelectorCV`, `alphas="auto"`'
BY_LEVEL = "`FDRSelectorCV`, 20 levels"
K_BEST = "`SelectKBest`, tuned"
IMPORTANCE = '`"importance"`'
FOLDS = 3


class Evaluation(NamedTuple):
    score: float
    n_real: int
    n_shuffled: int
    seconds: float


def tall_tables() -> None:
    """Held-out R² or AUC of LightGBM, beside its own importances, RFECV and Boruta.

    Each table has a shuffled copy of every column, and a third of its rows are held out. Selectors
    are tuned by the metric that judges them. Times are CPU seconds.
    """
    results = dict(zip(TALL_TABLES, in_parallel(_evaluate_all, TALL_TABLES), strict=True))
    methods = list(results["Ames"])
    for title, template in [
        (
            "Score, and the real + shuffled columns kept",
            "{0.score:.3f} ({0.n_real} + {0.n_shuffled})",
        ),
        ("Seconds to select", "{0.seconds:.1f}"),
    ]:
        rows = []
        for method in methods:
            rows.append([method, *(template.format(results[name][method]) for name in results)])
        print(f"{title}\n")
        print_table(["", *results], rows)
    print_gains({m: [of_table[m].score for of_table in results.values()] for m in methods})


def print_gains(scores: dict[str, list[float]]) -> None:
    """Print what tuning the size gains over its two rivals, given each one's score by table."""
    rows = []
    for rival in BY_LEVEL, K_BEST:
        gains = np.subtract(scores[BY_SIZE], scores[rival])
        rows.append(
            [rival, f"{gains.mean():+.3f}", f"{stats.sem(gains):.3f}", f"{gains.min():+.3f}"]
        )
    print_table(['`alphas="auto"`, less', "Mean", "Standard error", "Worst"], rows)


def _evaluate_all(name: str) -> dict[str, Evaluation]:
    from lightgbm import LGBMClassifier, LGBMRegressor

    X, y = tall_table(name)
    n_real, has_classes = X.shape[1], y.dtype.kind not in "if"
    boosting = {"num_leaves": 15, "importance_type": "gain", "n_jobs": 1, "verbose": -1}
    model = LGBMClassifier(**boosting) if has_classes else LGBMRegressor(**boosting)
    tuning = {"scoring": "roc_auc" if has_classes else "r2", "cv": FOLDS}
    X_train, X_test, y_train, y_test = train_test_split(
        with_shuffled_copies(X), y, test_size=1 / 3, random_state=0
    )

    def evaluate(select: Callable[[pd.DataFrame, pd.Series], np.ndarray]) -> Evaluation:
        start = time.process_time()
        kept = select(X_train, y_train)
        seconds = time.process_time() - start
        featureless = DummyClassifier() if has_classes else DummyRegressor()
        fitted = clone(model if kept.any() else featureless).fit(X_train.loc[:, kept], y_train)
        score = get_scorer(tuning["scoring"])(fitted, X_test.loc[:, kept], y_test)
        return Evaluation(score, kept[:n_real].sum(), kept[n_real:].sum(), seconds)

    results = {}
    with warnings.catch_warnings(action="ignore"):
        results["No selection"] = evaluate(lambda X, _: np.ones(X.shape[1], dtype=bool))
        results["`FDRSelector()`"] = evaluate(partial(_support, FDRSelector()))
        results[IMPORTANCE] = evaluate(partial(_support, FDRSelector("importance")))
        size = results[IMPORTANCE].n_real + results[IMPORTANCE].n_shuffled
        results["The model's own importances"] = evaluate(partial(_by_gain, model, size))
        for method, alphas in (BY_SIZE, "auto"), (BY_LEVEL, 20):
            tuned = FDRSelectorCV(model, alphas=alphas, **tuning)
            results[method] = evaluate(partial(_support, tuned))
        results[K_BEST] = evaluate(partial(_k_best, model, tuning))
        eliminate = RFECV(model, step=0.05, **tuning)
        results["`RFECV`"] = evaluate(lambda X, y: _support(eliminate, _as_numbers(X), y))
        results["Boruta"] = evaluate(partial(_boruta, model))
    return results


def _support(selector: Any, X: Any, y: pd.Series) -> np.ndarray:
    return selector.fit(X, y).get_support()


def _as_numbers(X: pd.DataFrame) -> np.ndarray:
    """Give the peers what they need: codes for the categories, and medians where values lack."""
    codes = {name: X[name].cat.codes for name in X.select_dtypes("category")}
    numbers = X.assign(**codes)
    return numbers.fillna(numbers.median()).to_numpy(float)


def _by_gain(model: Any, size: int, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    gains = clone(model).fit(X, y).feature_importances_
    return stats.rankdata(-gains, method="ordinal") <= size


def _k_best(model: Any, tuning: dict[str, Any], X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    sizes = {"selectkbest__k": np.unique(np.geomspace(1, X.shape[1], 12).round().astype(int))}
    select = SelectKBest(f_classif if is_classifier(model) else f_regression)
    search = GridSearchCV(make_pipeline(select, model), sizes, **tuning).fit(_as_numbers(X), y)
    return search.best_estimator_[0].get_support()


def _boruta(model: Any, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    from boruta import BorutaPy

    search = BorutaPy(clone(model), 100, max_iter=40, random_state=0)
    return search.fit(_as_numbers(X), y.to_numpy()).support_
