"""Telling sequencing counts from other numbers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from skfdr._inputs._containers import Features
from skfdr._matrices import Columns, Matrix, Rows, Tile, is_sparse
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, listed, warn

R = TypeVar("R")

_LEAST_PLAIN_COUNT = 50  # logs of counts stay below this, and estimated counts do not
_SAME_TOTAL = 1e-3  # totals that agree this closely have been normalised
COUNT_TILE_CELLS = 2**22  # large, since each tile gives totals for all the rows


def without_other_than_counts(features: Features, columns: Ints) -> Features:
    """Put zeros for those of `columns` that hold negatives or fractions, if `X` is refused else.

    Estimated counts are fractions too, and must keep their test.
    """
    if not len(columns):
        return features

    def are_other(x: Floats, _: Ints) -> Mask:
        return np.asarray(((x < 0) | (x > np.floor(x))).any(axis=0))

    other = columns[np.hstack(features.matrix.map_columns(are_other, Workers(), columns, label=""))]
    if not len(other) or not _examine(features.matrix, Workers())[0]:
        return features
    return replace(features, matrix=_Zeroed(features.matrix, other))


class _Zeroed(Columns):
    """A matrix with zeros in some columns, which then add nothing to any depth."""

    def __init__(self, source: Matrix, zeroed: Ints) -> None:
        super().__init__(source, np.arange(source.shape[1]))
        self._zeroed = zeroed

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        zeroed = self._zeroed  # without self, which a cluster must not be sent

        def of_tile(tile: Tile, index: Ints) -> R:
            kept = ~np.isin(index, zeroed)
            if not is_sparse(tile):
                return func(np.where(kept, tile, 0), index)
            data = np.where(np.repeat(kept, np.diff(tile.indptr)), tile.data, 0)
            return func(sparse.csc_array((data, tile.indices, tile.indptr), tile.shape), index)

        return super().map_columns(of_tile, workers, columns, **options)


def check_counts(features: Features, workers: Workers) -> None:
    """Refuse negative values and plainly logged or normalised ones, and name the empty samples."""
    problem, empty = _examine(features.matrix, workers)
    if problem:
        raise ValueError(
            f"score_func='counts' takes raw counts, and X {problem}. Pass the raw counts. Logs "
            "suit score_func='moderated' or 'auto'. Shares of a total suit them only if no "
            "abundant feature changes, since that moves all the others."
        )
    if len(empty):
        rows = features.matrix.rows[empty] if isinstance(features.matrix, Rows) else empty
        names = rows if features.index is None else features.index[rows]
        warn(
            f"These {len(rows)} row(s) of X have no counts at all, and are left out of the test: "
            f"{listed(list(map(repr, names.tolist())))}. If they are failed samples, drop them.",
            InputWarning,
        )


def _examine(X: Matrix, workers: Workers) -> tuple[str, Ints]:
    """Return why `X` holds no counts, if that is so, and the rows that have none."""

    def describe(tile: Tile, index: Ints) -> tuple[int, float, Floats, Floats, Mask]:
        values = tile.data if is_sparse(tile) else tile
        negative = index[np.unique((tile < 0).nonzero()[1])] if (values < 0).any() else [-1]
        fractions = np.array([(values > np.floor(values, dtype=float)).sum(), (values > 0).sum()])
        totals = np.ravel(tile.sum(axis=1, dtype=np.float64))
        return (
            int(negative[0]),
            float(np.fmax.reduce(values, axis=None, initial=0)),
            fractions,
            totals,
            np.ravel((tile > 0).sum(axis=1)) > 0,
        )

    parts = X.map_columns(describe, workers, as_stored=True, cells=COUNT_TILE_CELLS, label="")
    negative, largest, fractions, totals, counted = zip(*parts, strict=True)
    n_fractions, n_positive = np.sum(fractions, axis=0)
    problem = ""
    if max(negative) >= 0:
        problem = f"has negative values in column {X.label(next(j for j in negative if j >= 0))}"
    elif 2 * n_fractions > n_positive and max(largest) < _LEAST_PLAIN_COUNT:
        problem = "holds small fractions, as logs or shares do"
    elif 2 * n_fractions > n_positive and np.ptp(sum(totals)) < _SAME_TOTAL * np.mean(sum(totals)):
        problem = "holds fractions with the same total in every row, as CPM or TPM do"
    return problem, np.flatnonzero(~np.any(counted, axis=0))
