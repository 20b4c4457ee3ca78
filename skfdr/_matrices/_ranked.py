"""Forms of the features that depend only on the order of their values. Ties share a mean rank."""

from functools import lru_cache

import numpy as np
from scipy import special

from skfdr._kernels import doubled_ranks, look_up
from skfdr._matrices._sums import with_data
from skfdr._matrices._tally import entries_of
from skfdr._matrices._tiles import Tile, is_sparse
from skfdr._typing import Array, Floats, Ints

_SHORT = 1024  # rows, whose tables are small enough to keep one for each number of gaps


class Ranked:
    """A tile that has been sorted once, to be given in any such form.

    The forms of a sparse tile are shifted so that its zeros stay zeros. `tied` says which columns
    have ties or gaps.
    """

    def __init__(self, tile: Tile) -> None:
        self._sparse = tile if is_sparse(tile) else None  # a dense one need not be kept
        self._height = self._n = tile.shape[0]
        data, self._pointers = entries_of(tile)
        ranks = doubled_ranks(data, self._pointers, self._n)
        self._doubled, self._of_zero, self._present, distinct = ranks
        self.tied = distinct < self._n

    def ranks(self) -> Tile:
        """Return the ranks."""
        return self._looked_up(np.append(np.nan, np.arange(0.5, self._n + 1, 0.5)))

    def normal_scores(self) -> Tile:
        """Return the values that a normal sample has at the same ranks."""
        return self._scores(1)

    def spread_scores(self) -> Tile:
        """Return the squares of the normal scores, which are large at both ends (Klotz 1962)."""
        return self._scores(2)

    def with_gaps_lowest(self) -> Tile:
        """Return the normal scores of all the rows, with the gaps tied below every value."""
        table, gaps = _score_table(self._n, 1), self._n - self._present
        return self._looked_up(table, 2 * gaps, gaps + 1)

    def _scores(self, power: int) -> Tile:
        if (self._present == self._n).all():
            return self._looked_up(_score_table(self._n, power))
        sizes, which = np.unique(self._present, return_inverse=True)
        lengths = 2 * sizes + 2
        if lengths.sum() <= len(self._doubled):
            tables = np.concatenate([_score_table(n, power) for n in sizes.tolist()])
            return self._looked_up(tables, (lengths.cumsum() - lengths)[which])
        # Tables would cost more than they save.
        stored = np.diff(self._pointers)
        scores = _blom(self._doubled, np.repeat(self._present, stored)) ** power
        origins = np.nan_to_num(_blom(self._of_zero, self._present)) ** power
        return self._as_tile(scores - np.repeat(origins, stored))

    def _looked_up(
        self, table: Floats, starts: Ints | None = None, of_gaps: Ints | None = None
    ) -> Tile:
        scores = look_up(self._doubled, self._pointers, self._of_zero, table, starts, of_gaps)
        return self._as_tile(scores)

    def _as_tile(self, entries: Floats) -> Tile:
        if self._sparse is not None:
            return with_data(self._sparse, entries)
        return entries.reshape((self._height, len(self._present)), order="F")


class RankedCounts(Ranked):
    """The same for ascending values, of which only the `counts` in each column are given."""

    def __init__(self, counts: Ints, n_rows: int) -> None:
        self._sparse, self._n, (self._height, width) = None, n_rows, counts.shape
        self._pointers = np.arange(width + 1) * self._height
        doubled = np.where(counts > 0, 2 * counts.cumsum(axis=0) - counts + 1, n_rows)
        self._doubled = doubled.astype(np.uint32, "F").ravel("F")
        self._of_zero, self._present = np.zeros(width, np.intp), np.full(width, n_rows)


def _score_table(n: int, power: int) -> Floats:
    return (_short_table if n <= _SHORT else _long_table)(n, power)


def _table(n: int, power: int) -> Floats:
    return _blom(np.arange(2 * n + 2), n) ** power


_short_table, _long_table = lru_cache(maxsize=128)(_table), lru_cache(maxsize=4)(_table)


def _blom(doubled: Ints, n: Array | int) -> Floats:
    """Return Blom's (1958) approximation to the expected normal order statistics; NaN for 0."""
    return np.asarray(special.ndtri((doubled / 2 - 3 / 8) / (n + 1 / 4)))
