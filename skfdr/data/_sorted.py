"""The distinct values of each column of a tile, in order."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfdr._typing import Array, Floats, Ints
from skfdr.data._matrix import Tile, entry_columns

_MOST_COUNTED = 4  # counting beats sorting while it takes no more counters than this per entry


class Tally(NamedTuple):
    """Distinct values and how often they occur, by column and ascending, without the NaN.

    Column ``j`` owns ``values[pointers[j]:pointers[j + 1]]``, as in a CSC matrix.
    """

    values: Floats
    counts: Ints
    pointers: Ints

    @property
    def sizes(self) -> Ints:
        """The number of distinct values in each column."""
        return np.diff(self.pointers)

    def spread(self, per_column: Array) -> Array:
        """Repeat something of each column for each of its values."""
        return np.repeat(per_column, self.sizes)

    def total(self, per_value: Array) -> Floats:
        """Add up something of each value over its column."""
        return segment_sums(per_value, self.pointers)

    def counts_up_to(self) -> Ints:
        """Return how many in its column are no larger than each value."""
        running = np.concatenate([[0], np.cumsum(self.counts)])
        return np.asarray(running[1:] - self.spread(running[self.pointers[:-1]]))


def segment_sums(values: Array, edges: Ints) -> Floats:
    """Sum `values`, all of them, between consecutive edges, which may coincide."""
    sums = np.zeros(len(edges) - 1)
    filled = np.diff(edges) > 0
    sums[filled] = np.add.reduceat(values, edges[:-1][filled])
    return sums


def tally(tile: Tile) -> Tally:
    """Count the values of each column. A sparse tile is never made dense."""
    if sparse.issparse(tile):
        values, counts, pointers = locate(tile)[0]
        used = np.flatnonzero(counts)
        return Tally(values[used], counts[used], np.searchsorted(used, pointers))
    ordered = np.array(tile.T, dtype=_sortable(tile.dtype), order="C")
    ordered.sort(axis=1)
    return _runs(ordered.ravel(), np.arange(tile.shape[1] + 1) * len(tile))[0]


def locate(tile: Tile) -> tuple[Tally, Ints]:
    """Return the tally, and the place of each entry in it, or -1 for NaN.

    The entries of a dense tile go column by column. Those of a sparse one are its stored values,
    and then a zero for each column, which stands for all that are not stored.
    """
    n_rows, n_columns = tile.shape
    if sparse.issparse(tile):
        values = np.concatenate([tile.data, np.zeros(n_columns, tile.dtype)])
        columns = np.concatenate([entry_columns(tile), np.arange(n_columns)])
    else:
        values, columns = tile.ravel(order="F"), np.repeat(np.arange(n_columns), n_rows)
    values = values.astype(_sortable(values.dtype), copy=False)
    found, places = _count(values, columns, n_columns) or _sort(values, columns, tile)
    if not sparse.issparse(tile):
        return found, places

    # A column with no zero keeps its placeholder, with a count of 0.
    found.counts[places[-n_columns:]] += n_rows - np.diff(tile.indptr) - 1
    return found, places


def _count(values: Floats, columns: Ints, n_columns: int) -> tuple[Tally, Ints] | None:
    """Tally small whole numbers without sorting; None if the values are anything else."""
    if (values[:16] % 1 != 0).any():
        return None
    low = float(values.min())
    span = float(values.max()) - low + 1
    if not span * n_columns <= _MOST_COUNTED * len(values) or abs(low) > 2**24:
        return None
    cells = values.astype(np.intp)
    if (cells != values).any():
        return None
    cells += columns * int(span) - int(low)
    counts = np.bincount(cells, minlength=int(span) * n_columns)
    used = np.flatnonzero(counts)
    pointers = np.searchsorted(used, np.arange(n_columns + 1) * int(span))
    places = np.empty(len(counts), dtype=np.intp)
    places[used] = np.arange(len(used))
    return Tally(used % int(span) + low, counts[used], pointers), places[cells]


def _sort(values: Floats, columns: Ints, tile: Tile) -> tuple[Tally, Ints]:
    n_rows, n_columns = tile.shape
    if sparse.issparse(tile):
        pointers = tile.indptr + np.arange(n_columns + 1)
        order = np.argsort(values)
        # NumPy sorts 16-bit integers by radix.
        small = columns.astype(np.uint16) if n_columns <= 2**16 else columns
        order = order[np.argsort(small[order], kind="stable")]
    else:
        pointers = np.arange(n_columns + 1) * n_rows
        order = (np.argsort(values.reshape(-1, n_rows)) + pointers[:-1, np.newaxis]).ravel()
    found, present = _runs(values[order], pointers)
    places = np.full(len(values), -1)
    places[order[present]] = np.repeat(np.arange(len(found.counts)), found.counts)
    return found, places


def _runs(ordered: Floats, pointers: Ints) -> tuple[Tally, Array | slice]:
    """Tally values that are sorted within each column, and say which of them are not NaN."""
    present: Array | slice = slice(None)
    if np.isnan(ordered[pointers[1:] - 1]).any():  # NaN sorts last
        present = np.flatnonzero(~np.isnan(ordered))
        ordered, pointers = ordered[present], np.searchsorted(present, pointers)
    new = np.ones(len(ordered) + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:-1])
    new[pointers] = True
    starts = np.flatnonzero(new)
    values = ordered[starts[:-1]].astype(np.float64, copy=False)
    return Tally(values, np.diff(starts), np.searchsorted(starts, pointers)), present


def _sortable(dtype: np.dtype[np.generic]) -> type[np.floating]:
    """Return the narrowest float that sorts fast and orders values as float64 does."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64
