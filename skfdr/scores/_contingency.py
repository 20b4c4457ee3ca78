"""The test of independence between a categorical feature and the classes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from skfdr._inputs import MOSTLY_DISTINCT
from skfdr._limits import TABLE_CELLS
from skfdr._matrices import (
    Block,
    ValueCounts,
    Values,
    block_size,
    indicators,
    is_sparse,
    locate_values,
    sparse_indicators,
    to_dense,
)
from skfdr._per_feature import PerFeature
from skfdr._study import Kind, Study, signs_of, standouts
from skfdr._typing import Floats, Ints, Mask
from skfdr.exceptions import InputWarning, warn
from skfdr.scores._base import Score, register
from skfdr.scores._result import Result, obstacles

_LEAST_EXPECTED = 5  # Cochran's (1954) rule
_MOST_TABLES = 200_000  # a few hundredths of a second to list
_MOST_TABLE_CELLS = 2**24  # over all the tables that are listed: 128 MB
_CACHED_CELLS = 64  # rare features repeat the same small tables
# The two statistics agree to within this where the chi-squared approximation holds.
_DISAGREEMENT = 1.25
_LOG_TIE = 1e-7  # tables whose log chances are this close are equally likely
# Rows and columns that still tie after these are all but surely interchangeable.
_SORTING_ROUNDS = 3


@register
class Contingency(Score):
    """The test of independence, with each distinct value of a feature as a category.

    The score is Pearson's chi-squared, and the effect size is Cramér's V, with the sign of the
    correlation for a 2 x 2 table. Where an expected count is below 5, the p-value is that of
    Fisher's exact test or, if the possible tables are too many to list, a conservative one. Else
    it is Pearson's, or the likelihood-ratio test's where that is over a quarter larger, since
    Pearson's is too small far out in the tail of a lopsided table.

    See Also
    --------
    Auto : Takes tables of numbers and categories.

    References
    ----------
    Cochran (1954). Some methods for strengthening the common χ² tests. Biometrics 10, 417.
    """

    name = "contingency"
    targets = ("classes",)
    takes = frozenset({"categories", "variance weights"})

    def test(self, study: Study) -> Result:
        classes, n_classes = study.target.values, study.target.n_classes
        labels = study.X.labels

        def test_block(block: Block) -> TableTests:
            names = labels[block.columns]
            return test_tables(*count_tables(block.values, classes, n_classes, names))

        size = max(8 * block_size() // n_classes, 1)  # each value may have a row of the table
        parts = study.samples.map_blocks(test_block, study.workers, size=size)
        return TableTests.concatenate(parts).checked_result(labels)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if len(labels) > 2:
            return "Cramér's V"
        return f"Cramér's V; for two categories, positive if the later goes with {labels[-1]}"


@dataclass(frozen=True)
class TableTests(PerFeature):
    """Each column's result, whether its values hardly repeat, and whether some counts are small."""

    result: Result
    unrepeated: Mask
    has_small_counts: Mask

    def checked_result(self, labels: pd.Index) -> Result:
        """Return the result, and warn of the columns that hold no categories."""
        if self.unrepeated.any():
            warn(
                f"Nearly every value of column {labels.tolist()[self.unrepeated.argmax()]!r} is "
                "different, so it holds no categories and is left untested, like any others of "
                "its kind. For measurements, use score_func='auto'.",
                InputWarning,
            )
        return self.result


def count_tables(
    values: Values, classes: Ints, n_classes: int, names: pd.Index
) -> tuple[ValueCounts, Ints]:
    """Count the classes at each distinct value of each column."""
    levels, places = locate_values(values)
    if n_classes > 2:
        widest = levels.n_distinct.argmax()
        TABLE_CELLS.check(
            int(levels.n_distinct[widest]) * n_classes, f"Column {names.tolist()[widest]!r} of X"
        )
    labels = classes[values.indices] if is_sparse(values) else np.tile(classes, values.shape[1])
    # The NaN, at place -1, land in a first row that is then dropped.
    cells = (places[: len(labels)] + 1) * n_classes + labels
    size = (len(levels.values) + 1) * n_classes
    counts = np.bincount(cells, minlength=size).reshape(-1, n_classes)[1:]
    if is_sparse(values):
        pattern = sparse.csr_array(
            (np.ones(values.nnz, np.intp), values.indices, values.indptr), values.shape[::-1]
        )
        in_stored = to_dense(pattern @ indicators(classes, n_classes)).astype(np.intp)
        of_zeros = np.bincount(classes, minlength=n_classes) - in_stored
        np.add.at(counts, places[values.nnz :], of_zeros)
    return levels, counts


