"""The tails that hold for normal data, and rules that combine several p-values into one."""

import numpy as np
from scipy import special

from skfdr._typing import Floats, Ints

NEGLIGIBLE_PVALUE = 1e-9
"""A test that can give p-values this small is not limited by its resolution in any study."""

# Hill's series is right to ten digits from so many degrees of freedom, and up to this t^2 / df.
_HILL_LEAST_DF = 50
_HILL_LARGEST_RATIO = 0.2
# A p-value of 1 would send Cauchy's sum to minus infinity, and so veto the other tests.
_CAUCHY_CAP = 0.9


def f_tail(f: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the upper tail of the F distribution, whose `df2` may be infinite."""
    by_series = (df1 == 1) & (df2 >= _HILL_LEAST_DF) & (f <= _HILL_LARGEST_RATIO * df2)
    by_series &= np.isfinite(df2)
    if by_series.all():
        return _student_tail(f, df2)
    tails, rest = np.empty(len(f)), ~by_series
    if by_series.any():
        tails[by_series] = _student_tail(f[by_series], df2[by_series])
    tails[rest] = special.fdtrc(df1[rest], df2[rest], f[rest])
    limit = np.isinf(df2)
    tails[limit] = special.chdtrc(df1[limit], df1[limit] * f[limit])
    tails[np.isinf(f)] = 0
    return tails


def _student_tail(t_squared: Floats, df: Floats) -> Floats:
    """Return the two-sided tail of t by Hill's (1970) series, which is much faster than SciPy."""
    a = df - 0.5
    b = 48 * a * a
    y = a * np.log1p(t_squared / df)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3
    return np.asarray(special.erfc((series / b + 1) * np.sqrt(y / 2)))


def far_score(share: Floats, n: Floats | int, df: Floats | Ints | int) -> Floats:
    """Estimate -log10(p) where p is too small for a float, by the likelihood ratio of normal data.

    The target explains this `share` of the variance of `n` values, with `df` degrees of freedom.
    """
    return chi_squared_score(-n * np.log(np.maximum(1 - share, np.finfo(float).eps)), df)


def chi_squared_score(chi_squared: Floats, df: Floats | Ints | int) -> Floats:
    """Return -log10 of a far tail of chi-squared, from the first term of its continued fraction."""
    a, x = df / 2, chi_squared / 2
    log_tail = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a)
    return np.asarray(-log_tail / np.log(10))


def one_sided(pvalues: Floats, effects: Floats) -> Floats:
    """Turn two-sided p-values of a symmetric statistic into those for a positive effect."""
    return np.where(effects > 0, pvalues / 2, 1 - pvalues / 2)


def in_any_direction(tail: Floats, df1: Floats, df2: Floats) -> Floats:
    """Allow for having looked in the best direction, as Scheffé's (1953) method does.

    The tail along that direction is turned into the correlation that has it on normal data, and
    that correlation is referred to F. With one degree of freedom this doubles the tail.
    """
    pvalues = np.minimum(2 * tail, 1)
    several = df1 > 1
    df1, df2 = df1[several], df2[several]
    unexplained = special.betaincinv((df1 + df2 - 1) / 2, 0.5, pvalues[several])
    pvalues[several] = special.betainc(df2 / 2, df1 / 2, unexplained)
    return pvalues


# Each rule takes a row of p-values for each test, and weights that broadcast against those rows.
# A test that has the p-value NaN is left out.


def cauchy_combination(pvalues: Floats, weights: Floats) -> Floats:
    """Combine tests of any dependence by Cauchy's rule (Liu and Xie 2020)."""
    used = (weights > 0) & ~np.isnan(pvalues)
    smallest = np.fmin.reduce(np.where(used, pvalues, np.nan))
    several = np.flatnonzero(used.sum(axis=0) > 1)

    weights = np.where(used, weights, 0)[:, several]
    with np.errstate(all="ignore"):  # a p-value of 0 has an infinite deviate
        deviates = weights / np.tan(np.pi * np.fmin(pvalues[:, several], _CAUCHY_CAP))
    total = deviates.sum(axis=0, where=weights > 0)
    combined = smallest.copy()
    # The cap must not take the result below the best test's own p-value.
    combined[several] = np.fmax(np.arctan2(weights.sum(axis=0), total) / np.pi, smallest[several])
    return np.asarray(combined)


def lancaster_combination(pvalues: Floats, weights: Floats) -> Floats:
    """Combine independent tests by Fisher's rule, with weights (Lancaster 1961)."""
    df = np.where(np.isnan(pvalues), 0, 2 * len(pvalues) * weights)
    chi_squared = np.where(df > 0, special.chdtri(df, pvalues), 0).sum(axis=0)
    return np.where(df.any(axis=0), special.chdtrc(df.sum(axis=0), chi_squared), np.nan)


def bonferroni_combination(pvalues: Floats, weights: Floats) -> Floats:
    """Combine tests by Bonferroni's rule, with weights. This holds for adjusted p-values too."""
    shares = weights / weights.sum(axis=0)
    return np.asarray(np.minimum(np.fmin.reduce(pvalues / shares), 1))
