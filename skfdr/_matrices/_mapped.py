"""A function of each value of a matrix in memory, as a matrix of its own that stores none."""

from collections.abc import Callable

import numpy as np

from skfdr._matrices._matrix import Matrix
from skfdr._matrices._sums import with_data
from skfdr._matrices._tiles import Tile, is_sparse
from skfdr._typing import Floats, Ints


class Mapped(Matrix):
    """The values of `source` under a `func` that leaves 0 and NaN as they are."""

    def __init__(self, source: Matrix, func: Callable[[Floats], Floats]) -> None:
        super().__init__(source.shape)
        self._source, self._func, self.is_sparse = source, func, source.is_sparse

    def read(self, columns: Ints) -> Tile:
        tile = self._source.read(columns).astype(np.float64)
        if not is_sparse(tile):
            return self._func(tile)
        return with_data(tile, self._func(tile.data))

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        return self._source._slabs(columns, cells, as_stored)
