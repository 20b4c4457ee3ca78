"""Small samples, in which one feature has too few permutations to show a small p-value.

Five samples against five can be split in 126 ways, so no permutation p-value is below 1/126. Over
m features there are 126 m statistics, so the features pool their null distributions (Storey and
Tibshirani 2003). A pooled p-value is valid on average over the features. Two methods do this:

- `with_pooled_null` pools the permutations of features near their least attainable p-value.
- `borrowed_pvalues` pools the permutations of the moderated test.

`python -m benchmarks.power small-samples` measures what the constants below give.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from skfdr._calibration._comparisons import (
    Designs,
    Evidence,
    Transforms,
    leading_rows,
    target_shares,
)
from skfdr._calibration._null import ONE_CLASS_PRICE
from skfdr._calibration._variances import likeliest_scale, moderation_factors, posterior_variance
from skfdr._matrices import Block, Transform, sparse_indicators, value_counts
from skfdr._pvalues import NEGLIGIBLE_PVALUE, cauchy_combination, f_tail, one_sided
from skfdr._study import (
    SIDE,
    TIE,
    Adjustment,
    Design,
    Fit,
    Study,
    least_squares,
    looks_normal,
    regress,
    shape_from_sums,
    sums_of_powers,
)
from skfdr._typing import Floats, Ints, Mask
from skfdr.procedures import adjust_pvalues
from skfdr.resampling import (
    Draws,
    JointNull,
    Permutations,
    Permuted,
    Projection,
    log_arrangements,
    unit_length,
)

_MOST_HELD = 64  # samples; all their transformed values then take little more than the results do
_USUAL_LEVEL = 0.05  # a test never sees alpha, so the pool reaches as far as the usual level needs
# A small pool needs more permutations of each feature, to show a p-value as small as a large one.
_STATISTICS, _LEAST_RESAMPLES, _MOST_RESAMPLES = 2**18, 255, 999
# A feature draws on the pool below so many times its least p-value. A skewed one's correlation is
# small even when its classes lie apart, so only its very last arrangement goes there.
_REACH, _REACH_IF_SKEWED = 10, 1.5
# Features that move together all favour one arrangement. Of fewer, it is too often the true one.
_LEAST_ARRANGEMENTS = 5
# Shares of distinct values. Ties raise the largest correlations, so tied features pool apart, and
# those with few values not at all.
_TIED, _FEW_VALUED = 2 / 3, 1 / 3
_FEW_VALUES = 3
_NEAR_TIE = 1e-5  # of the range: about what the saddlepoint takes for a tie
_KEY_DECIMALS = 6  # samples that differ by less are alike but for rounding
_LOPSIDED = 1e-3  # sets apart two samples that mirror each other, and seldom moves any others

_MOST_BORROWED = 0.9  # of the weight; the rest finds what the other features say nothing about
# Moderation is worth about two samples a class. Its weight fades between these residual degrees of
# freedom, seven and fifteen a class, which is slowly enough for power to keep growing.
_FADES_WITH_DF = (12, 28)
# A relation with an amount may be straight on another scale than the one that evens the spreads.
_FOR_AN_AMOUNT = 1 / 3
# A short table is seldom of one kind of feature, and says little about their spreads.
_GROWS_WITH_FEATURES = (20, 100)
_PRIOR_DISCOVERIES = 10  # that the weight is worth, so that a few by chance hardly move it
# Quantiles of the means. A trend that went on to a lone far feature would follow its own variance.
_TREND_WITHIN = (0.05, 0.95)


class Moderation(NamedTuple):
    """A factor on each feature's correlation, to order a pool by, and the classical p-values."""

    factors: Floats
    pvalues: Floats


class _Pool(IntEnum):
    """Features of like shape, which share their permutations."""

    NONE = 0
    TIED = 1
    SKEWED = 2
    NORMAL = 3


# Pooled permutations


