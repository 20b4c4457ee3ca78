"""Selecting features in each fold, and scoring an estimator on the nested selections."""

import time
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.parallel import Parallel, delayed

from skfdr._inputs import (
    Arguments,
    Features,
    as_scikit_learn_reads,
    in_memory,
    take_columns,
    take_rows,
    target_columns,
)
from skfdr._matrices import Rows
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, progress
from skfdr.procedures import sorted_pvalues
from skfdr.selectors._choice import Chooser
from skfdr.selectors._no_features import Metric, stand_in
from skfdr.selectors._routing import Params, Routed, Scorer, counts_folds, take_params
from skfdr.selectors._screening import Attributes, Screening

_DEFAULT_FOLDS = 5  # as in scikit-learn


class Fold(NamedTuple):
    """One split, and what its training rows select at each level."""

    train: Ints
    test: Ints
    selections: list[Ints]  # the distinct ones
    by_level: Ints  # the place of each level's among them

    @property
    def widest(self) -> Ints:
        """The features that any level selects."""
        return reduce(np.union1d, self.selections)

    def among(self, columns: Ints) -> Self:
        """Number the features by their place in `columns`, which ascend and hold them all."""
        selections: list[Ints] = [np.searchsorted(columns, chosen) for chosen in self.selections]
        return self._replace(selections=selections)


class Outcome(NamedTuple):
    """How a model did at one level in one fold."""

    score: float
    fit_time: float
    score_time: float


def split(
    cv: Any, estimator: BaseEstimator, X: Any, y: Any, params: Params
) -> list[tuple[Ints, Ints]]:
    """Return the training and test rows of each fold. A number of folds keeps groups together."""
    classifier, groups = is_classifier(estimator), params.get("groups")
    # The test takes a table of one column, and splitters do not.
    if getattr(groups, "shape", ())[1:] == (1,):
        params = params | {"groups": np.asarray(groups)[:, 0]}
    if groups is not None and counts_folds(cv):
        stratify = classifier and type_of_target(y) in ("binary", "multiclass")
        cv = (StratifiedGroupKFold if stratify else GroupKFold)(cv or _DEFAULT_FOLDS)
    numbers = np.arange(X.shape[0])
    splits = check_cv(cv, y, classifier=classifier).split(X, y, **params)
    folds = [(numbers[train], numbers[test]) for train, test in splits]
    if not folds:
        raise ValueError("cv gave no splits. If it is a generator, it has been used up.")
    return folds


def screen_rows(
    screening: Screening,
    chooser: Chooser,
    X: Any,
    features: Features,
    arguments: Arguments,
    rows: Ints,
) -> Attributes | None:
    """Screen the features on some rows, as a plain fit would; None if the target is constant."""
    in_fold = arguments.take(rows)
    targets = [column for column, _ in target_columns(in_fold.y, screening.score.kinds)]
    varying = [column for column in targets if (np.asarray(column) != np.asarray(column)[0]).any()]
    if not varying:
        return None
    if len(varying) < len(targets):  # such as a label that only the other rows have
        in_fold = in_fold._replace(y=pd.concat(varying, axis=1))
    features = Features(Rows(features.matrix, rows), features.categorical)
    X = take_rows(X, rows) if callable(screening.feature_weights) else X
    fitted = screening.run(X, screening.studies(features, in_fold))
    return fitted | chooser.prune(fitted, features, screening)


def select(chooser: Chooser, fitted: Attributes | None, alphas: Floats) -> tuple[list[Ints], Ints]:
    """Return the `selections` and `by_level` of a fold, from what `screen_rows` gave."""
    if fitted is None:
        return [chooser.always_keep], np.zeros(len(alphas), np.intp)
    keys: Floats | Ints = alphas
    if chooser.max_correlation is None:  # a level then acts only through its discoveries
        keys = np.searchsorted(sorted_pvalues(fitted["adjusted_pvalues_"]), alphas, side="right")
    _, first, alike = np.unique(keys, return_index=True, return_inverse=True)
    chosen = (np.flatnonzero(chooser.choose(fitted, alpha).support) for alpha in alphas[first])
    places: dict[bytes, int] = {}
    numbers = [places.setdefault(columns.tobytes(), len(places)) for columns in chosen]
    return [np.frombuffer(key, np.intp) for key in places], np.array(numbers)[alike]


@dataclass(frozen=True)
class Model:
    """The user's estimator, with how it is to be fitted and scored."""

    estimator: BaseEstimator
    scoring: Metric | None
    scorer: Scorer
    routed: Routed

    def fit(self, X: Any, y: Any, params: Params) -> BaseEstimator:
        """Fit a clone of the estimator, or a model with no features if `X` has none."""
        if X.shape[1]:
            return clone(self.estimator).fit(model_input(X), y, **params)
        if (model := stand_in(self.estimator, self.scoring)) is not None:
            weights = [value for name, value in params.items() if name.endswith("sample_weight")]
            return model.fit(X, y, *weights[-1:])
        try:
            return clone(self.estimator).fit(model_input(X), y, **params)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(
                f"A level selects nothing, and {type(self.estimator).__name__} cannot be fitted "
                "to a constant in place of features. Set min_features=1."
            ) from error

    def score_folds(
        self, folds: list[Fold], X: Any, y: Any, workers: Workers
    ) -> list[list[Outcome]]:
        """Return the outcome at each level, for each fold."""
        # Only columns that some fold selects are loaded, and sent to other processes.
        used = reduce(np.union1d, (fold.widest for fold in folds))
        X = in_memory(take_columns(X, used))
        narrow = [fold.among(used) for fold in folds]
        # scikit-learn's Parallel resets the warning filters of all threads, even for one job.
        outcomes = (self._score_fold(X, y, fold) for fold in narrow)
        if effective_n_jobs(workers.n_jobs) > 1:
            parallel = Parallel(n_jobs=workers.n_jobs, return_as="generator")
            outcomes = parallel(delayed(self._score_fold)(X, y, fold) for fold in narrow)
        return list(progress(outcomes, len(folds), "Fitting the estimator", workers.verbose))

    def _score_fold(self, X: Any, y: Any, fold: Fold) -> list[Outcome]:
        widest = fold.widest
        X, n_rows = take_columns(X, widest), X.shape[0]
        X_train, y_train = take_rows(X, fold.train), take_rows(y, fold.train)
        X_test, y_test = take_rows(X, fold.test), take_rows(y, fold.test)
        fit_params = take_params(self.routed.estimator, fold.train, n_rows)
        score_params = take_params(self.routed.scorer, fold.test, n_rows)

        def outcome(columns: Ints) -> Outcome:
            start = time.perf_counter()
            model = self.fit(take_columns(X_train, columns), y_train, fit_params)
            fitted = time.perf_counter()
            X_selected = model_input(take_columns(X_test, columns))
            if self.scoring is None:
                score = model.score(X_selected, y_test, **score_params)
            else:
                score = self.scorer(model, X_selected, y_test, **score_params)
            return Outcome(score, fitted - start, time.perf_counter() - fitted)

        outcomes = list(map(outcome, fold.among(widest).selections))
        return [outcomes[place] for place in fold.by_level]


def model_input(selected: Any) -> Any:
    """Return the selected columns, or a constant one where there are none."""
    n_rows, n_columns = selected.shape
    return as_scikit_learn_reads(selected) if n_columns else np.zeros((n_rows, 1))
