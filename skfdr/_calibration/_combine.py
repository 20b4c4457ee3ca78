"""Step 7: one p-value from several tests of a feature."""

import numpy as np
from scipy import special

from skfdr._typing import Floats

# A p-value of 1 would send the sum to minus infinity, and so veto the other tests.
_CAP = 0.9


def cauchy(pvalues: Floats, weights: Floats) -> Floats:
    """Join rows of any dependence by Cauchy's rule (Liu and Xie 2020). NaN is left out."""
    used = (weights > 0) & ~np.isnan(pvalues)
    # The cap must not take the result below the best test's own p-value, which a lone test keeps.
    best = np.fmin.reduce(np.where(used, pvalues, np.nan))
    weight, terms = np.zeros((2, pvalues.shape[1]))
    for row in np.flatnonzero(used.any(axis=1)):
        own = np.where(used[row], weights[row], 0)
        weight += own
        terms += np.where(used[row], own / np.tan(np.pi * np.minimum(pvalues[row], _CAP)), 0)
    return np.where(used.sum(axis=0) > 1, np.fmax(best, np.arctan2(weight, terms) / np.pi), best)


def lancaster(pvalues: Floats, weights: Floats) -> Floats:
    """Join independent rows by Fisher's rule, with weights (Lancaster 1961). NaN is left out."""
    df = np.where(np.isnan(pvalues), 0, 2 * len(pvalues) * weights)
    chi_squared = np.where(df > 0, special.chdtri(df, pvalues), 0).sum(axis=0)
    return np.where(df.any(axis=0), special.chdtrc(df.sum(axis=0), chi_squared), np.nan)
