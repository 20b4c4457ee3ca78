"""`adjust_pvalues`: the one place that sorts, unsorts and sets NaN aside."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skfdr._typing import Floats
from skfdr.procedures._base import Procedure
from skfdr.procedures._checks import check_pvalues, like
from skfdr.procedures._table import get_procedure


def adjust_pvalues(
    pvalues: ArrayLike, method: str | Procedure = "bh", *, n_tests: int | None = None
) -> Any:
    """Adjust p-values for multiple testing.

    Rejecting where the result is at most ``alpha`` bounds the method's error rate by ``alpha``,
    provided that the p-values are valid and depend on each other no more than the method allows.

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        Values in [0, 1]. NaN keeps its place and does not count as a test.
    method : str or Procedure, default="bh"
        The procedure, in any letter case.
    n_tests : int, optional
        The size of the family, if `pvalues` holds only part of it. The others count as 1.

    Returns
    -------
    adjusted : ndarray or Series of shape (n_pvalues,)
        The smallest level at which each hypothesis is rejected. A Series gives a Series.

    Examples
    --------
    >>> from skfdr import adjust_pvalues
    >>> adjust_pvalues([0.001, 0.008, 0.02, 0.04, 0.5]).round(4).tolist()
    [0.005, 0.02, 0.0333, 0.05, 0.5]
    """
    procedure = get_procedure(method)
    if procedure.needs_data:
        raise ValueError(
            f"method={procedure.name!r} needs X as well as the p-values. "
            f"Use {procedure.error_rate}Selector(method={procedure.name!r})."
        )
    p = check_pvalues(pvalues)
    n_given = len(p) - int(np.isnan(p).sum())
    m = _family_size(n_tests, n_given)

    adjusted = np.full(len(p), np.nan)
    if n_given:
        order = np.argsort(p)[:n_given]  # NaN sorts last
        adjusted[order] = _undo_rounding(np.minimum(procedure.adjust_sorted(p[order], m), 1.0))
    return like(pvalues, adjusted)


def _family_size(n_tests: object, n_given: int) -> int:
    if n_tests is None:
        return n_given
    if isinstance(n_tests, bool) or not isinstance(n_tests, Integral) or int(n_tests) < n_given:
        raise ValueError(
            f"n_tests must be an integer no smaller than the {n_given} p-values given; "
            f"got {n_tests!r}."
        )
    return int(n_tests)


def _undo_rounding(adjusted: Floats) -> Floats:
    """Move values that are within rounding error of a short decimal onto it.

    A p-value on its bound must be rejected, but ``p * m / i`` can land just above the level.
    """
    decimal = np.round(adjusted, 12)
    return np.where(np.abs(adjusted - decimal) <= 1e-15 * decimal, decimal, adjusted)
