"""The tails that hold for normal data."""

import numpy as np
from scipy import special

from skfdr._typing import Floats

# Where Hill's series is right to ten digits: its least degrees of freedom, and largest t^2 / df.
_LEAST_DF, _LARGEST_RATIO = 50, 0.2


def f_tail(f: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the upper tail of the F distribution, whose `df2` may be infinite."""
    p = _hill(f, df2)
    rest = np.flatnonzero(~((df1 == 1) & (df2 >= _LEAST_DF) & (f <= _LARGEST_RATIO * df2)))
    p[rest] = special.fdtrc(df1[rest], df2[rest], f[rest])
    limit = np.isinf(df2)
    p[limit] = special.chdtrc(df1[limit], (df1 * f)[limit])
    p[np.isinf(f)] = 0
    return p


def _hill(t_squared: Floats, df: Floats) -> Floats:
    """Return both tails of Student's t by Hill's (1970) series, in a fifth of the usual time."""
    a = df - 0.5
    y, b = a * np.log1p(t_squared / df), 48 * a * a
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3
    return np.asarray(special.erfc((series / b + 1) * np.sqrt(y / 2)))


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
