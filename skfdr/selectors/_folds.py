"""Cross-validating a grid: the folds, what each selects, and the estimator's scores."""

import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.utils.multiclass import type_of_target

from skfdr._inputs import (
    Arguments,
    Contrasts,
    Features,
    in_memory,
    make_named_studies,
    take_columns,
    take_rows,
    target_columns,
)
from skfdr._study import Study
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, progress
from skfdr.exceptions import muted
from skfdr.procedures import Procedure, sorted_pvalues
from skfdr.scores import Score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._choice import Pruning, rank_candidates
from skfdr.selectors._correction import Significance, adjust
from skfdr.selectors._estimator import Model, Params, is_fold_count, select_in_params, take_params
from skfdr.selectors._grid import Grid

_DEFAULT_FOLDS = 5  # as in scikit-learn


class Fold(NamedTuple):
    """One split of the rows, and the columns that its training rows select at each level."""

    train: Ints
    test: Ints
    selections: list[Ints]  # the distinct selections, so that the estimator fits each once
    by_level: Ints  # the place in `selections` of each level's selection

    @property
    def columns(self) -> Ints:
        """The columns that any level selects."""
        return reduce(np.union1d, self.selections)

    def renumbered(self, columns: Ints) -> Self:
        """Return the fold for a table of only these `columns`, which must ascend."""
        selections: list[Ints] = [np.searchsorted(columns, chosen) for chosen in self.selections]
        return self._replace(selections=selections)


class Outcome(NamedTuple):
    """How a model did at one level in one fold."""

    score: float
    fit_time: float
    score_time: float


def split_rows(
    cv: Any, estimator: BaseEstimator, X: Any, features: Features, y: Any, params: Params
) -> list[tuple[Ints, Ints]]:
    """Return the training and test rows of each fold. A number of folds keeps groups together."""
    classifier, groups = is_classifier(estimator), params.get("groups")
    # The test takes groups as a table of one column, but splitters do not.
    if getattr(groups, "shape", ())[1:] == (1,):
        params = params | {"groups": np.asarray(groups)[:, 0]}
    if groups is not None and is_fold_count(cv):
        stratify = classifier and type_of_target(y) in ("binary", "multiclass")
        n_folds = cv or min(
            _DEFAULT_FOLDS, max(pd.Series(np.asarray(params["groups"])).nunique(), 2)
        )
        cv = (StratifiedGroupKFold if stratify else GroupKFold)(n_folds)
    numbers = np.arange(features.matrix.shape[0])
    if not features.matrix.in_memory:  # the splitter gets the row numbers in place of X
        X = numbers[:, np.newaxis]
    splits = check_cv(cv, y, classifier=classifier).split(X, y, **params)
    folds = [(numbers[train], numbers[test]) for train, test in splits]
    if not folds:
        raise ValueError("cv gave no splits. If it is a generator, it has been used up.")
    return folds


def folds_read_by_row(
    score: Score,
    studies: dict[Hashable, Study],
    contrasts: Contrasts,
    features: Features,
    arguments: Arguments,
    splits: list[tuple[Ints, Ints]],
) -> bool:
    """Say whether some fold has too few groups to test by, though all the rows have enough.

    The folds and the refit must then all test by row. Else the level would be tuned for one test,
    and used with another.
    """
    if arguments.groups is None:
        return False
    n_by_row = sum(study.by_row for study in studies.values())
    for train, _ in splits:
        with muted(), suppress(ValueError):  # `select_in_folds` reports it, with the fold's number
            of_fold = _studies_of_fold(score, contrasts, features, arguments, train, Workers())[1]
            if sum(study.by_row for study in of_fold.values()) > n_by_row:
                return True
    return False


def _studies_of_fold(
    score: Score,
    contrasts: Contrasts,
    features: Features,
    arguments: Arguments,
    train: Ints,
    workers: Workers,
    by_row: bool = False,
) -> tuple[Features, dict[Hashable, Study]]:
    """Return the features and the studies of the `train` rows; no study if no target varies."""
    features = features.take(train)
    taken = _without_constant_targets(arguments.take(train), score)
    if taken is None:
        return features, {}
    return features, make_named_studies(score, features, taken, contrasts, workers, by_row=by_row)


def select_in_folds(
    selector: BaseSelector,
    score: Score,
    procedure: Procedure,
    grid: Grid,
    always_keep: Ints,
    X: Any,
    features: Features,
    arguments: Arguments,
    splits: list[tuple[Ints, Ints]],
    workers: Workers,
    *,
    by_row: bool,
) -> list[Fold]:
    """Select features at every level from the training rows of each split, as a plain fit would."""
    widest, weights = grid.widest_level, selector.feature_weights
    quiet = replace(workers, verbose=0)

    def select(train: Ints) -> tuple[list[Ints], Ints]:
        fold_features, studies = _studies_of_fold(
            score, selector.contrasts, features, arguments, train, quiet, by_row
        )
        if not studies:
            return [always_keep], np.zeros(len(grid.alphas), np.intp)
        X_train = take_rows(X, train) if callable(weights) else X  # other weights need only names
        results = score.run(list(studies.values()))
        correction = adjust(procedure, score, studies, results, weights, X_train, widest)
        significance = correction.significance
        del studies, results, correction  # to make room for the search for near-copies
        pruning = selector._prune(
            fold_features,
            significance,
            widest,
            always_keep,
            score,
            procedure,
            quiet,
            grid.largest_size,
        )
        if grid.sizes is None:
            return _choose_at_each_level(selector, significance, pruning, grid.alphas, always_keep)
        order = rank_candidates(significance, always_keep, pruning)
        sizes, by_level = np.unique(np.minimum(grid.sizes, len(order)), return_inverse=True)
        return [np.union1d(order[:size], always_keep) for size in sizes], by_level

    folds: list[Fold] = []
    for train, test in progress(iter(splits), len(splits), "Testing features", workers.verbose):
        try:
            with muted():  # the fit on all the rows gives the warnings
                selections, by_level = select(train)
        except ValueError as error:
            raise ValueError(
                f"The {len(train)} training rows of fold {len(folds)} cannot be tested. If all "
                f"the rows can, use more folds or another cv. In that fold: {error}"
            ) from error
        folds.append(Fold(train, test, selections, by_level))
    return folds


