"""From named covariates to a design that leaves something to test, and curves in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import betainc

from skfdr._limits import COVARIATE_LEVELS, COVARIATE_TERMS
from skfdr._matrices import MOST_DENSE_LEVELS, Averaging, Terms, indicators, to_dense
from skfdr._study._adjustment import Adjustment
from skfdr._study._design import Design
from skfdr._study._fit import ROUNDING
from skfdr._study._outcome import numeric_covariates
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints
from skfdr.exceptions import InputWarning, listed, warn

_ROWS_PER_TERM = 15  # so that all the curves together cost a fifteenth of the degrees of freedom
_MOST_TERMS = 8  # for one covariate
_HEAP = 0.1  # the share of rows from which one value may be a state of its own, as 0 pack-years is
_RELATED = 0.2  # the p-value that screens for confounders (Maldonado and Greenland 1993)
_NOTHING_LEFT = 1e-10  # as a share of a sum of squares


class Covariate(NamedTuple):
    """One column of `covariates`: its numbers, or an indicator for each of its categories."""

    name: str
    terms: Terms


def make_design(
    target: Target,
    covariates: list[Covariate],
    strata: Ints | None = None,
    averaging: Averaging | None = None,
    *,
    check: bool = True,
) -> Design:
    """Return the design. `check` refuses one that leaves nothing to test.

    The covariates have the user's rows. With `averaging`, the target and strata have the means'.
    """
    by_row = []
    if averaging is not None:
        by_row = [x for covariate in covariates for x in numeric_covariates(covariate.terms)]
        covariates = [c._replace(terms=averaging.of_terms(c.terms)) for c in covariates]
    if check and (covariates or strata is not None or averaging is not None):
        _check_design(target, covariates, strata)
    adjustment = _stack(len(target.values), covariates, strata)
    return Design(target, adjustment, averaging, row_covariates=tuple(by_row))


def _stack(n_samples: int, covariates: list[Covariate], strata: Ints | None) -> Adjustment:
    """Put the terms side by side.

    Where there are no strata, the largest of the categories with many levels makes them: that is
    the same model, and costs only a mean for each level.
    """
    dense = [c.terms for c in covariates if isinstance(c.terms, np.ndarray)]
    large = [c.terms for c in covariates if not isinstance(c.terms, np.ndarray)]
    large.sort(key=lambda terms: terms.shape[1])
    if strata is None and large and large[-1].nnz == large[-1].shape[0]:
        strata = large.pop().indices.astype(np.intp)
    COVARIATE_TERMS.check(sum(terms.shape[1] for terms in dense), "covariates")
    COVARIATE_LEVELS.check(sum(terms.shape[1] for terms in large), "covariates")
    if large:
        return Adjustment.of(n_samples, sparse.csr_array(sparse.hstack([*dense, *large])), strata)
    return Adjustment.of(n_samples, np.hstack(dense) if dense else None, strata)


def _check_design(target: Target, covariates: list[Covariate], strata: Ints | None) -> None:
    """Refuse a design that leaves nothing to test, naming the covariates to blame."""

    def terms_left(kept: list[Covariate]) -> int:
        return Design(target, _stack(len(target.values), kept, strata)).df_effect

    design = Design(target, _stack(len(target.values), covariates, strata))
    left = design.df_effect
    if left < design.tested.shape[1] and left < terms_left([]):
        culprits = covariates
        for covariate in covariates:
            others = [other for other in culprits if other is not covariate]
            if terms_left(others) == left:
                culprits = others
        names = " and ".join(covariate.name for covariate in culprits)
        if not left and any(c.terms.shape[1] == len(target.values) for c in culprits):
            raise ValueError(
                f"Every sample has its own level of {names}, which leaves nothing to compare. "
                "Remove it from covariates, or pass it as numbers if it is a measurement."
            )
        if not left:
            raise ValueError(
                f"The target is determined by {names}, so no feature's effect can be told apart "
                "from that. Remove it from covariates only if it cannot affect the features."
            )
        warn(
            f"Some classes are determined by {names}, and cannot be compared"
            f"{_lost(target, design)}.",
            InputWarning,
        )
    if design.df_residual < 1:
        raise ValueError(
            f"{len(target.values)} independent samples (rows, or groups if the target is constant "
            "within them) leave no degrees of freedom beside the target, covariates and groups. "
            "Use more samples or fewer covariates."
        )


def _lost(target: Target, design: Design) -> str:
    """Name the classes that the strata and covariates single out."""
    if target.n_classes > MOST_DENSE_LEVELS:
        return ""
    residuals = design.adjustment.residuals(to_dense(indicators(target.values, target.n_classes)))
    determined = np.abs(residuals).max(axis=0) < np.sqrt(ROUNDING)
    lost = [repr(target.labels[k]) for k in np.flatnonzero(determined)]
    return f": {listed(lost)}" if lost else ""


# Curves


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


def natural_splines(x: Floats, knots: Floats) -> Floats:
    """Return a natural cubic spline for each knot, which is 1 there and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return np.asarray(splines(np.clip(x, knots[0], knots[-1])))
