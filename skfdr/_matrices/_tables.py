"""Small counts in CSR, as tables of how often each value occurs in each class.

One pass in the order of storage makes them. They hold all that sums, ranks and tallies need, so no
column has to be gathered from the rows.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from skfdr._kernels import value_counts
from skfdr._matrices._form import Form, Transform
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._ranked import RankedCounts
from skfdr._matrices._sparse import SparseMatrix
from skfdr._matrices._sums import index_arrays
from skfdr._matrices._tally import Tally, tally
from skfdr._matrices._tiles import TILE_CELLS, Tile, as_slice
from skfdr._matrices._weights import Weights, indicators
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices

_ENTRIES_PER_CELL = 8  # so that the tables take a sixteenth of the memory of X, or less
_FEWEST_VALUES, _MOST_VALUES = 8, 256  # that a table has room for
_SAMPLED_ENTRIES = 1000
_COUNTED_TYPES = np.float32, np.float64, np.int32, np.int64


class Table(Matrix):
    """Some columns of `source`, for weights that are alike in all the rows of a level.

    Parameters
    ----------
    values : ndarray of shape (n_values, n_columns)
    counts : ndarray of shape (n_levels, n_values, n_columns)
    examples : ndarray of shape (n_levels,)
        A row of each level.
    """

    def __init__(
        self, source: Matrix, columns: Ints, values: Floats, counts: Ints, examples: Ints
    ) -> None:
        super().__init__((source.shape[0], len(columns)))
        self._source, self._columns, self._examples = source, columns, examples
        self._values, self._counts, self._totals = values, counts, counts.sum(axis=0)

    def read(self, columns: Ints) -> Tile:
        return self._source.read(self._columns[columns])

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        # The commonest value is near enough to the mean, and leaves a constant column exactly 0.
        shift = np.take_along_axis(self._values, self._totals.argmax(axis=0)[np.newaxis], 0)[0]
        powers = np.ones((order + 1, *self._values.shape))
        for power in range(order):
            powers[power + 1] = powers[power] * (self._values - shift)
        by_level = np.einsum("pvj,lvj->plj", powers, self._counts)
        few = weights.take(self._examples)
        under = few.times[np.newaxis], indicators(few.levels, few.n_levels).T, few.terms.T
        found = np.array([np.vstack([part @ sums for part in under]) for sums in by_level])
        return Moments(found, shift, np.ones_like(shift))

    def tallies(self, columns: Ints) -> Iterator[tuple[Ints, Tally]]:
        if len(columns):
            yield columns, tally(self._values[:, columns], self._totals[:, columns])

    def form(self, transform: Transform, columns: Ints) -> "Table":
        """Return the table of a `Form`."""
        scores = transform(RankedCounts(self._totals[:, columns], self.shape[0]))
        source, counts = Form(self, transform, columns), self._counts[..., as_slice(columns)]
        return Table(source, np.arange(len(columns)), scores, counts, self._examples)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        return self._source._slabs(self._columns[columns], cells, as_stored)


def form_of(X: Matrix, transform: Transform, columns: Ints) -> Matrix:
    """Return some columns in a form of their ranks."""
    return X.form(transform, columns) if isinstance(X, Table) else Form(X, transform, columns)


def tabulate(
    X: Matrix, weights: list[Weights], workers: Workers
) -> tuple[Ints, list[Callable[[], Table]]]:
    """Return the columns that tables serve under all these weights, and what makes each table."""
    if not (isinstance(X, SparseMatrix) and X.by_row) or any(each.terms.size for each in weights):
        return np.arange(0), []
    levels = np.zeros(X.shape[0], np.intp)
    for each in weights:
        levels = np.unique(levels * each.n_levels + each.levels, return_inverse=True)[1]
    joint = Weights.of_levels(levels, levels.max() + 1)
    room = min(X.n_stored // (_ENTRIES_PER_CELL * joint.n_levels * X.shape[1]), _MOST_VALUES)
    if room < _FEWEST_VALUES or not _holds_counts(X.matrix.data, room):
        return np.arange(0), []

    count = partial(value_counts, X.matrix.data, *index_arrays(X.matrix), X.shape[1], room)
    rows = np.split(joint.by_level, joint.edges[1:-1])
    by_level = list(workers.map(count, rows, "Reading X"))
    occurs = reduce(np.logical_or, by_level, np.zeros((room + 1, X.shape[1]), dtype=bool))
    served = np.flatnonzero(~occurs[room])

    def table(columns: Ints) -> Table:
        height = 1 + np.flatnonzero(occurs[:, columns].any(axis=1))[-1]
        counts = np.array([of_level[:height].take(columns, axis=1) for of_level in by_level])
        values = np.broadcast_to(1.0 * np.arange(height)[:, np.newaxis], counts.shape[1:])
        return Table(X, columns, values, counts, joint.by_level[joint.edges[:-1]])

    parts = slices(len(served), TILE_CELLS // (room + joint.n_levels) // 4)
    return served, [partial(table, served[part]) for part in parts]


def _holds_counts(data: Array, room: int) -> bool:
    """Say whether the kernel takes the values as they are, and most of them have room."""
    if not (data.flags.c_contiguous and data.flags.aligned and data.dtype in _COUNTED_TYPES):
        return False
    return bool(np.isin(data[:: len(data) // _SAMPLED_ENTRIES + 1], range(room)).mean() > 0.5)
