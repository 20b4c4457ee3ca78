"""Step 6: small samples, where one feature has too few permutations to show a small p-value.

Five samples against five can be split in 126 ways, so no permutation p-value is below 1/126.
Pooled over m features there are 126 m statistics (Storey and Tibshirani 2003). Only features at
the end of their own permutations, with a p-value of at most some c, draw on the pool, and they get
at most c. So above c the p-values are each feature's own, and below it they are the pool's.
A test that orders the features otherwise than their own p-values do takes `shared_pvalues`.
`benchmarks/small_samples.py` measures the level and the power that the constants below give.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from skfdr._calibration._classical import f_tail, one_sided
from skfdr._calibration._permutation import ONE_CLASS_PRICE
from skfdr._calibration._shape import Shape
from skfdr._matrices import Matrix, Tile, sparse_indicators, tally
from skfdr._study import TIE, Design, Fit, Study, fill_gaps, fit_study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.resampling import JointNull, Permuted, Projection, log_arrangements

NEGLIGIBLE_PVALUE = 1e-9  # a smaller least p-value limits no study

# A small pool needs more permutations of each feature, to show a p-value as small as a large one.
_STATISTICS, _LEAST_RESAMPLES, _MOST_RESAMPLES = 2**18, 255, 999
USUAL_LEVEL = 0.05  # a test never sees alpha, so the pool reaches as far as the usual level needs
# c, in multiples of a feature's least p-value. A skewed feature's correlation is small even when
# its classes lie apart, so the pool serves it badly, and only its very last arrangement goes there.
_REACH, _REACH_IF_SKEWED = 10, 1.5
# Features that move together all favour one arrangement. Of fewer, it is too often the true one.
_LEAST_ARRANGEMENTS = 5
# Shares of distinct values. Ties raise the largest correlations, so tied features pool apart, and
# those with few values not at all.
_TIED, _FEW_VALUED = 2 / 3, 1 / 3
_FEW_VALUES = 3
_NEAR_TIE = 1e-5  # of the range: about what the tails take for a tie


class Shrinkage(NamedTuple):
    """A factor on each feature's correlation, to order the pool by, and the classical p-values."""

    factors: Floats
    pvalues: Floats


def least_own_pvalue(study: Study, sign: int) -> float:
    """Return the p-value of a clear-cut feature with no ties or gaps, by its own permutations."""
    return float(_least(study, sign, np.ones((study.X.shape[0], 1)))[0])


def runs_out(study: Study, sign: int, n_tested: int) -> bool:
    """Say whether a feature's own permutations are too few, and a pool of them is not."""
    if _REACH * least_own_pvalue(study, sign) * n_tested <= USUAL_LEVEL:
        return False
    return can_pool(study, sign)


def can_pool(study: Study, sign: int) -> bool:
    """Say whether there are arrangements enough for a pool of them to mean something."""
    return bool(log_arrangements(study) >= np.log(_LEAST_ARRANGEMENTS * (1 if sign else 2)) - TIE)


class _Traits(NamedTuple):
    """Of each feature: its pool, or 0 for none, and its c."""

    pool: Floats
    reach: Floats


def pooled_pvalues(
    study: Study, sign: int, unpooled: Floats, inflation: Floats, shrinkage: Shrinkage | None
) -> tuple[Floats, float]:
    """Return the p-values, and the least that they could be. `inflation` is that of step 5."""
    tested, least = np.flatnonzero(~np.isnan(unpooled)), least_own_pvalue(study, sign)
    if study.X.is_sparse and len(tested):  # most columns join no pool, and need not be made dense
        parts = study.X.map_columns(_many_valued, study.workers, tested, as_stored=True, label="")
        tested = tested[np.hstack(parts)]
    if not len(tested):
        return unpooled, least
    traits = _describe(study, sign, tested)
    factors, classical = shrinkage or (np.ones(len(unpooled)), _classical(fit_study(study), sign))
    pvalues, least_pooled = unpooled.copy(), least
    for number in np.setdiff1d(traits.pool, 0):
        members = traits.pool == number
        pool, reach = tested[members], traits.reach[members]
        ends = unpooled[pool] <= reach
        least_pooled = min(least_pooled, least / len(pool))
        if ends.any():
            # The classical p-value is a second guard, where the pool's features move together.
            pooled = _pool(study, sign, pool, ends, factors, inflation)
            pooled = np.maximum(pooled, classical[pool[ends]])
            pvalues[pool[ends]] = np.minimum(pooled, reach[ends])
    return pvalues, least_pooled


def shared_pvalues(
    study: Study, sign: int, inflation: Floats, shrinkage: Shrinkage
) -> tuple[Floats, float]:
    """Return p-values from the pools alone, NaN for a feature in none, and the least possible."""
    tested = np.flatnonzero(~np.isnan(shrinkage.pvalues))
    if not len(tested):
        return shrinkage.pvalues, 1.0
    numbers = _describe(study, sign, tested).pool
    pvalues, least = np.nan * shrinkage.pvalues, 1.0
    for number in np.setdiff1d(numbers, 0):
        pool = tested[numbers == number]
        every = np.ones(len(pool), dtype=bool)
        pvalues[pool] = _pool(study, sign, pool, every, shrinkage.factors, inflation)
        least = min(least, max(least_own_pvalue(study, sign), 1 / _LEAST_RESAMPLES) / len(pool))
    return np.maximum(pvalues, shrinkage.pvalues), least


