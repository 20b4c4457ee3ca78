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
    joined = np.fmin.reduce(np.where(used, pvalues, np.nan))
    several = used.sum(axis=0) > 1
    weights, pvalues = (weights * used)[:, several], np.fmin(pvalues[:, several], _CAP)
    terms = np.divide(weights, np.tan(np.pi * pvalues), where=weights > 0, out=0 * pvalues)
    cauchys = np.arctan2(weights.sum(axis=0), terms.sum(axis=0)) / np.pi
    joined[several] = np.fmax(joined[several], cauchys)
    return np.asarray(joined)


def lancaster(pvalues: Floats, weights: Floats) -> Floats:
    """Join independent rows by Fisher's rule, with weights (Lancaster 1961). NaN is left out."""
    df = np.where(np.isnan(pvalues), 0, 2 * len(pvalues) * weights)
    chi_squared = np.where(df > 0, special.chdtri(df, pvalues), 0).sum(axis=0)
    return np.where(df.any(axis=0), special.chdtrc(df.sum(axis=0), chi_squared), np.nan)
