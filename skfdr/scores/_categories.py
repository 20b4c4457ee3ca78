"""The default test of a column of three or more categories.

Against classes with nothing to adjust for, it is the test of independence. Else each category
becomes a feature of zeros and ones, and two tests are combined: that of the best category, and that
of all the categories together.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from skfdr._calibration import (
    Designs,
    Evidence,
    Transforms,
    calibrate,
    missing_weight,
    permutation_designs,
)
from skfdr._limits import ADJUSTED_CATEGORIES, CATEGORIES
from skfdr._matrices import (
    Block,
    block_size,
    locate_values,
    scores_with_missing_lowest,
    slices_by_size,
    spread_scores,
    value_counts,
)
from skfdr._pvalues import cauchy_combination, far_score
from skfdr._study import TIE, Design, Study, least_squares
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import slices
from skfdr.scores._contingency import count_tables, is_partitioned, test_tables
from skfdr.scores._result import Clue, Result

_MISSING = -1  # the code of a missing value, where those are one more category
# The weight of all the categories together. It costs one that stands out about 0.01 of its power.
_TOGETHER = 0.2
_ENOUGH_HITS = 30  # leaves a stopped p-value with a relative error of 18%
_FIRST_DRAWS, _MOST_DRAWS = 128, 100_000  # of random tables; each round doubles their number
_MOST_CELLS = 2**24  # over all the random tables of one column: about a second
_CELLS_AT_ONCE = 2**19  # of the random tables of one round, which fixes the draws


def test_categories(study: Study, columns: Ints, transforms: Transforms) -> Result:
    """Test these columns of category codes, with the `transforms` of the default test."""
    # All the categories of a column lack the same rows, which are tested once for the column.
    transforms = tuple(each for each in transforms if each is not scores_with_missing_lowest)
    parts = []
    for run, codes in _read_codes(study, columns):
        n_levels, labels = value_counts(codes).n_distinct, study.X.labels[run]
        limit = CATEGORIES if study.design.is_plain else ADJUSTED_CATEGORIES
        limit.check(n_levels.max(), f"Column {labels.tolist()[n_levels.argmax()]!r} of X")
        if study.design.averaging is not None:  # a group has a share of each category
            codes = np.nan_to_num(codes, nan=_MISSING)
            parts.append(_test_indicators(study, study.design, codes, transforms))
        else:
            present = _test_present(study, codes, n_levels, labels, transforms)
            parts.append(_with_test_of_missing(present, study, np.isnan(codes), transforms))
    return Result.concatenate(parts)


def _test_present(
    study: Study, codes: Floats, n_levels: Ints, labels: pd.Index, transforms: Transforms
) -> Result:
    """Test each column on the rows in which it has a category."""
    by_table = study.target.kind == "classes" and not study.design.adjusted
    # What a column takes: its table, or the NaN of its indicators. A large one is tested alone.
    sizes = n_levels * (study.target.n_classes if by_table else np.isnan(codes).sum(axis=0))
    most, parts = 8 * block_size(), []
    for run in slices_by_size(np.where(sizes > most, sizes + most, sizes), most):
        some, design = codes[:, run], study.design
        if by_table:
            parts.append(_test_independence(study, some, labels[run]))
            continue
        if some.shape[1] == 1:  # its missing rows can be left out, rather than stored as NaN
            rows = ~np.isnan(some[:, 0])
            some, design = some[rows], design.take(rows)
        parts.append(_test_indicators(study, design, some, transforms))
    return Result.concatenate(parts)


def _with_test_of_missing(
    result: Result, study: Study, missing: Mask, transforms: Transforms
) -> Result:
    """Combine each incomplete column's `result` with the test of where it is missing."""
    columns = np.flatnonzero(missing.any(axis=0))
    if not len(columns):
        return result
    of_missing, *_ = _test_numbers(
        Study.of_values(missing[:, columns], study.design, study.workers), transforms
    )
    weight, own = missing_weight(missing[:, columns].mean(axis=0)), result.take(columns)
    leads = np.flatnonzero(
        of_missing.pvalues / weight < np.fmin(own.pvalues / (1 - weight), np.inf)
    )
    noted = noting_categories(of_missing, np.full(len(columns), _MISSING))
    both = np.array([own.pvalues, of_missing.pvalues])
    combined = replace(
        own.replaced(leads, noted.take(leads)),
        scores=own.scores,
        pvalues=cauchy_combination(both, np.array([1 - weight, weight])),
        effect_sizes=own.effect_sizes,
        far_scores=np.fmax(np.asarray(own.far_scores), np.asarray(of_missing.far_scores)),
    )
    return result.replaced(columns, combined)


