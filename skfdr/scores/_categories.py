"""The default test of a column of three or more categories."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skfdr._calibration import Calibrated, Comparison, Plan, calibrate, cauchy
from skfdr._limits import ADJUSTED_CATEGORIES, CATEGORIES
from skfdr._matrices import GroupMeans, as_matrix, locate, slices_by_size, tally
from skfdr._study import TIE, Study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, slices
from skfdr.scores._adaptive import Adaptive, gap_weight
from skfdr.scores._all_levels import all_levels
from skfdr.scores._contingency import is_partitioned, tables, test_tables
from skfdr.scores._grounds import Clue
from skfdr.scores._result import Result

Planner = Callable[[Study], Adaptive]

_CODES_AT_ONCE = 2**20
_ENOUGH_HITS = 30  # leaves a stopped p-value with a relative error of 18%
_FIRST_DRAWS = 128
_MOST_DRAWS = 100_000
_MOST_CELLS = 2**24  # over all the draws for one column: about a second
_CELLS_AT_ONCE = 2**19
_GAP = -1  # the code of a gap, where gaps are one more category
# The weight of all the categories together. It costs one that stands out about 0.01 of its power.
_TOGETHER = 0.2


def several_categories(study: Study) -> Mask:
    """Say which columns hold three or more categories."""
    return np.asarray(count_categories(study)[0] > 2)


def count_categories(study: Study) -> Floats:
    """Return two rows: each column's number of categories, and its last code. 0 for numbers."""

    def count(x: Floats, _: Ints) -> Floats:
        return np.array([tally(x).sizes, np.fmax.reduce(x)])

    found = np.zeros((2, len(study.categorical)))
    columns = np.flatnonzero(study.categorical)
    found[:, columns] = np.hstack(
        study.X.origin.map_columns(count, study.workers, columns, label="")
    )
    return found


