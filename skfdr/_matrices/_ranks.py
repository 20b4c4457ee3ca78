"""What sorting a block gives: its value counts, its ranks, and scores of the ranks.

Ties share their mean rank. The scores of a sparse block are shifted so that its zeros stay zeros.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from skfdr._kernels import dense_columns, distinct_values, doubled_ranks, look_up
from skfdr._matrices._arrays import Values, as_real, is_sparse, with_data
from skfdr._matrices._block import Block
from skfdr._typing import Array, Floats, Ints

_SHORT = 1024  # rows, whose tables of scores are small enough to keep many of


class ValueCounts(NamedTuple):
    """Distinct values and how often they occur, by column and ascending, without the NaN.

    Column ``j`` owns ``values[pointers[j]:pointers[j + 1]]``, as in a CSC matrix.
    """

    values: Floats
    counts: Floats
    pointers: Ints

    @property
    def n_distinct(self) -> Ints:
        """The number of distinct values in each column."""
        return self.pointers[1:] - self.pointers[:-1]

    def n_apart(self, precision: float) -> Ints:
        """Count the distinct values, taking as one those within this share of the range."""
        starts, stops = self.pointers[:-1], self.pointers[1:]
        halves = np.append(self.values, 0) / 2  # so that no difference overflows
        tolerance = self.repeat(precision * (halves[stops - 1] - halves[starts]))
        steps = np.diff(halves[:-1], prepend=0)
        near = (steps > 0) & (steps < tolerance)
        near[starts[self.n_distinct > 0]] = False
        return self.n_distinct - self.total(near.astype(float)).astype(np.intp)

    def repeat(self, per_column: Array) -> Array:
        """Repeat each column's entry once for each of the column's distinct values."""
        return np.repeat(per_column, self.n_distinct)

    def total(self, per_value: Array) -> Floats:
        """Add up the entries of each column's distinct values."""
        sums, filled = np.zeros(len(self.n_distinct)), self.n_distinct > 0
        sums[filled] = np.add.reduceat(per_value, self.pointers[:-1][filled])
        return sums


def value_counts(values: Values, counts: Array | None = None) -> ValueCounts:
    """Count the values of each column. Each entry of a dense array may stand for `counts` rows."""
    weights = None
    if counts is not None and not (counts == 1).all():
        weights = np.full(values.shape, counts, np.float64, "F").ravel("F")
    found = distinct_values(*_entries(values), values.shape[0], weights, locate=False)
    return ValueCounts(*found[:3])


def locate_values(values: Values) -> tuple[ValueCounts, Ints]:
    """Return the value counts, and the place of each entry among them, or -1 for NaN.

    The entries of a dense array go column by column. Those of a sparse array are its stored values,
    and then a zero for each column, which stands for all the zeros that are not stored.
    """
    found = distinct_values(*_entries(values), values.shape[0], None, locate=True)
    places = found[3] if is_sparse(values) else found[3][: values.size]
    return ValueCounts(*found[:3]), places


def ranks(block: Block) -> Block:
    """Return the ranks."""
    table = np.append(np.nan, np.arange(0.5, block.n_rows + 1, 0.5))
    return _look_up(block, _sort(block), table)


def normal_scores(block: Block) -> Block:
    """Return the values that a normal sample has at the same ranks."""
    return _powers_of_scores(block, 1)


def spread_scores(block: Block) -> Block:
    """Return the squares of the normal scores, which are large at both ends (Klotz 1962)."""
    return _powers_of_scores(block, 2)


def scores_with_missing_lowest(block: Block) -> Block:
    """Return the normal scores of all the rows, with the missing values tied below the others."""
    order = _sort(block)
    n_missing = block.n_rows - order.n_present
    table = _score_table(block.n_rows, 1)
    scores = _look_up(block, order, table, starts=2 * n_missing, of_missing=n_missing + 1)
    return Block(scores.values, may_have_ties=scores.may_have_ties, n_filled=n_missing)


class _Order(NamedTuple):
    """A sorted block. Ranks are doubled, so that mean ranks are whole. NaN has the rank 0."""

    pointers: Ints  # to each column's entries
    doubled: Ints  # the rank of each entry
    of_zero: Ints  # the rank of each column's zeros that are not stored
    n_present: Ints
    n_distinct: Ints


def _sort(block: Block) -> _Order:
    entries, pointers = _entries(block.values)
    return _Order(pointers, *doubled_ranks(entries, pointers, block.n_rows))


def _entries(values: Values) -> tuple[Floats, Ints]:
    """Return the stored values column by column, and pointers to the columns."""
    if is_sparse(values):
        entries = np.ascontiguousarray(as_real(values.data[: values.nnz]))
        return entries, values.indptr.astype(np.intp)
    x, edges = as_real(values), np.arange(values.shape[1] + 1)
    if not x.flags.f_contiguous:
        x = dense_columns(x, edges[:-1])
    return x.ravel(order="F"), edges * len(x)


def _powers_of_scores(block: Block, power: int) -> Block:
    order = _sort(block)
    if (order.n_present == block.n_rows).all():
        return _look_up(block, order, _score_table(block.n_rows, power))
    # Each number of present values has a table of its own.
    sizes, size_of_column = np.unique(order.n_present, return_inverse=True)
    lengths = 2 * sizes + 2
    if lengths.sum() <= len(order.doubled):
        tables = np.concatenate([_score_table(n, power) for n in sizes.tolist()])
        return _look_up(block, order, tables, starts=(lengths.cumsum() - lengths)[size_of_column])
    # The tables would be larger than the block.
    n_entries = np.diff(order.pointers)
    scores = _blom(order.doubled, np.repeat(order.n_present, n_entries)) ** power
    of_zero = np.nan_to_num(_blom(order.of_zero, order.n_present)) ** power
    return _with_entries(block, order, scores - np.repeat(of_zero, n_entries))


def _look_up(
    block: Block,
    order: _Order,
    table: Floats,
    starts: Ints | None = None,
    of_missing: Ints | None = None,
) -> Block:
    """Replace each value by ``table[start + doubled rank]``, with a start for each column."""
    scores = look_up(order.doubled, order.pointers, order.of_zero, table, starts, of_missing)
    return _with_entries(block, order, scores)


def _with_entries(block: Block, order: _Order, entries: Floats) -> Block:
    if is_sparse(block.values):
        values = with_data(block.values, entries)
    else:
        values = entries.reshape(block.values.shape, order="F")
    return Block(values, may_have_ties=order.n_distinct < block.n_rows)


def _score_table(n: int, power: int) -> Floats:
    """Return a power of the normal score of each doubled rank among `n` values."""
    return _short_table(n, power) if n <= _SHORT else _long_table(n, power)


def _make_table(n: int, power: int) -> Floats:
    return _blom(np.arange(2 * n + 2), n) ** power


_short_table = lru_cache(maxsize=128)(_make_table)
_long_table = lru_cache(maxsize=4)(_make_table)


def _blom(doubled: Ints, n: Array | int) -> Floats:
    """Return Blom's (1958) approximation to the expected normal order statistics; NaN for 0."""
    return np.asarray(special.ndtri((doubled / 2 - 3 / 8) / (n + 1 / 4)))