def test_tables(levels: ValueCounts, counts: Ints) -> TableTests:
    """Test the tables that `count_tables` returns."""
    owner = levels.repeat(np.arange(len(levels.n_distinct)))
    class_totals = sparse_indicators(owner, len(levels.n_distinct)).T @ counts
    n, n_levels = class_totals.sum(axis=1), levels.n_distinct
    n_classes = (class_totals > 0).sum(axis=1)
    expected = levels.counts[:, np.newaxis] * (class_totals / n[:, np.newaxis])[owner]
    possible = expected > 0

    def total(per_cell: Floats) -> Floats:
        return levels.total(np.where(possible, per_cell, 0).sum(axis=1))

    unrepeated = (n_levels > 2) & (n_levels > MOSTLY_DISTINCT * n)
    testable = (n_levels > 1) & (n_classes > 1) & ~unrepeated
    df = (n_levels - 1) * (n_classes - 1)
    shares = np.where(possible, (counts - expected) ** 2 / expected, 0).sum(axis=1)
    chi2 = np.where(testable, levels.total(shares), np.nan)
    pearson = special.chdtrc(df, chi2)
    likelihood = special.chdtrc(df, 2 * total(special.xlogy(counts, counts / expected)))
    pvalues = np.where(likelihood > _DISAGREEMENT * pearson, likelihood, pearson)
    small_counts = testable & (total((expected < _LEAST_EXPECTED).astype(float)) > 0)
    for j in np.flatnonzero(small_counts):
        table = counts[levels.pointers[j] : levels.pointers[j + 1]]
        if table.size <= _CACHED_CELLS:
            pvalues[j] = _cached_exact(tuple(tuple(row) for row in table.tolist()))
        else:
            pvalues[j] = _exact(table)

    effect = np.sqrt(chi2 / n / (np.minimum(n_levels, n_classes) - 1))
    if counts.shape[1] == 2:
        rise = levels.total((counts - expected)[:, 1] * levels.values)
        effect = np.where(df == 1, np.copysign(effect, rise), effect)
    category, side = _most_telling(levels, counts, class_totals, shares)
    blamed = obstacles(n_classes > 1, n_levels > 1)
    result = Result(
        chi2, pvalues, effect, obstacle=blamed, has_category=True, category=category, side=side
    )
    return TableTests(result, unrepeated, small_counts)


def _most_telling(
    levels: ValueCounts, counts: Ints, class_totals: Floats, shares: Floats
) -> tuple[Floats, Ints]:
    """Return the category with the largest of the `shares` of chi-squared, and its side."""
    if not len(shares):
        return np.zeros(len(class_totals)), np.zeros(len(class_totals), np.intp)
    # Of two it is the later, as the sign of the effect size has it.
    keys = np.where(levels.repeat(levels.n_distinct) > 2, shares, 0)
    owners = levels.repeat(np.arange(len(class_totals)))
    best = np.lexsort((keys, owners))[levels.pointers[1:] - 1]
    rates = (counts[best] / class_totals).T
    sides = signs_of(rates[-1] - rates[0]) if len(rates) <= 2 else standouts(rates, class_totals.T)
    return levels.values[best], sides


def is_partitioned(table: Ints) -> bool:
    """Say whether a table gets the conservative p-value, being sparse and too large to list."""
    least_expected = table.sum(axis=1).min() * table.sum(axis=0).min() / table.sum()
    return bool(least_expected < _LEAST_EXPECTED) and _all_weights(*_totals(table)) is None


