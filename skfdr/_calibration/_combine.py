"""Step 7: one p-value from several tests of a feature."""

import numpy as np
from scipy import special

from skfdr._kernels import cauchy_rule
from skfdr._typing import Floats

# A p-value of 1 would send the sum to minus infinity, and so veto the other tests.
_CAP = 0.9


def cauchy(pvalues: Floats, weights: Floats) -> Floats:
    """Join rows of any dependence by Cauchy's rule (Liu and Xie 2020). NaN is left out."""
    # The cap must not take the result below the best test's own p-value, which a lone test keeps.
    weights = np.broadcast_to(np.asarray(weights, np.float64), pvalues.shape)
    return cauchy_rule(np.asarray(pvalues, np.float64), weights, _CAP)


def lancaster(pvalues: Floats, weights: Floats) -> Floats:
    """Join independent rows by Fisher's rule, with weights (Lancaster 1961). NaN is left out."""
    df = np.where(np.isnan(pvalues), 0, 2 * len(pvalues) * weights)
    chi_squared = np.where(df > 0, special.chdtri(df, pvalues), 0).sum(axis=0)
    return np.where(df.any(axis=0), special.chdtrc(df.sum(axis=0), chi_squared), np.nan)
