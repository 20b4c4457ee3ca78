"""Ranks or scores of a matrix in memory, as a matrix of its own that stores none of them."""

from collections.abc import Callable, Iterator

import numpy as np

from skfdr._matrices._matrix import Matrix
from skfdr._matrices._ranked import Ranked
from skfdr._matrices._sums import with_data
from skfdr._matrices._tally import Tally, tally
from skfdr._matrices._tiles import Tile, is_sparse
from skfdr._typing import Ints, Mask
from skfdr._workers import unlocked_property

Transform = Callable[[Ranked], Tile]


class Form(Matrix):
    """The given columns of `source`, transformed as they are read, which shows which are `tied`."""

    tied: Mask

    def __init__(self, source: Matrix, transform: Transform, columns: Ints) -> None:
        super().__init__((source.shape[0], len(columns)))
        self._source, self._transform, self._columns = source, transform, columns
        self.is_sparse, self.tied = source.is_sparse, np.ones(len(columns), dtype=bool)

    def read(self, columns: Ints) -> Tile:
        ranked = Ranked(self._source.read(self._columns[columns]))
        self.tied[columns] = ranked.tied
        return self._transform(ranked)

    @unlocked_property
    def mostly_constant(self) -> Mask:
        return self._source.mostly_constant[self._columns]

    def tallies(self, columns: Ints) -> Iterator[tuple[Ints, Tally]]:
        """Dense columns that are not `tied` hold the same scores, so one column tallies all."""
        alike = ~self.tied[columns] & (not self.is_sparse)
        if alike.any():
            yield columns[alike], tally(self.read(columns[alike][:1]))
        yield from super().tallies(columns[~alike])

    def may_have_gaps(self) -> Mask:
        return self._source.may_have_gaps()[self._columns]

    def gaps(self) -> Matrix:
        """Return 1 where these columns have a gap, and 0 elsewhere."""
        return _Gaps(self._source, self._transform, self._columns)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        return self._source._slabs(self._columns[columns], cells, as_stored)


class _Gaps(Form):
    def read(self, columns: Ints) -> Tile:
        tile = self._source.read(self._columns[columns])
        if is_sparse(tile):
            return with_data(tile, 1.0 * np.isnan(tile.data))
        return 1.0 * np.isnan(tile)
