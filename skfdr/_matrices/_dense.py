"""NumPy arrays, in memory or mapped from a file."""

from itertools import product

import numpy as np

from skfdr._kernels import dense_columns
from skfdr._matrices._matrix import Matrix, guess_shift
from skfdr._matrices._moments import Moments
from skfdr._matrices._sums import is_real, power_sums
from skfdr._matrices._tiles import as_slice
from skfdr._matrices._weights import Weights
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices

_TASK_CELLS = 2**23
_TASK_RUN = 2**14  # values that lie side by side in memory; shorter runs read more slowly
_DISK_SLAB_BYTES = 2**25


class DenseMatrix(Matrix):
    """An ndarray of any real dtype and any layout."""

    def __init__(self, array: Array) -> None:
        super().__init__(array.shape)
        self.in_memory = not isinstance(array, np.memmap)
        self.array = np.asarray(array)

    def read(self, columns: Ints) -> Array:
        if is_real(self.array) and not self.array.flags.f_contiguous:
            return dense_columns(self.array, np.ascontiguousarray(columns, np.intp))
        tile = self.array[:, as_slice(columns)]
        # From a file, the rows lie pages apart, and each tile would visit them all again.
        return tile if self.in_memory else tile.copy("K")

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self.array[np.ix_(rows, columns)], dtype=np.float64)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        if not self.in_memory:
            cells = max(cells, _DISK_SLAB_BYTES // self.array.dtype.itemsize)
        return super()._slabs(columns, cells, as_stored)

    def _guessed_moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        n_rows, n_columns = self.shape
        strides = np.abs(self.array.strides)
        height = min(n_rows, _TASK_RUN if strides[0] < strides[1] else _TASK_CELLS // _TASK_RUN)
        width = min(n_columns, _TASK_RUN, _TASK_CELLS // max(height, order * weights.size) or 1)
        tasks = list(product(slices(n_rows, _TASK_CELLS // width), slices(n_columns, width)))
        shift = guess_shift(self.array, weights)

        def run(task: tuple[slice, slice]) -> Floats:
            rows, columns = task
            return power_sums(self.array[rows, columns], shift[columns], weights.take(rows), order)

        sums = np.zeros((order + 1, weights.size, n_columns))
        for part, (_, columns) in zip(workers.map(run, tasks, "Reading X"), tasks, strict=True):
            sums[:, :, columns] += part
        return Moments(sums, shift, np.ones(n_columns))
