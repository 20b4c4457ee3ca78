"""The distinct values of each column of a tile, in order."""

from typing import NamedTuple

import numpy as np

from skfdr._kernels import dense_columns, distinct_values
from skfdr._matrices._sums import as_real
from skfdr._matrices._tiles import Tile, is_sparse
from skfdr._typing import Array, Floats, Ints


class Tally(NamedTuple):
    """Distinct values and how often they occur, by column and ascending, without the NaN.

    Column ``j`` owns ``values[pointers[j]:pointers[j + 1]]``, as in a CSC matrix.
    """

    values: Floats
    counts: Floats
    pointers: Ints

    @property
    def sizes(self) -> Ints:
        """The number of distinct values in each column."""
        return self.pointers[1:] - self.pointers[:-1]

    def sizes_at(self, precision: float) -> Ints:
        """Return the same, if values are alike that differ by less than this share of the range."""
        ends = np.append(self.values, 0)[[self.pointers[:-1], self.pointers[1:] - 1]] / 2
        steps = np.diff(self.values / 2, prepend=0)
        near = (steps > 0) & (steps < self.spread(precision * (ends[1] - ends[0])))
        near[self.pointers[:-1][self.sizes > 0]] = False
        return self.sizes - self.total(1.0 * near).astype(np.intp)

    def spread(self, per_column: Array) -> Array:
        """Repeat something of each column for each of its values."""
        return np.repeat(per_column, self.sizes)

    def total(self, per_value: Array) -> Floats:
        """Add up something of each value over its column."""
        sums, filled = np.zeros(len(self.sizes)), self.sizes > 0
        sums[filled] = np.add.reduceat(per_value, self.pointers[:-1][filled])
        return sums


def entries_of(tile: Tile) -> tuple[Floats, Ints]:
    """Return the stored values column by column, and pointers to the columns."""
    if is_sparse(tile):
        return np.ascontiguousarray(as_real(tile.data[: tile.nnz])), tile.indptr.astype(np.intp)
    x, columns = as_real(tile), np.arange(tile.shape[1] + 1)
    x = x if x.flags.f_contiguous else dense_columns(x, columns[:-1])
    return x.ravel(order="F"), columns * len(x)


def tally(tile: Tile, counts: Array | None = None) -> Tally:
    """Count the values of each column. Each entry of a dense one may stand for `counts` rows."""
    weights = None
    if counts is not None and not (counts == 1).all():
        weights = np.full(tile.shape, counts, np.float64, "F").ravel("F")
    return Tally(*distinct_values(*entries_of(tile), tile.shape[0], weights, locate=False)[:3])


def locate(tile: Tile) -> tuple[Tally, Ints]:
    """Return the tally, and the place of each entry in it, or -1 for NaN.

    The entries of a dense tile go column by column. Those of a sparse one are its stored values,
    and then a zero for each column, which stands for all that are not stored.
    """
    found = distinct_values(*entries_of(tile), tile.shape[0], None, locate=True)
    return Tally(*found[:3]), found[3] if is_sparse(tile) else found[3][: tile.size]
