"""Weighted means of groups of rows, as a matrix of its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skfdr._matrices._dense import DenseMatrix
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import power_of_two
from skfdr._matrices._tiles import Tile, columns_with_gaps, is_sparse
from skfdr._matrices._weights import Terms, Weights, to_dense, totals
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, unlocked_property

_SLAB_CELLS = 2**23
_MOST_SUMS = 2**21
_EMPTY = 1e-12  # of a group's weight: what rounding leaves when all its gaps are taken off


class Averaging:
    """Takes a tile to its weighted means, without the NaN. A sparse one costs its stored values."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self._totals = totals(weights)
        self._shares = sparse.csr_array(weights / self._totals)

    def __call__(self, tile: Tile) -> Floats:
        """Return the means, of shape (n_groups, n_columns)."""
        if not is_sparse(tile):
            return self._of_dense(to_dense(tile))
        means = to_dense(self._shares @ tile.astype(np.float64))
        full = np.flatnonzero(np.diff(tile.indptr) == tile.shape[0])
        for columns in *columns_with_gaps(tile), *np.split(full, len(full) or 1):
            means[:, columns] = self._of_dense(to_dense(tile[:, columns]))
        return means

    def of_terms(self, terms: Terms) -> Terms:
        """Return the means of covariates, which stay sparse if they are."""
        return self._shares @ terms

    @cached_property
    def by_group(self) -> Weights:
        """The same weights, with the groups as levels."""
        members, (n_groups, n_rows) = self.weights.tocoo(), self.weights.shape
        weights = replace(Weights.of_levels(members.row, n_groups), times=1.0 * members.data)
        return weights.placed(members.col, n_rows)

    def _of_dense(self, x: Floats) -> Floats:
        # About a value of the column's own, so that what is constant stays exactly so.
        origin, missing = np.where((x == 0).any(axis=0), 0, np.fmin.reduce(x)), np.isnan(x)
        # In a unit of its own, so that no sum overflows.
        unit = power_of_two(np.fmax.reduce(np.abs(x)))
        sums = self.weights @ np.where(missing, 0, x / unit - origin / unit)
        counts = self.weights @ ~missing if missing.any() else self._totals
        return np.asarray((origin / unit + sums / counts) * unit)


class GroupMeans(Matrix):
    """The means of another matrix. They are read once and kept, if they are few."""

    averaging: Averaging

    def __init__(self, source: Matrix, averaging: Averaging, workers: Workers) -> None:
        super().__init__((averaging.weights.shape[0], source.shape[1]))
        self.labels, self.averaging = source.labels, averaging
        self._source, self._workers = source, workers
        self._few = self.shape[0] * self.shape[1] <= _SLAB_CELLS
        self.in_memory = self._few or source.in_memory

    @property
    def origin(self) -> Matrix:
        return self._source

    def read(self, columns: Ints) -> Tile:
        return self._kept.read(columns) if self._few else self._means(columns, Workers())

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        return self._means(columns, Workers())[rows]

    @unlocked_property
    def _kept(self) -> Matrix:
        if not self._source.is_sparse or self.shape[0] * self.shape[1] > _MOST_SUMS:
            return DenseMatrix(self._means(None, self._workers))
        # Sums take the entries as they lie, and spare CSR from being read by column.
        found = self._source.moments(self.averaging.by_group, 2, self._workers)
        counts, sums = found.sums[:2, 1:]
        with np.errstate(all="ignore"):
            means = (found.shift / found.scale + sums / counts) * found.scale
        means[~(counts > _EMPTY * totals(self.averaging.weights))] = np.nan
        return DenseMatrix(means)

    def _means(self, columns: Ints | None, workers: Workers) -> Floats:
        averaging = self.averaging  # without self, which a cluster must not be sent
        return np.hstack(
            self._source.map_columns(lambda x, _: averaging(x), workers, columns, as_stored=True)
        )

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        if self._few:  # so the means are taken before any thread asks for them
            return self._kept._slabs(columns, cells, as_stored)
        return super()._slabs(columns, max(cells, _SLAB_CELLS), as_stored)