def _test_numbers(study: Study, transforms: Transforms) -> tuple[Result, Evidence, Designs]:
    designs = permutation_designs(study.design, transforms)
    (evidence,) = calibrate([study], [designs], transforms, 0)
    return Result.of_evidence(evidence, designs, transforms), evidence, designs


def _test_indicators(study: Study, design: Design, codes: Floats, transforms: Transforms) -> Result:
    """Combine the test of each column's best category with that of all its categories."""
    indicators, owners = category_indicators(codes)
    levels = Study.of_values(indicators, design, study.workers)
    each, evidence, designs = _test_numbers(levels, transforms)

    # The best category pays Bonferroni's price.
    each = noting_categories(each, value_counts(codes).values)
    order = np.lexsort((-each.scores, each.pvalues, owners))
    best = each.take(order[np.unique(owners, return_index=True)[1]])
    of_best = np.minimum(best.pvalues * np.bincount(owners, ~np.isnan(each.pvalues)), 1)

    # A category's normal scores are its indicator over again, so either's p-value is its own.
    own = evidence.pvalues[[transform is not spread_scores for transform in transforms]]
    by_design, far_scores = [], np.asarray(best.far_scores)
    for each_design, pvalues in zip(designs.values(), np.fmax.reduce(own), strict=True):
        statistics, df = _all_categories(replace(levels, design=each_design), pvalues, owners)
        by_design.append(special.chdtrc(df, statistics))
        n = each_design.n_samples * each_design.df_effect
        far_scores = np.fmax(far_scores, far_score(statistics / n, n, df))
    together = cauchy_combination(np.array(by_design), np.ones((len(designs), 1)))
    weights = np.array([[1 - _TOGETHER], [_TOGETHER]])
    combined = cauchy_combination(np.array([of_best, together]), weights)
    return replace(best, pvalues=combined, far_scores=far_scores)


def _all_categories(levels: Study, pvalues: Floats, owners: Ints) -> tuple[Floats, Floats]:
    """Return a chi-squared for all the categories of each column, and its degrees of freedom.

    This is the score test of adding them to the model: n times the share of the target that they
    explain. That alone is too bold where a rare category meets a skewed target, or where the target
    varies more in some categories. The categories' own `pvalues` allow for both. So no category
    counts for more than its p-value is worth, and the statistic shrinks in proportion.
    """
    fit = least_squares(levels)
    tested = ~np.isnan(pvalues + fit.f())
    plain = fit.df_total * fit.share()
    trusted = np.minimum(plain, special.chdtri(fit.df_effect, pvalues))

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(owners, np.where(tested, values * (1 - fit.mean), 0)), float)

    if levels.design.is_plain:
        # With nothing to adjust for, these sums are the statistic and its degrees of freedom.
        return total(trusted), total(fit.df_effect)
    statistics, df = np.empty((2, owners[-1] + 1))
    for column in range(len(df)):
        statistics[column], df[column] = _pillai(levels, np.flatnonzero(owners == column))
    return statistics * total(trusted) / total(plain), df


def _pillai(levels: Study, columns: Ints) -> tuple[float, float]:
    """Return n times Pillai's trace for one column's categories, and its degrees of freedom."""
    terms = sparse.csr_array(levels.samples.read(columns))
    present = ~np.isnan(terms.sum(axis=1))
    design = levels.design.take(present)
    added = design.adjustment.added_basis(sparse.csr_array(terms[present]))
    shares = np.square(added.loadings(design.basis.written_out()))
    return (design.df_effect + design.df_residual) * shares.sum(), shares.size or np.nan


