"""A sparse matrix on disk, as a backed AnnData holds it."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from skfdr._matrices._blocks import block_moments
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._sparse import SparseMatrix
from skfdr._matrices._tiles import slices_by_size
from skfdr._matrices._weights import Weights, to_dense
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, slices

_BLOCK_ENTRIES = 2**20
_SLAB_ENTRIES = 2**23  # of whole columns; from CSR, each slab costs a pass over the file


class BackedSparseMatrix(Matrix):
    """Reads runs of rows of CSR, or of columns of CSC."""

    in_memory = False
    is_sparse = True

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset.shape)
        self._dataset, self._by_row = dataset, dataset.format == "csr"
        sizes = np.diff(dataset.group["indptr"][:]) + 1
        self._runs, self._entries = slices_by_size(sizes, _BLOCK_ENTRIES), int(sizes.sum())

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        def run(part: slice) -> Moments:
            if self._by_row:
                return block_moments(
                    self._dataset[part], self.labels, part.start, weights.take(part), order
                )
            return block_moments(self._dataset[:, part], self.labels[part], 0, weights, order)

        parts = workers.map(run, self._runs, "Reading X")
        return reduce(Moments.merge, parts) if self._by_row else Moments.side_by_side(list(parts))

    def corner(self, height: int, width: int) -> Floats:
        lines = self._dataset[:height] if self._by_row else self._dataset[:, :width]
        return to_dense(lines[:height, :width])

    def read(self, columns: Ints) -> sparse.csc_array:
        if self._by_row:
            return SparseMatrix(
                sparse.vstack([self._dataset[part][:, columns] for part in self._runs])
            ).read(np.arange(len(columns)))
        ascending, back = np.unique(columns, return_inverse=True)
        pieces = [sparse.csc_array((self.shape[0], 0), dtype=self._dataset.dtype)]
        for part in self._runs:
            inside = ascending[(ascending >= part.start) & (ascending < part.stop)]
            pieces += [self._dataset[:, part][:, inside - part.start]] if len(inside) else []
        return SparseMatrix(sparse.hstack(pieces, format="csc")).read(back)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        return slices(len(columns), max(cells, _SLAB_ENTRIES) * self.shape[1] // self._entries)