def _exact(table: Ints) -> float:
    """Return the chance, given the margins, of a table that is no likelier than this one."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    weights = _all_weights(*_totals(table))
    if weights is None:
        return _partitioned(_in_own_order(table))
    as_rare = weights[weights <= -special.gammaln(table + 1).sum() + _LOG_TIE]
    return float(np.exp(special.logsumexp(as_rare) - special.logsumexp(weights)))


@lru_cache(maxsize=4096)
def _cached_exact(cells: tuple[tuple[int, ...], ...]) -> float:
    return _exact(np.array(cells))


def _totals(table: Ints) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(sorted(table.sum(axis=1).tolist())), tuple(sorted(table.sum(axis=0).tolist()))


@lru_cache(maxsize=4)
def _all_weights(rows: tuple[int, ...], columns: tuple[int, ...]) -> Floats | None:
    """Return -sum(log(count!)) for every table with these totals; None if they are too many."""
    # The rows that are sure to fit in every column may fill them in any way: a quick lower bound.
    free = np.array(rows[:-1])[np.cumsum(rows[:-1]) <= columns[0]]
    most = min(_MOST_TABLES, _MOST_TABLE_CELLS // len(columns))
    if np.log(special.comb(free + len(columns) - 1, free)).sum() > np.log(most):
        return None
    left, weights = np.array([columns]), np.zeros(1)
    for total in rows[:-1]:
        wanted = np.full(len(left), total)
        for j in range(len(columns)):
            low = np.maximum(wanted - left[:, j + 1 :].sum(axis=1), 0)
            choices = np.minimum(wanted, left[:, j]) - low + 1
            if choices.sum() > most:
                return None
            parent = np.repeat(np.arange(len(left)), choices)
            count = np.arange(len(parent)) + (low - np.cumsum(choices) + choices)[parent]
            left, wanted = left[parent], wanted[parent] - count
            left[:, j] -= count
            weights = weights[parent] - special.gammaln(count + 1)
    return np.asarray(weights - special.gammaln(left + 1).sum(axis=1))


def _in_own_order(table: Ints) -> Ints:
    """Order the rows and the columns by falling totals, whatever they are called.

    Those with equal totals are sorted by their counts, and then shuffled with a seed that the
    counts give. Left sorted, like rows would stand together, which looks like a relation.
    """
    column_ranks = table.sum(axis=0)
    for _ in range(_SORTING_ROUNDS):
        row_ranks = _ranks_of_rows(table, column_ranks)
        column_ranks = _ranks_of_rows(table.T, row_ranks)
    table = table[:, np.argsort(column_ranks, kind="stable")]
    table = table[np.lexsort(table.T)]
    rng = np.random.default_rng(zlib.crc32(table.astype("<i8").tobytes()))
    for _ in range(2):
        table = rng.permutation(table)
        table = table[np.argsort(-table.sum(axis=1), kind="stable")].T
    return table


def _ranks_of_rows(table: Ints, column_ranks: Ints) -> Ints:
    """Rank the rows by which counts they have in columns of which rank. Rows that are alike tie."""
    cells = np.sort(table * (column_ranks.max() + 1) + column_ranks, axis=1)
    return np.asarray(np.unique(cells, axis=0, return_inverse=True)[1].ravel())


def _partitioned(table: Ints) -> float:
    """Split the table into 2 x 2 ones, and combine their exact p-values by Fisher's method.

    Each sets a cell against those above it and to its left. Given the margins that they build
    on, they are independent (Lancaster's partition).
    """
    n = table.cumsum(axis=0).cumsum(axis=1)[1:, 1:]
    cell, row, column = table[1:, 1:], table.cumsum(axis=1)[1:, 1:], table.cumsum(axis=0)[1:, 1:]
    df = 2 * cell.size
    # An empty cell that expects at most a half has the p-value 1. Among many classes, most are so.
    telling = (cell > 0) | (2 * row * column > n)
    n, cell, row, column = (counts[telling] for counts in (n, cell, row, column))
    more = stats.hypergeom.sf(cell - 1, n, row, column)
    fewer = stats.hypergeom.sf(column - cell - 1, n, n - row, column)
    pvalues = np.fmin(2 * np.minimum(more, fewer), 1)
    return float(special.chdtrc(df, -2 * np.log(pvalues).sum()))
