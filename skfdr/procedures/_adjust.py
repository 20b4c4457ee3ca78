"""`adjust_pvalues`: the one place that sorts, unsorts and sets NaN aside."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfdr._typing import Floats
from skfdr.procedures._base import Procedure
from skfdr.procedures._checks import (
    by_label,
    check_pvalues,
    check_weights,
    require_weighted,
    with_index_of,
)
from skfdr.procedures._table import get_procedure


def adjust_pvalues(
    pvalues: ArrayLike,
    method: str | Procedure = "bh",
    *,
    weights: ArrayLike | None = None,
    n_tests: int | None = None,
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
    weights : array-like of shape (n_pvalues,), optional
        Prior weights, in any unit, that do not depend on the null p-values. A higher weight makes
        rejection easier, and 0 rules it out. Two Series are matched by label.
    n_tests : int, optional
        The size of the family, if `pvalues` holds only part of it. The others count as 1.

    Returns
    -------
    adjusted : ndarray or Series of shape (n_pvalues,)
        The smallest level at which each hypothesis is rejected. A Series gives a Series.

    See Also
    --------
    FDRSelector : Tests features, and adjusts their p-values.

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
    if weights is not None:
        require_weighted(procedure)
        if isinstance(weights, pd.Series) and isinstance(pvalues, pd.Series):
            weights = by_label(weights, pvalues.index, "weights", "the p-values")
        w = check_weights(weights, p, "weights")
        # A weight of 0 is never rejected, as is a p-value of 1 with next to no weight.
        p, w = np.where(w == 0, 1, p), np.maximum(w, 1e-280)
    if n_given:
        order = np.argsort(p if weights is None else p / w)[:n_given]  # NaN sorts last
        if weights is None:
            levels = procedure.adjust_sorted(p[order], m)
        else:
            levels = procedure.adjust_weighted(p[order], w[order], m)
        adjusted[order] = finish(levels)
    return with_index_of(pvalues, adjusted)


def _family_size(n_tests: object, n_given: int) -> int:
    if n_tests is None:
        return n_given
    if isinstance(n_tests, bool) or not isinstance(n_tests, Integral) or int(n_tests) < n_given:
        raise ValueError(
            f"n_tests must be an integer no smaller than the {n_given} p-values given; "
            f"got {n_tests!r}."
        )
    return int(n_tests)


def finish(levels: Floats) -> Floats:
    """Cap at 1, and move values that are within rounding error of a short decimal onto it.

    A p-value on its bound must be rejected, but ``p * m / i`` can land just above the level.
    """
    capped = np.minimum(levels, 1.0)
    for start in range(0, len(capped), 2**14):  # in pieces that stay in the cache
        piece = capped[start : start + 2**14]
        decimal = np.round(piece, 12)
        np.copyto(piece, decimal, where=np.abs(piece - decimal) <= 1e-15 * decimal)
    return capped