def with_pooled_null(
    evidence: Evidence,
    study: Study,
    design: Design,
    transforms: Transforms,
    sign: int,
    moderation: Moderation | None,
) -> Evidence:
    """Where permutations are few, replace the smallest p-values by those of a pooled null.

    Let c be a small multiple of the least p-value that a feature can attain. Only a feature whose
    p-value is at most c draws on the pool, and it gets at most c. So above c the p-values are each
    feature's own, and below it they are the pool's. A larger sample only gets its `least_pvalue`.
    """
    # The pool permutes the target as it was given. Cox's residuals belong to their own samples.
    design = replace(design, target=study.target, shared_sums=None)
    least = _least_pvalue(design, sign)
    n_tested = np.isfinite(evidence.pvalues).any(axis=(0, 1)).sum()
    if _REACH * least * n_tested <= _USUAL_LEVEL or not _can_pool(design, sign):
        return replace(evidence, least_pvalue=least if least > NEGLIGIBLE_PVALUE else 0.0)

    # Plain ranks give every feature the same few statistics, so a pool of them adds nothing.
    pools_ranks = not design.is_plain and design.n_samples <= _MOST_HELD
    pvalues = evidence.pvalues.copy()
    for row, transform in enumerate(transforms):
        if not evidence.weights[row, 0].any() or not (transform is None or pools_ranks):
            continue
        if transform is None and design.group_sizes is None:
            samples = Study(study.samples, study.categorical, design.of_samples, study.workers)
            inflation = _inflation_by_covariates(samples)
        else:
            samples, fit = _transformed_samples(study, design, transform)
            inflation = fit.size_inflation * _inflation_by_covariates(samples)
        ordering = moderation if transform is None else None
        pvalues[row, 0], pooled_least = _with_smallest_pooled(
            samples, sign, pvalues[row, 0], inflation, ordering
        )
        least = min(least, pooled_least)
    return replace(evidence, pvalues=pvalues, least_pvalue=least)


def _inflation_by_covariates(study: Study) -> Floats:
    """Return `Fit.inflation`. Permutations keep to the strata, but they mix up the covariates."""
    design = study.design
    if not design.adjustment.has_covariates:
        return np.ones(study.n_features)

    def inflation(block: Block) -> Floats:
        return regress(block, design).inflation

    return np.hstack(study.X.map_blocks(inflation, study.workers, label=""))


def _with_smallest_pooled(
    study: Study, sign: int, own: Floats, inflation: Floats, moderation: Moderation | None
) -> tuple[Floats, float]:
    """Return the features' `own` p-values with the smallest pooled, and the least possible."""
    tested, least = np.flatnonzero(~np.isnan(own)), _least_pvalue(study.design, sign)
    if study.X.is_sparse and len(tested):  # most columns join no pool, and need not be made dense
        tested = tested[
            np.hstack(study.X.map_blocks(_many_valued, study.workers, tested, label=""))
        ]
    if not len(tested):
        return own, least
    if moderation is None:
        fit = least_squares(study)
        classical = f_tail(fit.f(), fit.df_effect, fit.df_residual)
        classical = one_sided(classical, fit.slope * sign) if sign else classical
        moderation = Moderation(np.ones(len(own)), classical)

    pools, reaches = _sort_into_pools(study, sign, tested)
    pvalues, pooled_least = own.copy(), least
    for pool in np.setdiff1d(pools, _Pool.NONE):
        members, reach = tested[pools == pool], reaches[pools == pool]
        pooled_least = min(pooled_least, least / len(members))
        is_small = own[members] <= reach
        if is_small.any():
            pooled = _pool_pvalues(study, sign, members, moderation.factors, inflation, is_small)
            # The classical p-value is a second guard, where the pool's features move together.
            pooled = np.maximum(pooled, moderation.pvalues[members[is_small]])
            pvalues[members[is_small]] = np.minimum(pooled, reach[is_small])
    return pvalues, pooled_least


def _transformed_samples(
    study: Study, design: Design, transform: Transform | None, columns: Ints | None = None
) -> tuple[Study, Fit]:
    """Return the study of the transformed features' samples, held in memory, and their fit."""

    def read(block: Block) -> tuple[Floats, Fit]:
        transformed = block if transform is None else transform(block)
        return design.samples(transformed).dense(), regress(transformed, design)

    parts = study.X.map_blocks(read, study.workers, columns, label="Pooling")
    x = np.hstack([values for values, _ in parts])
    fit = Fit.concatenate([fit for _, fit in parts])
    return Study.of_values(x, design.of_samples, study.workers), fit


