"""The tails that hold for normal data."""

import numpy as np
from scipy import special

from skfdr._kernels import student_tails
from skfdr._typing import Floats


def f_tail(f: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the upper tail of the F distribution, whose `df2` may be infinite."""
    p = student_tails(*(np.asarray(each, np.float64) for each in (f, df1, df2)))
    if len(rest := np.flatnonzero(np.isnan(p))):
        f, df1, df2 = f[rest], df1[rest], df2[rest]
        tails, limit = special.fdtrc(df1, df2, f), np.isinf(df2)
        tails[limit] = special.chdtrc(df1[limit], (df1 * f)[limit])
        p[rest] = np.where(np.isinf(f), 0, tails)
    return p


def correlation_tail(share: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the chance of a squared correlation of `share` or more."""
    return f_tail(share / (1 - share) * df2 / df1, df1, df2)


def one_sided(pvalues: Floats, along: Floats) -> Floats:
    """Take two-sided p-values of a symmetric statistic to the side on which `along` is positive."""
    return np.where(along > 0, pvalues / 2, 1 - pvalues / 2)


def in_any_direction(tail: Floats, df1: Floats, df2: Floats) -> Floats:
    """Allow for having looked in the best direction, as Scheffé's (1953) method does.

    The tail along that direction is turned into the correlation that has it on normal data, and
    that is referred to F. With one degree of freedom this doubles the tail.
    """
    pvalues = np.minimum(2 * tail, 1)
    several = df1 > 1
    df1, df2 = df1[several], df2[several]
    unexplained = special.betaincinv((df1 + df2 - 1) / 2, 0.5, pvalues[several])
    pvalues[several] = special.betainc(df2 / 2, df1 / 2, unexplained)
    return pvalues
