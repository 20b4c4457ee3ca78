"""Some columns of a matrix, without a copy."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from skfdr._matrices._blocks import tile_moments
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._tiles import Tile
from skfdr._matrices._weights import Weights
from skfdr._typing import Ints
from skfdr._workers import Workers

R = TypeVar("R")


class Columns(Matrix):
    """The given ascending columns of `source`, read whole."""

    def __init__(self, source: Matrix, columns: Ints) -> None:
        super().__init__((source.shape[0], len(columns)))
        self._source, self._columns = source, columns
        self.labels, self.in_memory = source.labels[columns], source.in_memory
        self.averaging, self.is_sparse = source.averaging, source.is_sparse
        self.n_stored = min(self.n_stored, source.n_stored)

    @property
    def origin(self) -> Matrix:
        return self if self.averaging is None else Columns(self._source.origin, self._columns)

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        chosen = self._columns
        return self._source.map_columns(
            lambda tile, index: func(tile, np.searchsorted(chosen, index)),
            workers,
            chosen if columns is None else chosen[columns],
            **options,
        )

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        parts = self.map_columns(
            lambda tile, _: tile_moments(tile, weights, order), workers, as_stored=True
        )
        return Moments.side_by_side(parts)
