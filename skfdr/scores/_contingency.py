"""The test of independence between a categorical feature and the classes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from skfdr._calibration import signs_of, standouts
from skfdr._inputs import MOSTLY_DISTINCT
from skfdr._limits import TABLE_CELLS
from skfdr._matrices import Tally, Tile, indicators, is_sparse, locate, sparse_indicators, to_dense
from skfdr._study import Kind, Study
from skfdr._typing import Floats, Ints, Mask
from skfdr.exceptions import InputWarning, warn
from skfdr.scores._base import Score
from skfdr.scores._grounds import obstacles
from skfdr.scores._result import Result
from skfdr.scores._table import register

_LEAST_EXPECTED = 5  # Cochran's (1954) rule
_MOST_TABLES = 200_000  # a few hundredths of a second to list
_MOST_TABLE_CELLS = 2**24
_CACHED_CELLS = 64  # rare features repeat the same small tables
# The two statistics agree to within this where the chi-squared approximation holds.
_DISAGREEMENT = 1.25
_LOG_TIE = 1e-7  # tables whose log chances are this close are equally likely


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
        parts = study.X.map_columns(
            lambda tile, index: test_tables(*tables(tile, classes, n_classes, labels[index])),
            study.workers,
            as_stored=True,
            cells=2**20 // n_classes,
        )
        return Tested(*map(np.concatenate, zip(*parts, strict=True))).result(labels)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if len(labels) > 2:
            return "Cramér's V"
        return f"Cramér's V; for two categories, positive if the later goes with {labels[-1]}"


class Tested(NamedTuple):
    """For each column: its result, whether values hardly repeat, and if counts are small.

    The last three are fields of its grounds.
    """

    scores: Floats
    pvalues: Floats
    effect_sizes: Floats
    unrepeated: Mask
    sparse: Mask
    obstacles: Ints
    categories: Floats
    sides: Ints

    def result(self, labels: pd.Index) -> Result:
        """Return the result, and warn of the columns that hold no categories."""
        if self.unrepeated.any():
            warn(
                f"Nearly every value of column {labels.tolist()[self.unrepeated.argmax()]!r} is "
                "different, so it holds no categories and is left untested, like any others of "
                "its kind. For measurements, use score_func='auto'.",
                InputWarning,
            )
        return Result(self.scores, self.pvalues, self.effect_sizes).noting(
            obstacle=self.obstacles, has_category=True, category=self.categories, side=self.sides
        )


def tables(tile: Tile, classes: Ints, n_classes: int, names: pd.Index) -> tuple[Tally, Ints]:
    """Count the classes at each distinct value of each column."""
    found, places = locate(tile)
    if n_classes > 2:
        widest = found.sizes.argmax()
        TABLE_CELLS.check(
            int(found.sizes[widest]) * n_classes, f"Column {names.tolist()[widest]!r} of X"
        )
    labels = classes[tile.indices] if is_sparse(tile) else np.tile(classes, tile.shape[1])
    # The NaN, at place -1, land in a first row that is then dropped.
    cells = (places[: len(labels)] + 1) * n_classes + labels
    size = (len(found.values) + 1) * n_classes
    counts = np.bincount(cells, minlength=size).reshape(-1, n_classes)[1:]
    if is_sparse(tile):
        pattern = sparse.csr_array(
            (np.ones(tile.nnz, np.intp), tile.indices, tile.indptr), tile.shape[::-1]
        )
        in_stored = to_dense(pattern @ indicators(classes, n_classes)).astype(np.intp)
        of_zeros = np.bincount(classes, minlength=n_classes) - in_stored
        np.add.at(counts, places[tile.nnz :], of_zeros)
    return found, counts


def test_tables(found: Tally, counts: Ints) -> Tested:
    """Test what `tables` returns."""
    owner = found.spread(np.arange(len(found.sizes)))
    class_totals = sparse_indicators(owner, len(found.sizes)).T @ counts
    n, n_levels = class_totals.sum(axis=1), found.sizes
    n_classes = (class_totals > 0).sum(axis=1)
    expected = found.counts[:, np.newaxis] * (class_totals / n[:, np.newaxis])[owner]
    possible = expected > 0

    def total(per_cell: Floats) -> Floats:
        return found.total(np.where(possible, per_cell, 0).sum(axis=1))

    unrepeated = (n_levels > 2) & (n_levels > MOSTLY_DISTINCT * n)
    testable = (n_levels > 1) & (n_classes > 1) & ~unrepeated
    df = (n_levels - 1) * (n_classes - 1)
    shares = np.where(possible, (counts - expected) ** 2 / expected, 0).sum(axis=1)
    chi2 = np.where(testable, found.total(shares), np.nan)
    pearson = special.chdtrc(df, chi2)
    likelihood = special.chdtrc(df, 2 * total(special.xlogy(counts, counts / expected)))
    pvalues = np.where(likelihood > _DISAGREEMENT * pearson, likelihood, pearson)
    small_counts = testable & (total(1.0 * (expected < _LEAST_EXPECTED)) > 0)
    for j in np.flatnonzero(small_counts):
        table = counts[found.pointers[j] : found.pointers[j + 1]]
        pvalues[j] = (
            _cached_exact(tuple(map(tuple, table.tolist())))
            if table.size <= _CACHED_CELLS
            else _exact(table)
        )

    effect = np.sqrt(chi2 / n / (np.minimum(n_levels, n_classes) - 1))
    if counts.shape[1] == 2:
        rise = found.total((counts - expected)[:, 1] * found.values)
        effect = np.where(df == 1, np.copysign(effect, rise), effect)
    blamed = obstacles(n_classes > 1, n_levels > 1)
    telling = _most_telling(found, counts, class_totals, shares)
    return Tested(chi2, pvalues, effect, unrepeated, small_counts, blamed, *telling)


def _most_telling(
    found: Tally, counts: Ints, class_totals: Floats, shares: Floats
) -> tuple[Floats, Ints]:
    """Return the category with the largest of the `shares` of chi-squared, and its side."""
    if not len(shares):
        return np.zeros(len(class_totals)), np.zeros(len(class_totals), np.intp)
    # Of two it is the later, as the sign of the effect size has it.
    keys = np.where(found.spread(found.sizes) > 2, shares, 0)
    owners = found.spread(np.arange(len(class_totals)))
    best = np.lexsort((keys, owners))[found.pointers[1:] - 1]
    rates = (counts[best] / class_totals).T
    sides = signs_of(rates[-1] - rates[0]) if len(rates) <= 2 else standouts(rates, class_totals.T)
    return found.values[best], sides


def is_partitioned(table: Ints) -> bool:
    """Say whether a table gets the conservative p-value, being sparse and too large to list."""
    least_expected = table.sum(axis=1).min() * table.sum(axis=0).min() / table.sum()
    return bool(least_expected < _LEAST_EXPECTED) and _all_weights(*_totals(table)) is None


def _exact(table: Ints) -> float:
    """Return the chance, given the margins, of a table that is no likelier than this one."""
    for _ in range(2):  # the largest row and column go last, where the others settle them
        totals = table.sum(axis=1)
        table = table[np.argsort(totals, kind="stable")][np.sort(totals) > 0].T
    weights = _all_weights(*_totals(table))
    if weights is None:
        return _partitioned(table[::-1, ::-1])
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