def _test_independence(study: Study, codes: Floats, labels: pd.Index) -> Result:
    """Test by `Contingency`.

    Where that finds the tables too many to list, its p-value is very cautious, and random tables
    take its place as far as they reach.
    """
    levels, counts = count_tables(codes, study.target.values, study.target.n_classes, labels)
    tested = test_tables(levels, counts)
    result = tested.checked_result(labels)
    pvalues = result.pvalues.copy()
    for j in np.flatnonzero(tested.has_small_counts):
        table = counts[levels.pointers[j] : levels.pointers[j + 1]]
        table = table[:, table.any(axis=0)]
        if is_partitioned(table):
            hits, drawn = _random_tables(table)
            sampled = hits / drawn if hits == _ENOUGH_HITS else (hits + 1) / (drawn + 1)
            pvalues[j] = sampled if hits else min(sampled, pvalues[j])
    # Cramér's V, squared, is the share of the most that chi-squared could be.
    shares, df = result.effect_sizes**2, (levels.n_distinct - 1) * (study.target.n_classes - 1)
    far_scores = far_score(shares, result.scores / shares, df)
    return replace(result, pvalues=pvalues, far_scores=far_scores, evidence=Clue.CATEGORIES)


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


def noting_categories(result: Result, codes: Floats) -> Result:
    """Note that features which were tested as numbers stand for the categories with these codes."""
    of_level = np.isin(result.evidence, [Clue.MEANS, Clue.RANKS, Clue.TREND])
    clues = np.where(codes == _MISSING, Clue.GAPS, Clue.CATEGORIES)
    return replace(
        result,
        evidence=np.where(of_level, clues, result.evidence),
        has_category=(codes != _MISSING) & (of_level | (result.evidence == Clue.TARGET_SPREAD)),
        category=codes,
    )


def count_categories(study: Study) -> Floats:
    """Return two rows: each column's number of categories, and its last code. 0 for numbers."""

    def count(block: Block) -> Floats:
        return np.array([value_counts(block.values).n_distinct, np.fmax.reduce(block.dense())])

    found, columns = np.zeros((2, study.n_features)), np.flatnonzero(study.categorical)
    parts = study.X.map_blocks(count, study.workers, columns, dense=True, label="")
    found[:, columns] = np.hstack(parts)
    return found


def category_indicators(codes: Floats) -> tuple[sparse.csc_array, Ints]:
    """Return a column for each category, NaN where the code is, and the column it is from."""
    levels, places = locate_values(codes)
    rows, present = np.tile(np.arange(len(codes)), codes.shape[1]), places >= 0
    owners = levels.repeat(np.arange(codes.shape[1]))
    entries = np.ones(present.sum()), (rows[present], places[present])
    ones = sparse.csc_array(entries, shape=(len(codes), len(owners)))
    return ones + np.nan * sparse.csc_array(np.isnan(codes))[:, owners], owners


def category_shares(study: Study) -> dict[int, Floats]:
    """Return, by column, each category's share of each group: a mean of codes means nothing."""
    averaging = study.design.averaging
    if averaging is None or not study.categorical.any():
        return {}
    shares = {}
    for columns, codes in _read_codes(study, np.flatnonzero(count_categories(study)[0] > 2)):
        for j, column in enumerate(columns):
            indicators, _ = category_indicators(np.nan_to_num(codes[:, [j]], nan=_MISSING))
            shares[column] = averaging.of_block(Block(indicators))
    return shares


def _read_codes(study: Study, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield some of the columns at a time, with their codes."""
    for run in slices(len(columns), 8 * block_size() // study.X.shape[0]):
        parts = study.X.map_blocks(Block.dense, study.workers, columns[run], dense=True, label="")
        yield columns[run], np.hstack(parts)
