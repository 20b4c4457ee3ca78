"""Small counts in CSR, as tables of how often each value occurs in each class or batch.

They hold all that sums, ranks and tallies need, so no column has to be gathered from the rows.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from skfdr._kernels import table_power_sums
from skfdr._matrices._form import Form, Transform
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._ranked import RankedCounts
from skfdr._matrices._sparse import SparseMatrix
from skfdr._matrices._tally import Tally, tally
from skfdr._matrices._tiles import Tile, as_slice
from skfdr._matrices._weights import Weights, indicators
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, even_slices, unlocked_property

_TABLE_CELLS = 2**19  # 2 MB. Each table costs a visit to every row
_FEWEST_VALUES, _MOST_VALUES = 16, 256  # that a table has room for
_HEADROOM = 4  # times the largest value of a sample
_SAMPLED_ENTRIES = 1000
_COUNTED_TYPES = np.float32, np.float64, np.int32, np.int64


class Table(Matrix):
    """Some columns of `source`, for weights that are alike in all the rows of a level.

    Attributes
    ----------
    columns : ndarray of shape (n_columns,)
    values : ndarray of shape (n_values, n_columns)
    counts : ndarray of shape (n_values, n_levels, n_columns)
    examples : ndarray of shape (n_levels,)
        A row of each level.
    """

    def __init__(
        self, source: Matrix, columns: Ints, values: Floats, counts: Ints, examples: Ints
    ) -> None:
        super().__init__((source.shape[0], len(columns)))
        self._source, self.columns, self.examples = source, columns, examples
        self.values, self.counts = values, counts
        self._totals = counts.sum(axis=1, dtype=counts.dtype)

    def read(self, columns: Ints) -> Tile:
        return self._source.read(self.columns[columns])

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        shift, by_level = self._sums
        few = weights.take(self.examples)
        under = few.times[np.newaxis], indicators(few.levels, few.n_levels).T, few.terms.T
        sums = np.empty((order + 1, weights.size, len(shift)))
        for power in range(order + 1):
            sums[power] = np.vstack([part @ by_level[power] for part in under])
        return Moments(sums, shift, np.ones_like(shift))

    def tallies(self, columns: Ints) -> Iterator[tuple[Ints, Tally]]:
        if len(columns):
            yield columns, tally(self.values[:, columns], self._totals[:, columns])

    def form(self, transform: Transform, columns: Ints) -> "Table":
        """Return the table of a `Form`."""
        scores = transform(RankedCounts(self._totals[:, columns], self.shape[0]))
        counts = np.ascontiguousarray(self.counts[..., as_slice(columns)])
        source = Form(self, transform, columns)
        return Table(source, np.arange(len(columns)), scores, counts, self.examples)

    @unlocked_property
    def _sums(self) -> tuple[Floats, Floats]:
        # The commonest value is near enough to the mean, and leaves a constant column exactly 0.
        shift = self.values[self._totals.argmax(axis=0), np.arange(self.shape[1])]
        return shift, table_power_sums(np.subtract(self.values, shift, order="C"), self.counts)

    def _stores_few(self) -> Mask:
        return np.ones(self.shape[1], dtype=bool)

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        return self._source._slabs(self.columns[columns], cells, as_stored)


def form_of(X: Matrix, transform: Transform, columns: Ints) -> Matrix:
    """Return some columns in a form of their ranks."""
    return X.form(transform, columns) if isinstance(X, Table) else Form(X, transform, columns)


class Part(NamedTuple):
    """Consecutive columns: a table of some, and the `others`, to be read from `source`."""

    table: Table
    others: Ints
    source: Matrix


def tabulate(X: Matrix, weights: list[Weights]) -> list[Callable[[], Part]]:
    """Return what makes each part of `X`, or nothing unless tables serve under these weights."""
    if not (isinstance(X, SparseMatrix) and X.by_row) or any(each.terms.size for each in weights):
        return []
    n_levels = max(each.n_levels for each in weights)
    if not (weights[0].n_levels and _room(X, n_levels)):
        return []
    joint = weights[0]
    for each in weights[1:]:
        used, levels = np.unique(joint.levels * np.intp(each.n_levels) + each.levels, False, True)
        joint = Weights.of_levels(levels, len(used))
    if not (room := _room(X, joint.n_levels)):
        return []
    sizes = np.bincount(joint.levels, minlength=joint.n_levels)[:, np.newaxis]
    examples = np.zeros(joint.n_levels, np.intp)
    examples[joint.levels] = np.arange(X.shape[0])

    def part(span: slice) -> Part:
        source = copy(X)  # which has read no further than to these columns
        counts, columns = X.value_counts(span, joint, room), np.arange(span.start, span.stop)
        fits = ~counts[room].any(axis=0)
        counts = counts[:room] if fits.all() else counts[:room].compress(fits, axis=2)
        counts = counts[: 1 + np.flatnonzero(counts.any(axis=(1, 2))).max(initial=0)].copy()
        counts[0] = sizes - counts[1:].sum(axis=0, dtype=counts.dtype)
        values = np.broadcast_to(1.0 * np.arange(len(counts))[:, np.newaxis], counts[:, 0].shape)
        return Part(Table(source, columns[fits], values, counts, examples), columns[~fits], source)

    width = max(_TABLE_CELLS // (room * joint.n_levels), X.shape[1] // X.most_passes)
    return [partial(part, span) for span in even_slices(X.shape[1], width)]


def _room(X: SparseMatrix, n_levels: int) -> int:
    """Return the number of values to count, or 0 if most would not fit.

    A table has no more cells than there are entries to count.
    """
    data, most = X.matrix.data, min(X.n_stored // (n_levels * X.shape[1]), _MOST_VALUES)
    plain = data.flags.c_contiguous and data.flags.aligned and data.dtype in _COUNTED_TYPES
    if most < _FEWEST_VALUES or not plain:
        return 0
    sample = data[:: len(data) // _SAMPLED_ENTRIES + 1]
    fit = sample[np.isin(sample, range(most))]
    return min(_HEADROOM * int(fit.max() + 1), most) if 2 * len(fit) > len(sample) else 0
