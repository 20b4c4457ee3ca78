"""Sums over the features of each sample, and over the samples of each feature."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._matrices import with_data
from skfdr._typing import Floats


def feature_means(X: Any) -> Floats:
    """Return the mean of each feature's values that are present; NaN for labels."""
    sums, n_present = _sums(X, axis=0)
    means = pd.Series(sums / np.where(n_present > 0, n_present, np.nan))
    if isinstance(X, pd.DataFrame):
        means = means.set_axis(_numeric(X).columns).reindex(X.columns)
    return np.asarray(means)


def depths(X: Any) -> Floats:
    """Return each sample's total."""
    return _sums(X, axis=1)[0]


def missing_shares(X: Any) -> Floats:
    """Return the share of each sample's values that is missing."""
    if isinstance(X, pd.DataFrame):
        return np.asarray(X.isna().mean(axis=1))
    return 1 - _sums(X, axis=1)[1] / int(X.shape[1])


def _numeric(X: pd.DataFrame) -> pd.DataFrame:
    has_labels = any(dtype == "category" for dtype in set(X.dtypes))
    return X.select_dtypes(exclude="category") if has_labels else X  # which saves a copy


def _sums(X: Any, axis: int) -> tuple[Floats, Floats]:
    """Return the sums of the values that are present, and their numbers."""
    if isinstance(X, pd.DataFrame):
        values = _numeric(X)
        is_plain = all(isinstance(dtype, np.dtype) for dtype in set(values.dtypes))
        values = values.to_numpy(float) if is_plain else values.to_numpy(float, na_value=np.nan)
    else:
        values = X.X
    if not sparse.issparse(values):
        is_present = ~np.isnan(values)
        return np.sum(values, axis, np.float64, where=is_present), is_present.sum(axis)
    n_present = np.full(values.shape[1 - axis], values.shape[axis])
    if (is_missing := np.isnan(values.data)).any():
        n_present -= np.ravel(with_data(values, is_missing).sum(axis=axis))
        values = with_data(values, np.nan_to_num(values.data))
    return np.ravel(values.sum(axis=axis, dtype=np.float64)), n_present
