"""Checks of the p-values that users pass."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfdr._typing import Floats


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
        numbers = pd.to_numeric(given, errors="coerce")
        real = numbers.dtype.kind in "fiu"
        p = numbers.to_numpy(np.float64, na_value=np.nan) if real else np.full(len(given), np.nan)
        bad = given.notna().to_numpy() & ~((p >= 0) & (p <= 1))
    if bad.any():
        at = int(bad.argmax())
        label = f" ({pvalues.index[at]!r})" if isinstance(pvalues, pd.Series) else ""
        raise ValueError(
            f"p-values must be numbers from 0 to 1, or NaN; got {values[at]} "
            f"at position {at}{label}."
        )
    return np.asarray(p)


def sorted_pvalues(pvalues: ArrayLike) -> Floats:
    """Return the checked p-values in ascending order, without the NaN."""
    p = check_pvalues(pvalues)
    return np.sort(p[~np.isnan(p)])


def like(pvalues: ArrayLike, values: Floats) -> Any:
    """Return `values` as a Series if that is how the p-values came."""
    if isinstance(pvalues, pd.Series):
        return pd.Series(values, index=pvalues.index, name=pvalues.name)
    return values