def _can_pool(design: Design, sign: int) -> bool:
    """Say whether there are arrangements enough for a pool of them to mean something."""
    needed = _LEAST_ARRANGEMENTS if sign else 2 * _LEAST_ARRANGEMENTS
    return bool(log_arrangements(design) >= np.log(needed) - TIE)


def _least_pvalue(design: Design, sign: int) -> float:
    """Return the p-value of a clear-cut, complete feature with no ties, by its own permutations."""
    return float(_least_pvalues(design, sign, np.ones((design.n_samples, 1)))[0])


def _least_pvalues(design: Design, sign: int, present: Floats) -> Floats:
    """Return `_least_pvalue` for features that have values where `present` is 1."""
    target, adjustment = design.target, design.adjustment
    n_ends = 1 if sign else 2  # the arrangements that are as extreme as the clearest one
    levels = np.unique(target.values, return_inverse=True)[1]
    if present.shape[1] == 1:
        counts = np.bincount(levels, present[:, 0])[:, np.newaxis]
    else:
        counts = sparse_indicators(levels, int(levels.max()) + 1).T @ present
    n = counts.sum(axis=0)
    if design.adjusted:  # each term uses up a row, and among several classes so does each stratum
        n_strata = adjustment.n_strata - 1 if target.n_classes > 2 else 0
        used = np.minimum((adjustment.basis.rank + n_strata) / n, 1)
        counts, n = counts * (1 - used), n * (1 - used)
    if target.n_classes > 2:  # a feature may set one class apart, and leave the others mixed
        n_ends, typical = 2 * ONE_CLASS_PRICE * target.n_classes, np.median(counts, axis=0)
        counts = np.array([typical, n - typical])
    log_count = special.gammaln(n + 1) - special.gammaln(counts + 1).sum(axis=0)
    if adjustment.n_strata > 1:
        log_count = np.minimum(log_count, log_arrangements(design) * present.mean(axis=0))
    return np.asarray(np.minimum(n_ends * np.exp(-log_count), 1))


def _many_valued(block: Block) -> Mask:
    counts = value_counts(block.values)
    return np.asarray(counts.n_distinct > _FEW_VALUED * counts.total(counts.counts))


def _sort_into_pools(study: Study, sign: int, columns: Ints) -> tuple[Ints, Floats]:
    """Return each feature's `_Pool`, by its values alone, and the p-value c that it pools below."""
    design, adjustment = study.design, study.design.adjustment

    def describe(block: Block) -> tuple[Ints, Floats]:
        x = block.dense()
        n_values, present = value_counts(x).n_apart(_NEAR_TIE), (~np.isnan(x)).astype(float)
        n = present.sum(axis=0)
        residuals = adjustment.residuals(adjustment.fill_missing(x))
        normal = looks_normal(shape_from_sums(sums_of_powers(residuals, present)), n)
        pools = np.where(normal, _Pool.NORMAL, _Pool.SKEWED)
        pools[n_values <= _TIED * n] = _Pool.TIED
        pools[n_values <= np.maximum(_FEW_VALUED * n, _FEW_VALUES)] = _Pool.NONE
        least = _least_pvalues(design, sign, present[:, :1] if present.all() else present)
        reach = np.where(pools == _Pool.SKEWED, _REACH_IF_SKEWED, _REACH) * least
        return pools, np.minimum(reach, 1)

    parts = study.X.map_blocks(describe, study.workers, columns, dense=True, label="")
    return np.hstack([pools for pools, _ in parts]), np.hstack([reach for _, reach in parts])


def sample_keys(study: Study, columns: Ints) -> Floats:
    """Return a number for each sample that depends only on its values in these columns.

    Random draws that go by these are the same however the rows are ordered or the classes named.
    The number is the sum of the squared standard scores, to which the columns' units mean nothing.
    """

    def sums(block: Block) -> Floats:
        x = Adjustment.of(block.n_rows).fill_missing(block.dense())
        z = unit_length(x - x.mean(axis=0))
        return np.asarray((z * (z + _LOPSIDED)).sum(axis=1))

    parts = study.samples.map_blocks(sums, study.workers, columns, dense=True, label="")
    return np.asarray(np.sum(parts, axis=0))


