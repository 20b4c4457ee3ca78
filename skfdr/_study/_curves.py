"""Curves in the numeric covariates, which need not act in a straight line."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import betainc

from skfdr._matrices import to_dense
from skfdr._study._design import Design
from skfdr._study._outcome import numeric_covariates
from skfdr._typing import Floats

_ROWS_PER_TERM = 15  # so that all the curves together cost a fifteenth of the degrees of freedom
_MOST_TERMS = 8  # for one covariate
_HEAP = 0.1  # the share of rows from which one value may be a state of its own, as 0 pack-years is
_RELATED = 0.2  # the p-value that screens for confounders (Maldonado and Greenland 1993)
_NOTHING_LEFT = 1e-10  # as a share of a sum of squares


def natural_splines(x: Floats, knots: Floats) -> Floats:
    """Return a natural cubic spline for each knot, which is 1 there and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return np.asarray(splines(np.clip(x, knots[0], knots[-1])))


def with_curves(design: Design) -> Design:
    """Add splines of the numeric covariates, as many as the sample can spare.

    The bias that a curve leaves grows with the sample, so their number does too. A jump, or a bend
    that the sample cannot spare, is added only where it could pass for the target.
    """
    if design.averaging is None:
        numbers = numeric_covariates(design.adjustment.covariates)
    else:
        numbers = list(design.row_covariates)
    if not numbers:
        return design
    df = design.df_residual
    count = min(df // _ROWS_PER_TERM // len(numbers), round(df**0.25), _MOST_TERMS)
    doubtful = [_jump(x) for x in numbers]
    if count < 1:
        doubtful += [_curve(x, 1) for x in numbers]
    else:
        design = _with_terms(design, _by_sample(design, [_curve(x, count) for x in numbers]))
    return _with_terms(design, _confounders(design, _by_sample(design, doubtful)))


def _by_sample(design: Design, terms: list[Floats]) -> Floats:
    """Average the terms where samples are means: a curve's mean is not the curve of the mean."""
    by_row = np.hstack(terms)
    return by_row if design.averaging is None else to_dense(design.averaging.of_terms(by_row))


def _with_terms(design: Design, terms: Floats) -> Design:
    if not terms.shape[1]:
        return design
    covariates = design.adjustment.covariates
    if isinstance(covariates, np.ndarray):
        covariates = np.hstack([covariates, terms])
    else:
        covariates = sparse.csr_array(sparse.hstack([covariates, terms]))
    return replace(design, adjustment=replace(design.adjustment, covariates=covariates))


def _confounders(design: Design, terms: Floats) -> Floats:
    """Return the terms that an F test relates to the target. The features have no say in this."""
    room = design.df_residual // 2  # the other half is needed to measure the noise
    if not terms.shape[1] or room < 1:
        return terms[:, :0]
    left = design.adjustment.residuals(terms)
    total = np.square(left).sum(axis=0)
    unexplained = np.square(left - design.explained(left)).sum(axis=0)
    # A term with nothing unexplained is in the model already, or is the target itself.
    new = np.flatnonzero(unexplained > _NOTHING_LEFT * np.square(terms).sum(axis=0))
    pvalues = betainc(design.df_residual / 2, design.df_effect / 2, unexplained[new] / total[new])
    closest = np.argsort(pvalues)[: min((pvalues < _RELATED).sum(), room)]
    return terms[:, new[closest]]


def _jump(x: Floats) -> Floats:
    """Return a term for the commonest value of `x`, or no term if few rows share it."""
    values, counts = np.unique(x, return_counts=True)
    if counts.max() <= max(_HEAP * len(x), 1):
        return np.empty((len(x), 0))
    return np.asarray(x[:, np.newaxis] == values[counts.argmax()], dtype=float)


def _curve(x: Floats, count: int) -> Floats:
    """Return up to `count` terms to go with a straight line in `x`."""
    distinct = np.unique(x)  # so that the knots do not all fall on a common value, such as 0
    knots = np.quantile(distinct, np.linspace(0, 1, min(count + 2, len(distinct))))
    return natural_splines(x, knots)[:, 1:-1]  # the ends are in the straight line
