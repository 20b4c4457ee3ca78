"""From named covariates to a design that leaves something to test."""

import numpy as np
from scipy import sparse

from skfdr._limits import COVARIATE_LEVELS, COVARIATE_TERMS
from skfdr._matrices import MOST_DENSE_LEVELS, Averaging, indicators, to_dense
from skfdr._study._adjustment import Adjustment
from skfdr._study._design import Covariate, Design
from skfdr._study._fit import ROUNDING
from skfdr._study._target import Target
from skfdr._typing import Ints
from skfdr.exceptions import InputWarning, listed, warn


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
    by_row = tuple(covariates)
    if averaging is not None:
        covariates = [covariate.averaged(averaging) for covariate in covariates]
    if check and (covariates or strata is not None or averaging is not None):
        _check_design(target, covariates, strata)
    adjustment = _stack(len(target.values), covariates, strata)
    return Design(target, adjustment, averaging, covariates=by_row)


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
