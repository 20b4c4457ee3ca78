"""Dense arrays, in memory or on disk."""

from itertools import product
from typing import Any

import numpy as np

from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices
from skfdr.data._matrix import Matrix, as_slice, guess_shift
from skfdr.data._moments import Moments, power_sums

_TASK_CELLS = 2**23
_TASK_RUN = 2**14  # values that lie side by side in memory; shorter runs read more slowly
_DISK_SLAB_BYTES = 2**25


class DenseMatrix(Matrix):
    """An ndarray, or anything that gives one for ``array[rows, columns]``, as HDF5 and Zarr do."""

    def __init__(self, array: Any) -> None:
        super().__init__(array.shape)
        self.in_memory = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
        self.array = np.asarray(array) if isinstance(array, np.ndarray) else array

    def read(self, columns: Ints) -> Array:
        index = as_slice(columns)
        if isinstance(index, slice):
            return np.asarray(self.array[:, index])
        if not isinstance(self.array, np.ndarray):
            ascending, back = np.unique(index, return_inverse=True)  # as HDF5 demands
            return np.asarray(self.array[:, ascending])[:, back]
        # take() is faster on rows that are contiguous, but copies any other array whole.
        flags = self.array.flags
        plain = flags.c_contiguous and flags.aligned
        return self.array.take(index, axis=1) if plain else self.array[:, index]

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        if not self.in_memory:
            cells = max(cells, _DISK_SLAB_BYTES // self.array.dtype.itemsize)
        return super()._slabs(columns, cells, as_stored)

    def _guessed_moments(self, weights: Floats, order: int, workers: Workers) -> Moments:
        n_rows, n_columns = self.shape
        strides = np.abs(getattr(self.array, "strides", (1, 0)))
        height = min(n_rows, _TASK_RUN if strides[0] < strides[1] else _TASK_CELLS // _TASK_RUN)
        width = min(n_columns, _TASK_RUN, _TASK_CELLS // height)
        tasks = list(product(slices(n_rows, _TASK_CELLS // width), slices(n_columns, width)))
        shift = guess_shift(self.array)

        def run(task: tuple[slice, slice]) -> Floats:
            rows, columns = task
            x = np.asarray(self.array[rows, columns])
            return power_sums(x, shift[columns], weights[:, rows], order)

        sums = np.zeros((order + 1, len(weights), n_columns))
        for part, (_, columns) in zip(workers.map(run, tasks, "Reading X"), tasks, strict=True):
            sums[:, :, columns] += part
        return Moments(sums, shift, np.ones(n_columns))