def _own_order(study: Study, columns: Ints) -> Ints:
    """Order the samples by their keys. Those that tie go by their stratum's, and their class's."""
    keys, design = sample_keys(study, columns), study.design
    strata, by_target = design.adjustment.strata, design.target.values
    if design.target.kind == "classes":
        by_target = np.bincount(by_target, keys)[by_target]
    criteria = np.array([by_target, np.bincount(strata, keys)[strata], keys]) / keys.mean()
    return np.lexsort(criteria.round(_KEY_DECIMALS))


def _pool_pvalues(
    study: Study, sign: int, members: Ints, factors: Floats, inflation: Floats, wanted: Mask
) -> Floats:
    """Return the share of a pool's permuted statistics that reach each `wanted` member's own."""
    design, order, shares = study.design, _own_order(study, members), []
    n_resamples = min(max(_STATISTICS // len(members), _LEAST_RESAMPLES), _MOST_RESAMPLES)
    # Permuting residuals is right where covariates matter, but blurs a lumpy feature's shape.
    # Permuting the values is right where they do not, so the larger share counts.
    for of_residuals in (True, False) if design.adjustment.has_covariates else (True,):
        statistic = _PooledCorrelation(
            design, sign, order=order, factors=factors, of_residuals=of_residuals
        )
        null = JointNull(study, statistic, members, n_resamples, seed=0)
        # Permutations that restate the observed design would fill the pool with the real effects.
        new = [~_restates(design, batch, sign) for batch in null.permutations]
        n_new = sum(int(batch.sum()) for batch in new)
        n_observed = null.permutations.size + 1 - n_new
        hits = null.exceedances((null.observed / np.sqrt(inflation[members]))[wanted], new)
        shares.append((hits + n_observed) / (n_new * len(members) + n_observed))
    return np.asarray(np.max(shares, axis=0))


@dataclass(kw_only=True)
class _PooledCorrelation(Projection):
    """The correlation times a factor. Missing values are filled, so all columns permute alike."""

    order: Ints  # of the samples, in which the permutations are drawn
    factors: Floats
    of_residuals: bool
    takes_missing: ClassVar[bool] = True

    def draws(self, design: Design, n_resamples: int, seed: int, *, sample: bool) -> Draws:
        return Permutations(design, n_resamples, seed, sample=sample, order=self.order)

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        correlations = super().bind(self.design.adjustment.fill_missing(x), rows, columns)
        factors = self.factors[columns].astype(self.dtype)

        def statistics(batch: Ints) -> Floats:
            r = correlations(batch)
            r *= factors
            return r

        return statistics

    def _to_permute(self, x: Floats, design: Design) -> Floats:
        return design.adjustment.residuals(x) if self.of_residuals else design.adjustment.centre(x)


def _restates(design: Design, batch: Ints, sign: int) -> Mask:
    """Say which permutations test the observed contrast, as swapping two equal classes does."""
    if sign and design.direction is not None:
        return np.asarray(design.direction[batch, 0] @ design.direction[:, 0] > 1 - TIE)
    # A blend of all the contrasts stays among them only if each contrast does.
    blend = np.random.default_rng(0).normal(size=(design.df_effect, 1))
    unit = design.basis.combine(blend / np.linalg.norm(blend))
    return np.asarray(design.basis.explained(unit, batch)[:, 0] > 1 - TIE)


# Borrowed strength


def borrowing_weight(design: Design, sign: int, n_tested: int) -> float:
    """Return how much `borrowed_pvalues` count beside the default test's own; 0 if not at all."""
    if design.n_samples > _MOST_HELD or design.target.kind == "survival":
        return 0.0
    # Squared, since a little weight already brings much of the gain.
    weight = _MOST_BORROWED * np.interp(design.df_residual, _FADES_WITH_DF, [1, 0]) ** 2
    weight *= np.interp(n_tested, _GROWS_WITH_FEATURES, [0, 1])
    if design.target.kind == "continuous":
        weight *= _FOR_AN_AMOUNT
    return float(weight) if weight and _can_pool(design, sign) else 0.0


def borrowed_shares(weight: float, own: Floats, borrowed: Floats) -> Floats:
    """Lower the `weight`, for each feature, toward the moderated test's share in the discoveries.

    That test misses real features whose unit is smaller than the others'. At its full weight it
    would then cost them nearly all their power. No feature has a say in its own share, which would
    let it pick the better of its two p-values.
    """
    shares = weight * own / (weight * own + (1 - weight) * borrowed)
    discovered = (adjust_pvalues(np.fmin(own, borrowed)) <= _USUAL_LEVEL) & ~np.isnan(shares)
    shares = np.where(discovered, shares, 0)
    total_of_others = _PRIOR_DISCOVERIES * weight + shares.sum() - shares
    n_others = _PRIOR_DISCOVERIES + discovered.sum() - discovered.astype(int)
    return np.asarray(np.minimum(total_of_others / n_others, weight))


def borrowed_pvalues(
    study: Study, designs: Designs, sign: int, tested: Ints
) -> tuple[Floats, Ints, float]:
    """Make the moderated test of the `tested` features, as a pooled permutation test.

    Its scale does not depend on the arrangement, so it holds whatever the features' units and
    shapes. Returns the p-values, their sides, and the least p-value that there could be.
    """
    values = study.sample(np.arange(study.design.n_samples), tested)
    scale = likeliest_scale(values, designs["given"])
    shares = target_shares(designs, sign)[1][:, np.newaxis]
    pvalues = np.full((len(designs), study.n_features), np.nan)
    sides, least = np.zeros(pvalues.shape, SIDE), 1.0
    for row, design in enumerate(designs.values()):
        if not shares[row, 0]:
            continue
        samples, fit = _transformed_samples(study, design, scale, tested)
        pvalues[row, tested], own_least = _pooled_moderated_test(samples, fit, sign)
        sides[row, tested], least = fit.side, min(least, own_least)
    leading_sides = sides[leading_rows(pvalues, shares), np.arange(study.n_features)]
    return cauchy_combination(pvalues, shares), leading_sides, least


def _pooled_moderated_test(study: Study, fit: Fit, sign: int) -> tuple[Floats, float]:
    """Return the larger of the pool's p-value and the classical one, and the least possible."""
    means = np.clip(fit.mean, *np.nanquantile(fit.mean, _TREND_WITHIN, method="lower"))
    variance, df = posterior_variance(replace(fit, mean=means), trend=True)
    factors, r = moderation_factors(fit, variance, df), fit.deflated_correlation()
    # Features that move together share the error of their variances (Satterthwaite 1946).
    shared = _mean_squared_correlation(study)
    df = 1 / ((1 - shared) / df + shared / fit.df_residual)
    classical = f_tail(r * r * fit.total / fit.df_effect / variance, fit.df_effect, df)
    if sign:
        classical = one_sided(classical, r * sign)

    tested, pooled = np.flatnonzero(~np.isnan(classical)), np.full(len(r), np.nan)
    if not len(tested):
        return pooled, 1.0
    pools, _ = _sort_into_pools(study, sign, tested)
    least, own_least = 1.0, max(_least_pvalue(study.design, sign), 1 / _LEAST_RESAMPLES)
    for pool in np.setdiff1d(pools, _Pool.NONE):
        members = tested[pools == pool]
        every = np.ones(len(members), dtype=bool)
        pooled[members] = _pool_pvalues(study, sign, members, factors, fit.size_inflation, every)
        least = min(least, own_least / len(members))
    return np.maximum(pooled, classical), least


def _mean_squared_correlation(study: Study) -> float:
    """Return the mean squared correlation of pairs of features, beyond what chance gives."""
    design, x = study.design, Block(study.X.read(np.arange(study.n_features))).dense()
    unit = unit_length(design.adjustment.residuals(design.adjustment.fill_missing(x)))
    by_chance = 1 / (design.df_residual + design.df_effect)
    found = np.square(unit @ unit.T / x.shape[1]).sum()
    return float(np.clip((found - by_chance) / (1 - by_chance), 0, 1))
