"""The permutation distribution of a correlation, without permuting.

Edgeworth's expansion gives every feature a p-value, and gauges its error. Where the p-value is
small and may be off, a saddlepoint approximation takes its place. No other feature has a say.
`python -m benchmarks.validity oracle` measures the error that is left.
"""

import numpy as np

from skfdr._kernels import corrected_statistics, permutation_tail, sign_flip_tail
from skfdr._matrices import Block, ValueCounts, value_counts
from skfdr._pvalues import f_tail, in_any_direction, one_sided
from skfdr._study import CoxModel, Design, Fit, residual_value_counts
from skfdr._typing import Floats, Ints, Mask

# A correction for several tests looks only at small p-values. A deviate this far above the root of
# its degrees of freedom has a p-value of about 0.02.
_TAIL_DEVIATE = 1.33
# Relative errors of Edgeworth's p-value. The first moves an FDR of 0.05 by 0.0015, and is let pass.
# Up to the second, the rest is added to the p-value, which costs under a hundredth of the power.
_HARMLESS_ERROR, _MOST_ERROR = 0.03, 0.12
MODEL_CHECK_BELOW = 0.05  # above this, the right variance is all that a p-value needs
_COPIES_FOR_MODEL = 3  # of a block, that a score test makes

ONE_CLASS_PRICE = 2  # on the p-value of one class against the rest, for being the second try


def permutation_pvalues(block: Block, fit: Fit, design: Design, sign: int, wanted: Mask) -> Floats:
    """Approximate the permutation test of each `wanted` column's partial correlation.

    `sign` is the direction that counts, or 0 for both. The other columns get NaN.
    """
    samples, model = design.samples(block), design.outcome_model
    r = fit.deflated_correlation()
    if isinstance(model, CoxModel):  # its variance holds even where follow-up depends on a feature
        r_by_model = np.abs(model.deviates(samples)) / np.sqrt(fit.df_residual + 1)
        r = np.copysign(np.fmin(np.abs(r), r_by_model), r)

    pvalues, tail_signs, inaccurate = edgeworth_pvalues(r, fit, design, block.may_have_ties, sign)
    to_redo = np.flatnonzero(inaccurate & wanted)
    for places, x, y in residual_value_counts(samples, to_redo, fit, design):
        pvalues[places] = saddlepoint_pvalues(x, y, r, tail_signs, fit, places, design, sign)
    pvalues[~wanted] = np.nan

    # With covariates or censoring the samples are not exchangeable, so a model of y must agree.
    # There is none without those, or where the samples are too few to fit one.
    if model is not None:
        small = np.flatnonzero(pvalues < MODEL_CHECK_BELOW)
        for places, part in samples.split(small, copies=_COPIES_FOR_MODEL):
            pvalues[places] = np.fmax(pvalues[places], model.score_test(part, design.target, sign))
    return pvalues


def edgeworth_pvalues(
    r: Floats, fit: Fit, design: Design, may_have_ties: Mask, sign: int
) -> tuple[Floats, Floats, Mask]:
    """Work from the skewness and kurtosis of both variables (Pitman 1937).

    Returns the p-values, the sign of the tail that each lies in, and a mask of the p-values that
    are small and may be inaccurate.
    """
    df1, df2 = np.where(fit.total > 0, fit.df_effect, 0), fit.df_residual
    # Sums of tied values may lie on a lattice, which moments do not show. Raw values are not
    # searched for ties, so against classes their small p-values nearly all go to the saddlepoint.
    spacing = np.where(may_have_ties, design.target_spacing, 0)
    # Among three or more classes a correlation is never negative, so only its upper tail counts.
    fixed_sign = sign if design.directed else 1
    limits = _TAIL_DEVIATE, _HARMLESS_ERROR, _MOST_ERROR
    tail_signs, deviates, f, error_factors, inaccurate = corrected_statistics(
        r, df1, df2, fit.x_shape, fit.y_shape, spacing, fixed_sign, not sign, *limits
    )
    pvalues = f_tail(f, df1, df2)
    if sign:
        pvalues = one_sided(pvalues, deviates)
    return np.minimum(pvalues * error_factors, 1), tail_signs, inaccurate > 0


def saddlepoint_pvalues(
    x: ValueCounts,
    y: ValueCounts,
    r: Floats,
    tail_signs: Floats,
    fit: Fit,
    places: Ints,
    design: Design,
    sign: int,
) -> Floats:
    """Test the features at these `places` from the value counts `x` and `y` of the two variables.

    The tail is that of Skovgaard's (1987) formula or, where the arrangements are few, is counted.
    The kernels are in `_kernels/_permutation.pyx`, and the formula in `_kernels/_saddlepoint.pyx`.
    """
    r, tail_signs, df1, df2 = (
        r[places],
        tail_signs[places],
        fit.df_effect[places],
        fit.df_residual[places],
    )
    n = df1 + df2 + 1  # what the residuals are worth in samples: half their number, for pairs
    if design.is_paired:
        tail = sign_flip_tail(x, tail_signs * r, n - 1)
        return np.minimum(tail if sign else 2 * tail, 1)
    if design.directed or sign:
        return permutation_tail(x, y, r, tail_signs, n, two_sided=not sign)

    # Three or more classes, which were given the values that correlate best with the feature.
    pvalues = in_any_direction(permutation_tail(x, y, r, tail_signs, n), df1, df2)
    if design.adjusted:
        return pvalues
    # On normal data that p-value is exact and uses up the level, so a second try is never let
    # below the classical p-value.
    classical = f_tail(r * r / (1 - r * r) * df2 / df1, df1, df2)
    of_one_class = _one_class_pvalues(x, r, fit.class_values[:, places], fit.class_sizes[:, places])
    return np.fmin(pvalues, np.maximum(of_one_class, classical))


def _one_class_pvalues(x: ValueCounts, r: Floats, means: Floats, sizes: Floats) -> Floats:
    """Test the class that stands out most against the rest, with Bonferroni's correction.

    A skewed feature's tail lies along these few directions, so that `in_any_direction` is far too
    cautious for it.
    """
    means, n = np.where(sizes > 0, means, 0), sizes.sum(axis=0)
    standardised = means / np.sqrt((sizes * means**2).sum(axis=0) / n)
    r_of_class = r * standardised * np.sqrt(sizes / (n - sizes))
    best = np.abs(r_of_class).argmax(axis=0), np.arange(len(r))
    in_class = np.tile([[0.0], [1.0]], len(r))
    y = value_counts(in_class, np.array([n - sizes[best], sizes[best]]))
    r_best = r_of_class[best]
    pvalues = permutation_tail(x, y, r_best, np.copysign(1, r_best), n, two_sided=True)
    return np.asarray(ONE_CLASS_PRICE * (sizes > 0).sum(axis=0) * pvalues)