def _without_constant_targets(arguments: Arguments, score: Score) -> Arguments | None:
    """Drop the targets that are constant in a fold, such as a rare label. None if all are."""
    targets = target_columns(arguments.y, score.kinds)
    varying = []
    for column, _ in targets:
        values = np.asarray(column)
        if (values != values[0]).any():
            varying.append(column)
    if not varying:
        return None
    if len(varying) == len(targets):
        return arguments
    return arguments._replace(y=pd.concat(varying, axis=1))


def _choose_at_each_level(
    selector: BaseSelector,
    significance: Significance,
    pruning: Pruning | None,
    alphas: Floats,
    always_keep: Ints,
) -> tuple[list[Ints], Ints]:
    """Return the `selections` and `by_level` of a `Fold`."""
    # Levels with the same key select the same columns, so only the first of them is worked out.
    keys: Floats | Ints = alphas
    if pruning is None:  # a level then acts only through its number of discoveries
        keys = np.searchsorted(sorted_pvalues(significance.adjusted_pvalues), alphas, side="right")
    _, first_levels, key_by_level = np.unique(keys, return_index=True, return_inverse=True)

    places: dict[bytes, int] = {}  # of the distinct selections, whose bytes can be hashed
    place_by_key = []
    for alpha in alphas[first_levels]:
        support = selector._choose(significance, pruning, alpha, always_keep).support
        columns = np.flatnonzero(support).tobytes()
        if columns not in places:
            places[columns] = len(places)
        place_by_key.append(places[columns])
    selections: list[Ints] = [np.frombuffer(columns, np.intp) for columns in places]
    return selections, np.array(place_by_key)[key_by_level]


def score_folds(
    model: Model, folds: list[Fold], X: Any, y: Any, workers: Workers
) -> list[list[Outcome]]:
    """Return, for each fold, the outcome at each level."""
    # Only columns that some fold selects are loaded, and sent to other processes.
    used = reduce(np.union1d, (fold.columns for fold in folds))
    X = in_memory(take_columns(X, used))
    tasks = [(model.of_columns(used), fold.renumbered(used), X, y) for fold in folds]
    return list(workers.in_processes(_score_fold, tasks, "Fitting the estimator"))


def _score_fold(model: Model, fold: Fold, X: Any, y: Any) -> list[Outcome]:
    n_rows, used = X.shape[0], fold.columns
    X, model = take_columns(X, used), model.of_columns(used)
    X_train, y_train = take_rows(X, fold.train), take_rows(y, fold.train)
    X_test, y_test = take_rows(X, fold.test), take_rows(y, fold.test)
    fit_params = take_params(model.routed.estimator, fold.train, n_rows)
    score_params = take_params(model.routed.scorer, fold.test, n_rows)

    outcomes = []
    for columns in fold.renumbered(used).selections:
        start = time.perf_counter()
        fitted = model.fit(
            take_columns(X_train, columns), y_train, select_in_params(fit_params, columns)
        )
        fit_end = time.perf_counter()
        score = model.score(fitted, take_columns(X_test, columns), y_test, score_params)
        outcomes.append(Outcome(score, fit_end - start, time.perf_counter() - fit_end))
        del fitted  # before the next model takes as much memory again
    return [outcomes[place] for place in fold.by_level]


def make_cv_results(grid: Grid, folds: list[Fold], outcomes: list[list[Outcome]]) -> dict[str, Any]:
    """Lay the outcomes out as `GridSearchCV` does, with the numbers of features too."""
    scores, fit_times, score_times = np.moveaxis(np.array(outcomes), -1, 0)  # folds by levels
    counts = np.array([[len(fold.selections[k]) for k in fold.by_level] for fold in folds])
    by_split = {"test_score": scores, "n_features": counts}
    times = {"fit_time": fit_times, "score_time": score_times}

    cv_results: dict[str, Any] = {f"param_{name}": each for name, each in grid.parameters.items()}
    cv_results["params"] = pd.DataFrame(grid.parameters).to_dict("records")
    for name, values in by_split.items():
        for i, row in enumerate(values):
            cv_results[f"split{i}_{name}"] = row
    for name, values in (by_split | times).items():
        cv_results[f"mean_{name}"] = values.mean(axis=0)
        cv_results[f"std_{name}"] = values.std(axis=0)
    means = np.nan_to_num(cv_results["mean_test_score"], nan=-np.inf)
    cv_results["rank_test_score"] = rankdata(-means, method="min").astype(np.int32)
    return cv_results