def read_codes(study: Study, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield some of the columns at a time, with their codes."""
    X = study.X.origin
    for part in slices(len(columns), _CODES_AT_ONCE // X.shape[0]):
        tiles = X.map_columns(lambda x, _: x, study.workers, columns[part], label="")
        yield columns[part], np.hstack(tiles)


def category_indicators(codes: Floats) -> tuple[sparse.csc_array, Ints]:
    """Return a column for each category, NaN in the gaps, and the column that each comes from."""
    found, places = locate(codes)
    rows, seen = np.tile(np.arange(len(codes)), codes.shape[1]), places >= 0
    owners = found.spread(np.arange(codes.shape[1]))
    ones = sparse.csc_array(
        (np.ones(seen.sum()), (rows[seen], places[seen])), shape=(len(codes), len(owners))
    )
    return ones + np.nan * sparse.csc_array(np.isnan(codes))[:, owners], owners


def test_categories(study: Study, codes: Floats, labels: pd.Index, planner: Planner) -> Result:
    """Test columns of category codes, and their gaps."""
    averaging, missing = study.X.averaging, np.isnan(codes)
    levels = tally(codes).sizes
    limit = ADJUSTED_CATEGORIES if study.adjusted or averaging else CATEGORIES
    limit.check(levels.max(), f"Column {labels.tolist()[levels.argmax()]!r} of X")
    if averaging is not None:  # each category's share of a group, with the gaps as one more
        filled = np.where(missing, _GAP, codes)
        indicators, owners = category_indicators(filled)
        shares = GroupMeans(as_matrix(indicators), averaging, Workers())
        return _test_levels(study.on(shares, study.workers), owners, filled, planner)

    result, by_table = Result.untested(len(levels)), study.target.kind == "classes"
    by_table &= not study.adjusted
    sizes = levels * study.target.n_classes if by_table else levels * missing.sum(axis=0)
    for part in slices_by_size(sizes + _CODES_AT_ONCE * (sizes > _CODES_AT_ONCE), _CODES_AT_ONCE):
        columns = np.arange(part.start, part.stop)
        if by_table:
            result.put(columns, _against_classes(study, codes[:, part], labels[part]))
        else:
            result.put(columns, _by_indicators(study, codes[:, part], planner))
    if len(gappy := np.flatnonzero(missing.any(axis=0))):
        gaps, _ = _test_values(study.on(as_matrix(missing[:, gappy]), study.workers), planner)
        share = gap_weight(missing[:, gappy].mean(axis=0))
        both = np.array([result.pvalues[gappy], gaps.pvalues])
        lead = gaps.pvalues / share < np.fmin(both[0] / (1 - share), np.inf)
        result.grounds[gappy[lead]] = of_categories(gaps, np.full(len(gappy), _GAP)).grounds[lead]
        result.pvalues[gappy] = cauchy(both, np.array([1 - share, share]))
    return result


@dataclass
class _WithoutGaps(Plan):
    """A plan less its test of the gaps, which all the categories of a column share."""

    plan: Plan

    def __post_init__(self) -> None:
        self.targets = self.plan.targets

    def weights(self, normal: Mask, gap_share: Floats) -> dict[Comparison, Floats]:
        return self.plan.weights(normal, np.zeros_like(gap_share))


def _test_values(study: Study, planner: Planner) -> tuple[Result, Calibrated]:
    plan = planner(study)
    found = calibrate(study, _WithoutGaps(plan), 0)
    return Result.of_calibrated(found, plan), found


def _by_indicators(study: Study, codes: Floats, planner: Planner) -> Result:
    # Thousands of categories times their column's gaps would be too many NaN to store.
    rows = ~np.isnan(codes[:, 0]) if codes.shape[1] == 1 else np.ones(len(codes), dtype=bool)
    indicators, owners = category_indicators(codes[rows])
    of_levels = (
        study.on(as_matrix(indicators), study.workers)
        if rows.all()
        else study.part(indicators, rows)
    )
    return _test_levels(of_levels, owners, codes, planner)


def _test_levels(study: Study, owners: Ints, codes: Floats, planner: Planner) -> Result:
    """Join each column's best category with all of them. The study has a feature for each."""
    each, found = _test_values(study, planner)
    best = _best(each, owners, codes)
    both = np.array([best.pvalues, all_levels(study, found, owners)])
    return best._replace(pvalues=cauchy(both, np.array([[1 - _TOGETHER], [_TOGETHER]])))


def of_categories(found: Result, codes: Floats) -> Result:
    """Note that the features which were tested as numbers stand for these categories."""
    clues = found.grounds["evidence"]
    levels = np.isin(clues, [Clue.MEANS, Clue.RANKS, Clue.TREND])
    of_level = np.where(codes == _GAP, Clue.GAPS, Clue.CATEGORIES)
    return found.noting(
        evidence=np.where(levels, of_level, clues),
        has_category=(codes != _GAP) & (levels | (clues == Clue.TARGET_SPREAD)),
        category=codes,
    )


def _best(levels: Result, owners: Ints, codes: Floats) -> Result:
    """Keep each column's best category, at the price of Bonferroni's correction."""
    levels = of_categories(levels, tally(codes).values)
    order = np.lexsort((-levels.scores, levels.pvalues, owners))
    best = levels.take(order[np.unique(owners, return_index=True)[1]])
    n_tested = np.bincount(owners, ~np.isnan(levels.pvalues))
    return best._replace(pvalues=np.minimum(best.pvalues * n_tested, 1))


def _against_classes(study: Study, codes: Floats, labels: pd.Index) -> Result:
    """Test by `Contingency`.

    Where that finds the tables too many to list, its p-value is very cautious, and random tables
    take its place as far as they reach.
    """
    found, counts = tables(codes, study.target.values, study.target.n_classes, labels)
    tested = test_tables(found, counts)
    for j in np.flatnonzero(tested.sparse):
        table = counts[found.pointers[j] : found.pointers[j + 1]]
        if is_partitioned(table := table[:, table.any(axis=0)]):
            hits, drawn = _random_tables(table)
            sampled = hits / drawn if hits == _ENOUGH_HITS else (hits + 1) / (drawn + 1)
            tested.pvalues[j] = sampled if hits else min(sampled, tested.pvalues[j])
    return tested.result(labels).noting(evidence=Clue.CATEGORIES)


def _random_tables(table: Ints) -> tuple[int, int]:
    """Draw tables with these totals until enough are as uneven (Besag and Clifford 1991)."""
    # The order of the rows and columns must not change the draws.
    rows, columns = np.sort(table.sum(axis=1)), np.sort(table.sum(axis=0))
    rng = np.random.default_rng([*rows[-8:], *columns[-8:]])
    observed = (table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum()
    most = min(_MOST_DRAWS, max(_MOST_CELLS // table.size, _FIRST_DRAWS))
    hits = drawn = 0
    while drawn < most:
        size = min(max(drawn, _FIRST_DRAWS), most - drawn, max(_CELLS_AT_ONCE // table.size, 1))
        tables = stats.random_table.rvs(
            rows, columns, size=size, method="patefield", random_state=rng
        )
        # This orders tables as Pearson's chi-squared does.
        uneven = (tables**2 / np.outer(rows, columns)).sum(axis=(1, 2))
        running = hits + np.cumsum(uneven >= observed * (1 - TIE))
        if running[-1] >= _ENOUGH_HITS:
            return _ENOUGH_HITS, drawn + 1 + int((running < _ENOUGH_HITS).sum())
        hits, drawn = int(running[-1]), drawn + size
    return hits, drawn
