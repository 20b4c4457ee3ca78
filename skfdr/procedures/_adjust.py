"""`adjust_pvalues`, which alone sorts, unsorts and sets NaN aside, and the checks of its input."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfdr._typing import Floats
from skfdr.procedures._base import PROCEDURES, Procedure, get_procedure

_LEAST_WEIGHT = 1e-280  # stands for 0, and keeps m * p / weight finite
_CACHED = 2**14  # values that stay in the cache while they are rounded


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
        p, w = np.where(w == 0, 1, p), np.maximum(w, _LEAST_WEIGHT)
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
    for start in range(0, len(capped), _CACHED):
        piece = capped[start : start + _CACHED]
        decimal = np.round(piece, 12)
        np.copyto(piece, decimal, where=np.abs(piece - decimal) <= 1e-15 * decimal)
    return capped


def check_pvalues(pvalues: ArrayLike) -> Floats:
    """Return a float64 vector in [0, 1], with NaN for what is missing. It may be a view."""
    values: Any = np.ma.asanyarray(pvalues)
    if values.ndim != 1:
        raise ValueError(
            f"pvalues must be one-dimensional; got shape {values.shape}. "
            "If they form one family of tests, flatten them with numpy.ravel."
        )
    if values.dtype.kind in "fiu":
        p = values.astype(np.float64, copy=False).filled(np.nan)
        bad = (p < 0) | (p > 1)
    else:
        given = pd.Series(values.astype(object))
        p = np.array([_as_float(value) for value in given], np.float64)
        bad = given.notna().to_numpy() & ~((p >= 0) & (p <= 1))
    if bad.any():
        at = int(bad.argmax())
        label = f" ({pvalues.index[at]!r})" if isinstance(pvalues, pd.Series) else ""
        raise ValueError(
            f"p-values must be numbers from 0 to 1, or NaN; got {values[at]} "
            f"at position {at}{label}."
        )
    return np.asarray(p)


def _as_float(value: Any) -> float:
    """Return a real number or its text as a float, and anything else as NaN."""
    if isinstance(value, bool | np.bool_ | np.complexfloating):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def sorted_pvalues(pvalues: ArrayLike) -> Floats:
    """Return the checked p-values in ascending order, without the NaN."""
    p = check_pvalues(pvalues)
    return np.sort(p[~np.isnan(p)])


def with_index_of(pvalues: ArrayLike, values: Floats) -> Any:
    """Return `values` as a Series if that is how the p-values came."""
    if isinstance(pvalues, pd.Series):
        return pd.Series(values, index=pvalues.index, name=pvalues.name)
    return values


def require_weighted(procedure: Procedure) -> None:
    """Refuse a procedure that has no weighted form."""
    if not procedure.weighted:
        names = ", ".join(repr(name) for name, cls in PROCEDURES.items() if cls.weighted)
        raise ValueError(f"method={procedure.name!r} takes no weights. These do: {names}.")


def by_label(weights: pd.Series, labels: pd.Index, name: str, owner: str) -> Floats:
    """Put the weights in the order of `labels`, all of which they must have, once."""
    if not weights.index.equals(labels):
        absent = labels[~labels.isin(weights.index)].tolist()
        repeated = weights.index[weights.index.duplicated()].tolist()
        if absent or repeated:
            raise ValueError(
                f"{name} is a Series, so it is matched by label with {owner}, but it "
                f"{'lacks' if absent else 'repeats'} {(absent or repeated)[0]!r}. "
                "To match by position, pass an array."
            )
        weights = weights.reindex(labels)
    return np.asarray(weights.to_numpy(np.float64, na_value=np.nan))


def check_weights(weights: ArrayLike, p: Floats, name: str) -> Floats:
    """Return weights that average 1 over the p-values that are not NaN, and are NaN elsewhere."""
    values, tested = np.asarray(weights, dtype=np.float64), ~np.isnan(p)
    if values.shape != p.shape:
        raise ValueError(
            f"{name} must hold {len(p)} values, one per test; got shape {values.shape}."
        )
    bad = tested & ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise ValueError(
            f"{name} must be finite and not negative; got {values[bad][0]} "
            f"at position {bad.argmax()}."
        )
    values = np.where(tested, values, np.nan)
    if not tested.any():
        return values
    if not values[tested].any():
        raise ValueError(f"{name} are all zero, so nothing could be rejected.")
    values /= values[tested].max()
    return np.asarray(values / values[tested].mean())
