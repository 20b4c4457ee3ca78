"""The two ways in which tests read a matrix, however it is stored."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from skfdr._matrices._common import are_few, common_values
from skfdr._matrices._moments import Moments
from skfdr._matrices._sums import power_sums
from skfdr._matrices._tally import Tally, tally
from skfdr._matrices._tiles import TILE_CELLS, Tile, cut, entry_columns, is_sparse, slices_by_size
from skfdr._matrices._weights import Weights, to_dense
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, slices, unlocked_property

if TYPE_CHECKING:
    from skfdr._matrices._group_means import Averaging

R = TypeVar("R")

_LEAST_WIDTH = 8  # of a tall tile, to use all of each cache line that is fetched for it
_MOST_WEIGHTS = 256  # in a pass; past that, the products outweigh the reading
# Stacking weights costs as much as reading so many columns, and a call as stacking so many rows.
_WORTH_STACKING, _FEW_ROWS = 16, 4096
_ROWS_TO_GUESS_FROM = 8
_HARMLESS_OFFSET = 10  # times the range of those rows: it costs the sums about three digits


class Matrix:
    """Samples by features, read by `moments` or by `map_columns` and never changed.

    A storage format implements `read`, and whatever else it can do faster or in less memory.

    Attributes
    ----------
    labels : Index of shape (n_features,)
        What error messages call the columns.
    n_stored : int
        The number of values in storage, at most.
    first_row : int
        What error messages call the first row, where this is part of a larger matrix.
    averaging : Averaging or None
        What takes a tile of `origin` to one of this matrix, where that holds means.
    tied : bool or ndarray of shape (n_features,)
        False for the columns that are known to have no ties and no gaps.
    """

    in_memory = True
    is_sparse = False
    first_row = 0
    averaging: "Averaging | None" = None
    tied: Mask | bool = True

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.n_stored = shape[0] * shape[1]
        self.labels = pd.RangeIndex(shape[1])
        self._tile_cells = min(max(_LEAST_WIDTH * shape[0], TILE_CELLS), 4 * TILE_CELLS)

    @property
    def origin(self) -> "Matrix":
        """The user's own rows."""
        return self

    @unlocked_property
    def plain_moments(self) -> Moments:
        """The moments to order 4 of all the rows."""
        return self.moments(Weights.equal(self.shape[0]), 4, Workers())

    @unlocked_property
    def mostly_constant(self) -> Mask:
        """Which columns are. That depends on their values, and not on how they are stored."""
        found = self._stores_few()
        for columns, x in self.dense_tiles(np.flatnonzero(~found)):
            found[columns] = are_few((x != common_values(x)).sum(axis=0), len(x))
        return found

    def may_have_gaps(self) -> Mask:
        """Say of which columns that is so."""
        return np.asarray(self.plain_moments.sums[0, 0] < self.shape[0])

    def may_hold_values(self) -> Mask:
        """Say of which columns that is so. The others are all zeros."""
        return np.broadcast_to(True, self.shape[1])

    def read(self, columns: Ints) -> Tile:
        """Return the given columns, whole."""
        raise NotImplementedError

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        """Return a few of the values."""
        return np.hstack(self.map_columns(lambda x, _: x[rows], Workers(), columns, label=""))

    def corner(self, height: int, width: int) -> Floats:
        """Return at most so many of the first rows and columns, without a pass over a file."""
        return self.sample(*map(np.arange, np.minimum((height, width), self.shape)))

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        """Sum the powers up to `order` under `weights`.

        One pass with a guessed shift and no scale serves nearly all columns. The others are
        read again. Samples that count 0 times have no say in the result.
        """
        if not weights.times.any():
            m = self.shape[1]
            return Moments(np.zeros((order + 1, weights.size, m)), np.zeros(m), np.ones(m))
        with np.errstate(all="ignore"):
            moments = self._guessed_moments(weights, order, workers)
            columns = np.flatnonzero(self._imprecise(moments))
        if len(columns):
            redo = partial(Moments.of_columns, weights=weights, order=order)
            exact = Moments.side_by_side(self.map_columns(lambda x, _: redo(x), workers, columns))
            moments.sums[..., columns] = exact.sums
            moments.shift[columns], moments.scale[columns] = exact.shift, exact.scale
        if order == 4 and weights.counts_each_once:  # so these spare `plain_moments` a pass
            of_all = replace(moments, sums=moments.sums[:, :1].copy())
            vars(self).setdefault("plain_moments", of_all)
        return moments

    def moments_of_each(
        self, weights: list[Weights], order: int, workers: Workers
    ) -> list[Moments]:
        """Return `moments` under several weights that count every sample once, in few passes."""
        found, sizes = [], np.array([each.size - 1 for each in weights])
        narrow = self.in_memory and self.n_stored < _WORTH_STACKING * (self.shape[0] - _FEW_ROWS)
        if len(weights) == 1 or sizes.max() > _MOST_WEIGHTS or narrow:
            return [self.moments(each, order, workers) for each in weights]
        squared = order == 2 and any(each.n_levels for each in weights)  # for Welch's test
        for part in slices_by_size(sizes, _MOST_WEIGHTS):
            stacked = Weights.side_by_side(weights[part], squared=squared)
            whole, ends = self.moments(stacked, order, workers), 1 + np.cumsum(sizes[part])
            for start, stop in zip(ends - sizes[part], ends, strict=True):
                sums = np.concatenate([whole.sums[:, :1], whole.sums[:, start:stop]], axis=1)
                found.append(Moments(sums, whole.shift, whole.scale))
        return found

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        *,
        as_stored: bool = False,
        cells: int = TILE_CELLS,
        label: str = "Reading columns",
    ) -> list[R]:
        """Return ``func(tile, its column numbers)`` for tiles that cover `columns` in order.

        Tiles hold about `cells` values and no infinity. They are dense float64 unless
        `as_stored`, which leaves the dtype and the sparsity alone.
        """
        wanted = np.arange(self.shape[1]) if columns is None else columns

        def run(index: Ints) -> list[R]:
            slab = self.read(index)
            self._refuse_infinite(slab, index)
            return [
                func(tile if as_stored else to_dense(tile), index[part])
                for part, tile in cut(slab, cells, as_stored)
            ]

        slabs = [wanted[part] for part in self._slabs(wanted, cells, as_stored)]
        return [result for results in workers.map(run, slabs, label) for result in results]

    def tiles(self, columns: Ints | None = None, growth: int = 1) -> Iterator[tuple[slice, Tile]]:
        """Yield places among `columns` and the values there, as stored. This checks nothing.

        A caller that makes several arrays of a tile's size says how many, and gets smaller tiles.
        """
        wanted = np.arange(self.shape[1]) if columns is None else columns
        for part in self._slabs(wanted, self._tile_cells // growth, True):
            yield part, self.read(wanted[part])

    def tallies(self, columns: Ints) -> Iterator[tuple[Ints, Tally]]:
        """Yield some `columns` and their distinct values, which a `Form` may give once for all."""
        return starmap(lambda part, x: (columns[part], tally(x)), self.tiles(columns, growth=3))

    def dense_tiles(self, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of the `columns` and their values as float64. This checks nothing."""
        for part in slices(len(columns), self._tile_cells // self.shape[0]):
            yield columns[part], to_dense(self.read(columns[part]))

    def _stores_few(self) -> Mask:
        return np.zeros(self.shape[1], dtype=bool)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        """Cut `columns` into the runs that are read at once. Each makes one or more tiles."""
        return slices(len(columns), cells // self.shape[0])

    def _guessed_moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        parts = starmap(lambda _, tile: guessed_moments(tile, weights, order), self.tiles())
        return Moments.side_by_side(list(parts))

    def _imprecise(self, moments: Moments) -> Mask:
        return moments.imprecise()

    def _refuse_infinite(self, slab: Tile, index: Ints) -> None:
        if slab.dtype.kind != "f":
            return
        infinite = np.isinf(slab.data if is_sparse(slab) else slab)
        if not infinite.any():
            return
        if is_sparse(slab):
            row, column = (axis[infinite.argmax()] for axis in (slab.indices, entry_columns(slab)))
        else:
            column, row = np.argwhere(infinite.T)[0]
        raise ValueError(
            f"X holds an infinite value in column {self.label(index[column])}, row "
            f"{self.first_row + row}. Replace it with NaN to leave that row out of the test."
        )

    def label(self, column: int) -> str:
        """Name a column in a message."""
        return repr(self.labels[column : column + 1].tolist()[0])


def guessed_moments(tile: Tile, weights: Weights, order: int) -> Moments:
    """Return the moments of a tile about a guessed shift, which may leave some imprecise."""
    shift = guess_shift(tile, weights)
    return Moments(power_sums(tile, shift, weights, order), shift, np.ones(len(shift)))


def guess_shift(x: Tile, weights: Weights) -> Floats:
    """Return an early value of each column, or 0, which saves a step, where that does as well."""
    if is_sparse(x):
        return np.zeros(x.shape[1])
    top = x[weights.by_level[:_ROWS_TO_GUESS_FROM]]
    low, high = (extreme.reduce(top).astype(np.float64) for extreme in (np.fmin, np.fmax))
    return np.where(np.abs(low) > _HARMLESS_OFFSET * (high - low), low, 0)
