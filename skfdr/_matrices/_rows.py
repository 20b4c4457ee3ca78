"""Some rows of a matrix, such as a training fold, without a copy."""

from collections.abc import Callable
from typing import Any, TypeVar

from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._tiles import Tile
from skfdr._matrices._weights import Weights
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers

R = TypeVar("R")


class Rows(Matrix):
    """The given rows of `source`, in the given order."""

    def __init__(self, source: Matrix, rows: Ints) -> None:
        super().__init__((len(rows), source.shape[1]))
        self.source, self.rows = source, rows
        self.labels, self.in_memory = source.labels, source.in_memory
        self.is_sparse, self.n_stored = source.is_sparse, source.n_stored

    def may_hold_values(self) -> Mask:
        return self.source.may_hold_values()

    def corner(self, height: int, width: int) -> Floats:
        return self.source.corner(height, width)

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

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        # The other rows count 0 times. Reading them costs less than gathering these.
        return self.source.moments(weights.placed(self.rows, self.source.shape[0]), order, workers)