def _many_valued(tile: Tile, _: Ints) -> Mask:
    values = tally(tile)
    return np.asarray(values.sizes > _FEW_VALUED * values.total(values.counts))


def _classical(fit: Fit, sign: int) -> Floats:
    pvalues = f_tail(fit.f(), fit.df_effect, fit.df_residual)
    return one_sided(pvalues, fit.slope * sign) if sign else pvalues


def _least(study: Study, sign: int, present: Floats) -> Floats:
    """Return `least_own_pvalue` for features that have values where `present` is 1."""
    target, sides = study.target, 1 if sign else 2
    levels = np.unique(target.values, return_inverse=True)[1]
    if present.shape[1] == 1:
        counts = np.bincount(levels, present[:, 0])[:, np.newaxis]
    else:
        counts = sparse_indicators(levels, int(levels.max()) + 1).T @ present
    n = counts.sum(axis=0)
    if study.adjusted:  # each term uses up a row, and among several classes so does each stratum
        strata = study.design.n_strata - 1 if target.n_classes > 2 else 0
        used = np.minimum((study.design.covariate_basis.rank + strata) / n, 1)
        counts, n = counts * (1 - used), n * (1 - used)
    if target.n_classes > 2:  # a feature may set one class apart, and leave the others mixed
        sides, typical = 2 * ONE_CLASS_PRICE * target.n_classes, np.median(counts, axis=0)
        counts = np.array([typical, n - typical])
    log_count = special.gammaln(n + 1) - special.gammaln(counts + 1).sum(axis=0)
    if study.strata is not None:
        log_count = np.minimum(log_count, log_arrangements(study) * present.mean(axis=0))
    return np.asarray(np.minimum(sides * np.exp(-log_count), 1))


def _describe(study: Study, sign: int, columns: Ints) -> _Traits:
    """Sort the features into pools, by their own values alone."""
    frame = study.on(Matrix(study.X.shape), Workers())

    def describe(tile: Floats, _: Ints) -> Floats:
        sizes, present = tally(tile).sizes_at(_NEAR_TIE), 1.0 * ~np.isnan(tile)
        n = present.sum(axis=0)
        left = frame.design.residuals(fill_gaps(tile, frame.design))
        skewed = ~Shape.of_values(left, present).looks_normal(n)
        pool = np.select(
            [sizes <= np.maximum(_FEW_VALUED * n, _FEW_VALUES), sizes <= _TIED * n, skewed],
            [0, 1, 2],
            3,
        )
        least = _least(frame, sign, present[:, :1] if present.all() else present)
        reach = np.where(pool == 2, _REACH_IF_SKEWED, _REACH) * least
        return np.array([pool, np.minimum(reach, 1)])

    return _Traits(*np.hstack(study.X.map_columns(describe, study.workers, columns, label="")))


def _pool(
    study: Study, sign: int, pool: Ints, which: Mask, factors: Floats, inflation: Floats
) -> Floats:
    """Return the share of the pool's permuted statistics that reach those of `which` features."""
    shares = []
    n_resamples = min(max(_STATISTICS // len(pool), _LEAST_RESAMPLES), _MOST_RESAMPLES)
    # Permuting residuals is right where covariates matter, but blurs a lumpy feature's shape.
    # Permuting the values is right where they do not, so the larger share counts.
    for residuals in (True,) if study.covariates is None else (True, False):
        statistic = _Filled(study.design, sign, factors=factors, residuals=residuals)
        null = JointNull(study, statistic, pool, n_resamples, seed=0)
        # Permutations that restate the observed design would fill the pool with the real effects.
        new = [~_restates(study.design, batch, sign) for batch in null.permutations]
        n_new = sum(int(batch.sum()) for batch in new)
        n_observed = null.permutations.size + 1 - n_new
        hits = null.exceedances((null.observed / np.sqrt(inflation[pool]))[which], new)
        shares.append((hits + n_observed) / (n_new * len(pool) + n_observed))
    return np.asarray(np.max(shares, axis=0))


@dataclass(kw_only=True)
class _Filled(Projection):
    """The correlation times a factor. A gap counts as the mean, so all columns permute alike."""

    factors: Floats
    residuals: bool
    takes_gaps: ClassVar[bool] = True

    def _to_permute(self, x: Floats, design: Design) -> Floats:
        return design.residuals(x) if self.residuals else design.centre(x)

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        correlations = super().bind(fill_gaps(x, self.design), rows, columns)
        factors = self.factors[columns].astype(self.dtype)

        def statistics(batch: Ints) -> Floats:
            r = correlations(batch)
            r *= factors
            return r

        return statistics


def _restates(design: Design, batch: Ints, sign: int) -> Mask:
    """Say which permutations test the observed contrast, as swapping two equal classes does."""
    if sign and design.direction is not None:
        return np.asarray(design.direction[batch, 0] @ design.direction[:, 0] > 1 - TIE)
    # A blend of all the contrasts stays among them only if each does.
    blend = np.random.default_rng(0).normal(size=(design.basis.rank, 1))
    unit = design.basis.combine(blend / np.linalg.norm(blend))
    return np.asarray(design.basis.explained(unit, batch)[:, 0] > 1 - TIE)
