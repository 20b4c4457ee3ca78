"""Some rows of a matrix, such as a training fold, without a copy."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.data._matrix import Matrix, Tile
from skfdr.data._moments import Moments

R = TypeVar("R")


class Rows(Matrix):
    """The given rows of `source`, in the given order."""

    def __init__(self, source: Matrix, rows: Ints) -> None:
        super().__init__((len(rows), source.shape[1]))
        self.source, self.rows = source, rows
        self.labels, self.in_memory = source.labels, source.in_memory

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        rows = self.rows
        return self.source.map_columns(
            lambda tile, index: func(tile[rows], index), workers, columns, **options
        )

    def _guessed_moments(self, weights: Floats, order: int, workers: Workers) -> Moments:
        # The other rows weigh nothing. Reading them costs less than gathering these.
        n = self.source.shape[0]
        padded = np.array([np.bincount(self.rows, row, n) for row in weights], dtype=np.float64)
        return self.source._guessed_moments(padded, order, workers)

    def _imprecise(self, moments: Moments) -> Mask:
        return self.source._imprecise(moments)
