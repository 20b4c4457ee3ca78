"""Matrices that are read from another one: some of its rows or columns, or means of its rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from skfdr._matrices._arrays import Terms, block_size, is_sparse, power_of_two, row_totals, to_dense
from skfdr._matrices._block import Block
from skfdr._matrices._matrix import DenseMatrix, Matrix
from skfdr._matrices._moments import Moments, Weights
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers

R = TypeVar("R")

_EMPTY = 1e-12  # of a group's weight: what rounding leaves when all its values are missing


class Rows(Matrix):
    """The given rows of `source` in the given order, such as a training fold, without a copy."""

    def __init__(self, source: Matrix, rows: Ints) -> None:
        super().__init__((len(rows), source.shape[1]))
        self.source, self.rows = source, rows
        self.labels, self.in_memory = source.labels, source.in_memory
        self.is_sparse, self.n_stored = source.is_sparse, source.n_stored

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        rows = self.rows

        def apply(block: Block) -> R:
            return func(Block(block.values[rows], block.columns, block.labels))

        if columns is None:  # named, since a copy of the rows of a wide view would be large
            columns = np.arange(self.shape[1])
        return self.source.map_blocks(apply, workers, columns, **options)

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        # The other rows count 0 times. Reading them costs less than gathering these rows.
        return self.source.moments(weights.placed(self.rows, self.source.shape[0]), order, workers)

    def corner(self, height: int, width: int) -> Floats:
        return self.source.corner(height, width)

    def may_hold_values(self) -> Mask:
        return self.source.may_hold_values()


class Columns(Matrix):
    """The given ascending columns of `source`, without a copy."""

    def __init__(self, source: Matrix, columns: Ints) -> None:
        super().__init__((source.shape[0], len(columns)))
        self._source, self._columns = source, columns
        self.labels, self.in_memory = source.labels[columns], source.in_memory
        self.is_sparse, self.n_stored = source.is_sparse, min(self.n_stored, source.n_stored)

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        chosen, labels = self._columns, self.labels

        def apply(block: Block) -> R:
            return func(Block(block.values, np.searchsorted(chosen, block.columns), labels))

        in_source = chosen if columns is None else chosen[columns]
        return self._source.map_blocks(apply, workers, in_source, **options)


class Averaging:
    """Takes weighted means of groups of rows, without the NaN.

    Attributes
    ----------
    weights : csr_array of shape (n_groups, n_rows)
    """

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self._totals = row_totals(weights)
        self._shares = sparse.csr_array(weights / self._totals)

    def of_block(self, block: Block) -> Floats:
        """Return the means of a block. A sparse block costs about its stored values."""
        if is_sparse(block.values):
            means = to_dense(self._shares @ block.values.astype(np.float64))
            full = np.flatnonzero(np.diff(block.values.indptr) == block.n_rows)
            dense = np.union1d(block.incomplete(), full)
        else:
            means = np.empty((len(self._totals), block.n_columns))
            dense = np.arange(block.n_columns)
        for places, part in block.split(dense, dense=True):
            part.refuse_infinite()
            means[:, places] = self._of_dense(part.dense())
        return means

    def of_terms(self, terms: Terms) -> Terms:
        """Return the means of covariates, which stay sparse if they are."""
        return self._shares @ terms

    def of_matrix(self, X: Matrix, workers: Workers) -> Matrix:
        """Return the means of a matrix: in memory if they are few, and else as they are read."""
        means = _GroupMeans(X, self)
        if X.is_sparse and means.n_stored <= 16 * block_size():
            kept = DenseMatrix(self.from_moments(X, workers))
        elif means.n_stored <= 64 * block_size():
            kept = DenseMatrix(np.hstack(X.map_blocks(self.of_block, workers)))
        else:
            return means
        kept.labels = X.labels
        return kept

    def totals(self, means: Matrix) -> Matrix:
        """Turn the means that `of_matrix` gave into sums over each group's rows."""
        return _Scaled(means, np.diff(self.weights.indptr).astype(np.float64))

    def _of_dense(self, x: Floats) -> Floats:
        missing = np.isnan(x)
        # About a value of the column's own, so that a constant column stays exactly constant.
        origin = np.where((x == 0).any(axis=0), 0, np.fmin.reduce(x))
        # In a unit of its own, so that no sum overflows.
        unit = power_of_two(np.fmax.reduce(np.abs(x)))
        sums = self.weights @ np.where(missing, 0, x / unit - origin / unit)
        counts = self.weights @ ~missing if missing.any() else self._totals
        return np.asarray((origin / unit + sums / counts) * unit)

    def from_moments(self, X: Matrix, workers: Workers) -> Floats:
        """Take the means from sums, which spares CSR from being read by column."""
        members, (n_groups, n_rows) = self.weights.tocoo(), self.weights.shape
        by_group = Weights.of_levels(members.row, n_groups)
        by_group = replace(by_group, times=members.data.astype(np.float64))
        moments = X.moments(by_group.placed(members.col, n_rows), 2, workers)
        counts, sums = moments.sums[:2, 1:]
        with np.errstate(all="ignore"):
            means = (moments.shift / moments.scale + sums / counts) * moments.scale
        means[~(counts > _EMPTY * self._totals)] = np.nan
        return np.asarray(means)


class _Scaled(Matrix):
    """A dense matrix with each row times a factor."""

    def __init__(self, source: Matrix, factors: Floats) -> None:
        super().__init__(source.shape)
        self.labels, self.in_memory = source.labels, source.in_memory
        self._source, self._factors = source, factors

    def read(self, columns: Ints) -> Floats:
        return to_dense(self._source.read(columns)) * self._factors[:, np.newaxis]

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        return self._source._runs(columns, size)


class _GroupMeans(Matrix):
    """The means of another matrix, which are taken as they are read."""

    def __init__(self, source: Matrix, averaging: Averaging) -> None:
        super().__init__((averaging.weights.shape[0], source.shape[1]))
        self.labels, self.in_memory = source.labels, source.in_memory
        self._source, self._averaging = source, averaging

    def read(self, columns: Ints) -> Floats:
        return np.hstack(self._source.map_blocks(self._averaging.of_block, Workers(), columns))

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        return super()._runs(columns, max(size, 64 * block_size()))  # a read may be a pass
