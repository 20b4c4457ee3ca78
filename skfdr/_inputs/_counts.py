"""Telling sequencing counts from other numbers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skfdr._inputs._containers import Features
from skfdr._matrices import Block, Columns, Matrix, Rows, is_sparse, with_data
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, listed, warn

R = TypeVar("R")

_LEAST_PLAIN_COUNT = 50  # logs of counts stay below this, and estimated counts do not
_SAME_TOTAL = 1e-3  # totals that agree this closely have been normalised


def without_other_than_counts(features: Features, columns: Ints) -> Features:
    """If `X` would be refused as counts, zero each of `columns` that has negatives or fractions.

    Where `X` passes, its fractions are estimated counts, and must keep their test.
    """
    if not len(columns):
        return features

    def are_other(block: Block) -> Mask:
        x = block.dense()
        return np.asarray(((x < 0) | (x > np.floor(x))).any(axis=0))

    masks = features.matrix.map_blocks(are_other, Workers(), columns, dense=True, label="")
    other = columns[np.hstack(masks)]
    if not len(other) or not _examine(features.matrix, Workers())[0]:
        return features
    return replace(features, matrix=_Zeroed(features.matrix, other))


class _Zeroed(Columns):
    """A matrix with zeros in some columns, which then add nothing to any library size."""

    def __init__(self, source: Matrix, zeroed: Ints) -> None:
        super().__init__(source, np.arange(source.shape[1]))
        self._zeroed = zeroed

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        zeroed = self._zeroed  # without self, which a cluster must not be sent

        def with_zeros(block: Block) -> R:
            values, kept = block.values, ~np.isin(block.columns, zeroed)
            if is_sparse(values):
                entries_kept = np.repeat(kept, np.diff(values.indptr))
                values = with_data(values, np.where(entries_kept, values.data, 0))
            else:
                values = np.where(kept, values, 0)
            return func(Block(values, block.columns, block.labels))

        return super().map_blocks(with_zeros, workers, columns, **options)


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


class _Description(NamedTuple):
    """What one block of columns shows of whether `X` is raw counts."""

    first_negative: int | None  # the first column that has a negative value
    largest: float
    n_fractions: int
    n_positive: int
    row_totals: Floats
    row_has_counts: Mask


def _examine(X: Matrix, workers: Workers) -> tuple[str, Ints]:
    """Return why `X` is not raw counts, or "" if it may be, and the rows without any count."""

    def describe(block: Block) -> _Description:
        x = block.values
        values = x.data if is_sparse(x) else x
        first_negative = None
        if (values < 0).any():
            first_negative = int(block.columns[(x < 0).nonzero()[1].min()])
        return _Description(
            first_negative,
            largest=float(np.fmax.reduce(values, axis=None, initial=0)),
            n_fractions=int((values > np.floor(values, dtype=float)).sum()),
            n_positive=int((values > 0).sum()),
            row_totals=np.ravel(x.sum(axis=1, dtype=np.float64)),
            row_has_counts=np.ravel((x > 0).sum(axis=1)) > 0,
        )

    blocks = X.map_blocks(describe, workers, size=X.size_for_row_sums, label="")
    empty = np.flatnonzero(~np.any([block.row_has_counts for block in blocks], axis=0))
    for block in blocks:
        if block.first_negative is not None:
            return f"has negative values in column {X.label(block.first_negative)}", empty
    if 2 * sum(block.n_fractions for block in blocks) > sum(block.n_positive for block in blocks):
        if max(block.largest for block in blocks) < _LEAST_PLAIN_COUNT:
            return "holds small fractions, as logs or shares do", empty
        totals = sum(block.row_totals for block in blocks)
        if np.ptp(totals) < _SAME_TOTAL * np.mean(totals):
            return "holds fractions with the same total in every row, as CPM or TPM do", empty
    return "", empty
