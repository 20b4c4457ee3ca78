"""Telling sequencing counts from other numbers."""

import numpy as np

from skfdr._matrices import Matrix, Tile, is_sparse
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers

_LEAST_PLAIN_COUNT = 50  # logs of counts stay below this, and estimated counts do not
_SAME_TOTAL = 1e-3  # totals that agree this closely have been normalised
_LARGE_TILE = 2**22


def refuse_other_than_counts(X: Matrix, workers: Workers) -> None:
    """Refuse negative values, and fractions that have plainly been logged or normalised."""

    def describe(tile: Tile, index: Ints) -> tuple[int, float, Floats, Floats]:
        values = tile.data if is_sparse(tile) else tile
        negative = index[np.unique((tile < 0).nonzero()[1])] if (values < 0).any() else [-1]
        fractions = np.array([(values > np.floor(values, dtype=float)).sum(), (values > 0).sum()])
        totals = np.ravel(tile.sum(axis=1, dtype=np.float64))
        return (
            int(negative[0]),
            float(np.fmax.reduce(values, axis=None, initial=0)),
            fractions,
            totals,
        )

    parts = X.map_columns(describe, workers, as_stored=True, cells=_LARGE_TILE, label="")
    negative, largest, fractions, totals = zip(*parts, strict=True)
    n_fractions, n_positive = np.sum(fractions, axis=0)
    problem = ""
    if max(negative) >= 0:
        problem = f"has negative values in column {X.label(next(j for j in negative if j >= 0))}"
    elif 2 * n_fractions > n_positive and max(largest) < _LEAST_PLAIN_COUNT:
        problem = "holds small fractions, as logs or shares do"
    elif 2 * n_fractions > n_positive and np.ptp(sum(totals)) < _SAME_TOTAL * np.mean(sum(totals)):
        problem = "holds fractions with the same total in every row, as CPM or TPM do"
    if problem:
        raise ValueError(
            f"score_func='counts' takes raw counts, and X {problem}. Pass the raw counts. Logs "
            "suit score_func='moderated' or 'auto'. Shares of a total suit them only if no "
            "abundant feature changes, since that moves all the others."
        )
