"""How much a model's error on held-out rows rises when some of their columns are shuffled."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, clone, is_classifier

from skfdr._inputs import take_mixed_rows, take_rows
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, single_threaded, slices

Split = tuple[Ints, Ints]  # the training rows and the held-out rows

_SETS_PER_TASK = 32  # each task also predicts the rows as they are
_CELLS_PER_CALL = 2**20  # 8 MB; past that, each tree of a model reads the table from memory anew


class Samples(NamedTuple):
    """The features and the target as a model takes them, and the features as numbers.

    No error of a prediction counts for more than `most_error`.
    """

    X: Any
    y: Array
    values: Floats
    most_error: float

    def take(self, rows: Ints) -> "Samples":
        """Return a copy of some rows."""
        return Samples(take_rows(self.X, rows), self.y[rows], self.values[rows], self.most_error)


def error_rises(
    estimator: BaseEstimator,
    samples: Samples,
    splits: list[Split],
    column_sets: list[Ints],
    n_repeats: int,
    rng: np.random.Generator,
    workers: Workers,
) -> Floats:
    """Return each row's rise in squared error, when each set of columns is shuffled as one.

    The result has the shape (n_rows, n_sets). It is the mean over the shuffles, and 0 for a row
    that no split holds out.
    """
    fits = [(estimator, samples.X, samples.y, train) for train, _ in splits]
    models = list(workers.in_processes(_fit, fits, "Fitting the model"))

    tasks, places = [], []
    for model, (_, test) in zip(models, splits, strict=True):
        held_out = samples.take(test)
        shuffles = np.array([rng.permutation(len(test)) for _ in range(n_repeats)])
        for run in slices(len(column_sets), _SETS_PER_TASK):
            tasks.append((model, held_out, shuffles, column_sets[run]))
            places.append((test, run))

    rises = np.zeros((len(samples.y), len(column_sets)))
    found = workers.in_processes(_rises_of_fold, tasks, "Shuffling features")
    for place, of_task in zip(places, found, strict=True):
        rises[place] = of_task
    return rises


@single_threaded()
def _fit(estimator: BaseEstimator, X: Any, y: Array, train: Ints) -> BaseEstimator:
    try:
        return clone(estimator).fit(take_rows(X, train), y[train])
    except (ValueError, TypeError) as error:
        raise ValueError(
            "Importance hands its estimator all the columns of X as they are, and "
            f"{type(estimator).__name__} could not be fitted to {len(train)} of the rows: {error}"
        ) from error


@single_threaded()
def _rises_of_fold(
    model: BaseEstimator, held_out: Samples, shuffles: Ints, column_sets: list[Ints]
) -> Floats:
    """Do `error_rises` for one split. Each row of `shuffles` gives every held-out row a donor."""
    X, y, values, most_error = held_out
    n_rows, n_features = values.shape
    copy = take_rows(X, np.arange(n_rows))  # since a model may write to its input
    before = _squared_errors(model, copy, y, most_error)

    # Only a row that a shuffle changes is predicted again.
    in_set = np.zeros((len(column_sets), n_features), dtype=bool)
    changed = np.empty((len(column_sets), *shuffles.shape), dtype=bool)
    for place, columns in enumerate(column_sets):
        in_set[place, columns] = True
        own = values[:, columns]
        for repeat, donors in enumerate(shuffles):
            both_missing = np.isnan(own) & np.isnan(own[donors])
            changed[place, repeat] = ((own != own[donors]) & ~both_missing).any(axis=1)

    # Many sets and repeats go into one table, since a model spends much of its time on each call.
    rises, entries = np.zeros((n_rows, len(column_sets))), np.flatnonzero(changed)
    for part in slices(len(entries), _CELLS_PER_CALL // n_features):
        sets, repeats, rows = np.unravel_index(entries[part], changed.shape)
        shuffled = take_mixed_rows(X, rows, shuffles[repeats, rows], in_set[sets])
        after = _squared_errors(model, shuffled, y[rows], most_error)
        np.add.at(rises, (rows, sets), after - before[rows])
    return np.asarray(rises / len(shuffles))


def _squared_errors(model: BaseEstimator, X: Any, y: Array, most_error: float) -> Floats:
    """Return each row's squared error: for classes, that of their chances, as in Brier's score."""
    if is_classifier(model):
        in_class = y[:, np.newaxis] == np.asarray(model.classes_)
        errors = np.square(_chances(model, X) - in_class).sum(axis=1) / 2
    else:
        errors = np.square(np.ravel(model.predict(X)) - y)
    if not np.isfinite(errors).all():
        raise ValueError(
            f"The estimator of Importance, {type(model).__name__}, predicts missing or infinite "
            "values, so it has no error to measure."
        )
    return np.asarray(np.minimum(errors, most_error**2))


def _chances(model: BaseEstimator, X: Any) -> Floats:
    """Return the chance of each class, or the nearest thing that the model gives."""
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(X), dtype=np.float64)
    classes = np.asarray(model.classes_)
    if hasattr(model, "decision_function"):
        margins = np.asarray(model.decision_function(X), dtype=np.float64)
        if margins.ndim == 1:
            margins = np.column_stack([-margins, margins])
        if margins.shape[1] == len(classes):  # and not one for each pair of classes
            return np.asarray(special.softmax(margins, axis=1))
    return np.asarray(np.ravel(model.predict(X))[:, np.newaxis] == classes, dtype=np.float64)
