"""In a small sample, the default also makes the moderated test, as a pooled permutation test.

The scale does not depend on the arrangement, and the weight is nearly the same for all features. So
the p-values are valid on average over the features, whatever their units and shapes.
`benchmarks/small_samples.py` measures what the constants below give.
"""

from functools import partial

import numpy as np

from skfdr._calibration import (
    MOST_HELD,
    SIDE,
    USUAL_LEVEL,
    Calibrator,
    Held,
    Shrinkage,
    can_pool,
    cauchy,
    f_tail,
    held,
    one_sided,
    shared_pvalues,
)
from skfdr._matrices import Mapped, Matrix, to_dense
from skfdr._study import Study, fill_gaps
from skfdr._typing import Floats, Ints
from skfdr.procedures import adjust_pvalues
from skfdr.resampling import unit_length
from skfdr.scores._adaptive import Adaptive
from skfdr.scores._grounds import Clue
from skfdr.scores._moderated import pool_factors, posterior_variance
from skfdr.scores._result import Result, leading
from skfdr.scores._scale import Logarithmic, likeliest_scale

_MOST_WEIGHT = 0.9  # the rest finds what the other features say nothing about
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


def _weight(study: Study, sign: int, n_tested: int) -> float:
    """Return how much the moderated test counts."""
    if study.X.shape[0] > MOST_HELD or study.target.kind == "survival":
        return 0.0
    # Squared, since a little weight already brings much of the gain.
    weight = _MOST_WEIGHT * np.interp(study.design.df_residual, _FADES_WITH_DF, [1, 0]) ** 2
    weight *= np.interp(n_tested, _GROWS_WITH_FEATURES, [0, 1])
    if study.target.kind == "continuous":
        weight *= _FOR_AN_AMOUNT
    return float(weight) if weight and can_pool(study, sign) else 0.0


def with_borrowed_strength(
    result: Result, calibrator: Calibrator, study: Study, plan: Adaptive
) -> Result:
    """Join the moderated test with the `result` of the plan's own comparisons."""
    tested = np.flatnonzero(~np.isnan(result.pvalues))
    weight = _weight(study, calibrator.sign, len(tested))
    if not weight:
        return result
    moderated, sides, least = _moderated(calibrator, study, plan, tested)
    least = min(least / weight, result.least_pvalue / (1 - weight))
    pvalues = np.array([result.pvalues, moderated])
    adapted = _adapted(weight, *pvalues)
    leads = moderated / adapted < result.pvalues / (1 - adapted)
    result = result.noting(
        evidence=np.where(leads, Clue.MODERATED, result.grounds["evidence"]),
        side=np.where(leads, sides, result.grounds["side"]),
    )
    joined = cauchy(pvalues, np.array([1 - adapted, adapted]))
    return result._replace(pvalues=joined, least_pvalue=least)


def _adapted(weight: float, plain: Floats, moderated: Floats) -> Floats:
    """Lower the weight toward the moderated test's share in what either test discovers.

    It misses real features whose unit is smaller than the others'. No feature has a say in its own
    weight, which would let it pick the better of its two p-values.
    """
    shares = weight * plain / (weight * plain + (1 - weight) * moderated)
    found = (adjust_pvalues(np.fmin(plain, moderated)) <= USUAL_LEVEL) & ~np.isnan(shares)
    shares = np.where(found, shares, 0)
    total = _PRIOR_DISCOVERIES * weight + shares.sum() - shares
    return np.asarray(np.minimum(total / (_PRIOR_DISCOVERIES + found.sum() - found), weight))


def _moderated(
    calibrator: Calibrator, study: Study, plan: Adaptive, tested: Ints
) -> tuple[Floats, Ints, float]:
    """Return the p-values, their sides, and the least that they could be."""
    values, sign = study.X.sample(np.arange(study.X.shape[0]), tested), calibrator.sign
    scale = likeliest_scale(values, calibrator.design)
    shares = np.array([*plan.for_scores.values()])[:, np.newaxis]
    pvalues = np.full((len(shares), study.X.shape[1]), np.nan)
    sides, least = np.zeros(pvalues.shape, SIDE), 1.0
    for row, place in enumerate(plan.for_scores):
        form = held(study, calibrator, partial(_on_scale, scale), place, tested)
        shrinkage, sides[row, tested] = _shrinkage(form, sign), form.signs
        pvalues[row, tested], least_here = shared_pvalues(
            form.study, sign, form.inflation, shrinkage
        )
        least = min(least, least_here)
    return cauchy(pvalues, shares), leading(pvalues, shares, sides)[1], least


def _on_scale(scale: Logarithmic | None, rows: Matrix) -> Matrix:
    return rows if scale is None else Mapped(rows, scale)


def _shrinkage(form: Held, sign: int) -> Shrinkage:
    """Return the factors for the pool, and the p-values that hold for normal features."""
    fit, r = form.fit, form.r
    means = np.clip(fit.mean, *np.nanquantile(fit.mean, _TREND_WITHIN, method="lower"))
    variance, df = posterior_variance(fit._replace(mean=means), trend=True)
    factors, total = pool_factors(fit, variance, df), fit.explained + fit.residual
    # Features that move together share the error of their variances (Satterthwaite 1946).
    shared = _mean_squared_correlation(form.study)
    df = 1 / ((1 - shared) / df + shared / fit.df_residual)
    pvalues = f_tail(r * r * total / fit.df_effect / variance, fit.df_effect, df)
    return Shrinkage(factors, one_sided(pvalues, r * sign) if sign else pvalues)


def _mean_squared_correlation(study: Study) -> float:
    """Return that of the pairs of features, beyond what chance gives."""
    x, design = to_dense(study.X.read(np.arange(study.X.shape[1]))), study.design
    unit = unit_length(design.residuals(fill_gaps(x, design)))
    by_chance = 1 / (design.df_residual + design.df_effect)
    found = np.square(unit @ unit.T / x.shape[1]).sum()
    return float(np.clip((found - by_chance) / (1 - by_chance), 0, 1))
