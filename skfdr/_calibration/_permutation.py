"""Steps 3 and 4: the permutation p-value of a correlation, roughly, and then closely.

`benchmarks/oracle.py` measures the error that is left.
"""

from typing import NamedTuple

import numpy as np

from skfdr._calibration._classical import correlation_tail, f_tail, in_any_direction, one_sided
from skfdr._calibration._correlations import Correlations
from skfdr._kernels import corrected_statistics, permutation_tail, sign_flip_tail
from skfdr._matrices import Tally, tally
from skfdr._typing import Floats, Ints, Mask

# A correction for several tests looks only at small p-values. A deviate this far above the root of
# its degrees of freedom has one of about 0.02.
_TAIL_DEVIATE = 1.33
# Relative errors. The first moves an FDR of 0.05 by 0.0015, and is let pass. Up to the second, the
# rest is added to the p-value, which costs under a hundredth of the power.
_HARMLESS_ERROR, _MOST_ERROR = 0.03, 0.12

ONE_CLASS_PRICE = 2  # for being the second try


class Rough(NamedTuple):
    """For each feature: the p-value, the side it lies on, and whether it needs a close look."""

    pvalues: Floats
    sides: Floats
    doubtful: Mask


def permutation_pvalues(statistic: Correlations, sign: int, wanted: Mask) -> Floats:
    """Return the p-values in the direction `sign`; 0 for both.

    No other feature has a say in them. Those that are not `wanted` are NaN.
    """
    pvalues, sides, doubtful = rough_pvalues(statistic, sign)
    for columns, x, y in statistic.tallies(np.flatnonzero(doubtful & wanted)):
        pvalues[columns] = _close_pvalues(statistic, columns, x, y, sides[columns], sign)
        del x, y  # before the next are counted
    return np.where(wanted, pvalues, np.nan)


def rough_pvalues(statistic: Correlations, sign: int) -> Rough:
    """Work from four moments of each side."""
    fit, spacing = statistic.fit, np.full(len(statistic.r), statistic.spacing)
    df1, df2 = fit.df_effect * (fit.explained + fit.residual > 0), fit.df_residual
    shapes, side = (*statistic.x, *statistic.y), sign if statistic.directed else 1
    limits = _TAIL_DEVIATE, _HARMLESS_ERROR, _MOST_ERROR
    sides, z, f, margins, doubtful = corrected_statistics(
        statistic.r, df1, df2, *shapes, spacing, side, not sign, *limits
    )
    pvalues = one_sided(f_tail(f, df1, df2), z) if sign else f_tail(f, df1, df2)
    return Rough(np.minimum(pvalues * margins, 1), sides, doubtful > 0)


def _close_pvalues(
    statistic: Correlations, columns: Ints, x: Tally, y: Tally, sides: Floats, sign: int
) -> Floats:
    """Work from the values of each side."""
    r, n, df1 = statistic.r[columns], statistic.n[columns], statistic.fit.df_effect[columns]
    if statistic.paired:
        return np.minimum(sign_flip_tail(x, sides * r, n - 1) * (1 if sign else 2), 1)
    if statistic.directed or sign:
        return permutation_tail(x, y, r, sides, n, two_sided=not sign)
    pvalues = in_any_direction(permutation_tail(x, y, r, sides, n), df1, n - 1 - df1)
    if statistic.classes is None:
        return pvalues
    # On normal data the first try is exact and uses up the level, so the second is never let below
    # the classical p-value.
    second = _one_class(x, r, *(of_class[:, columns] for of_class in statistic.classes))
    return np.fmin(pvalues, np.maximum(second, correlation_tail(r * r, df1, n - 1 - df1)))


def _one_class(x: Tally, r: Floats, means: Floats, sizes: Floats) -> Floats:
    """Test the class that stands out most against the rest, with Bonferroni's correction.

    A skewed feature's tail lies along these few directions, so that `in_any_direction` is far too
    cautious for it.
    """
    n, means = sizes.sum(axis=0), np.nan_to_num(means)
    each = r * means / np.sqrt((sizes * means**2).sum(axis=0) / n) * np.sqrt(sizes / (n - sizes))
    best = np.abs(each).argmax(axis=0), np.arange(len(r))
    split = tally(np.tile([[0.0], [1.0]], len(r)), np.array([n - sizes[best], sizes[best]]))
    tail = permutation_tail(x, split, each[best], np.copysign(1, each[best]), n, two_sided=True)
    return np.asarray(ONE_CLASS_PRICE * (sizes > 0).sum(axis=0) * tail)
