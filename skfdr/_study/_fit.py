"""What a regression of each feature on the target gives."""

from dataclasses import dataclass

import numpy as np

from skfdr._per_feature import PerFeature
from skfdr._typing import Array, Floats, Ints, Mask

ROUNDING = 1e-13
"""A difference of sums is taken for zero below this share of them."""

TIE = 1e-9
"""Results that went through many steps are taken for equal within this share of their size."""

NEAR_PERFECT = 1e-6
"""A residual that is a difference of sums keeps ten digits above this share of them."""

SIDE = np.int16
"""The type of a side, which says which way a relation points. No p-value depends on it.

A side is 1 or -1 for the sign of a correlation, and 0 where none is known. Among three or more
classes it is ``FIRST_CLASS + k`` if class k is the highest, and the negative if it is the lowest.
"""
FIRST_CLASS = 2

_NORMAL_QUANTILE = 6  # of Jarque and Bera's statistic, which 95% of normal features stay below
# In large samples any departure is significant. Below this one, normal scores gain less than it
# costs to combine their test with that of the means.
_NEGLIGIBLE_DEPARTURE = 0.015


@dataclass(frozen=True)
class LeastSquares(PerFeature):
    """One least-squares fit for each feature.

    Attributes
    ----------
    explained, residual : ndarray of shape (n_features,)
        The sums of squares that the target explains and leaves, in units of ``scale ** 2``.
    information : ndarray of shape (n_features,)
        About the slope: the sum of squares of the target's residuals.
    side : ndarray of shape (n_features,)
        See `SIDE`.
    """

    explained: Floats
    residual: Floats
    df_effect: Floats
    df_residual: Floats
    slope: Floats
    mean: Floats
    scale: Floats
    information: Floats
    side: Ints

    @property
    def total(self) -> Floats:
        """The sum of squares that the strata and covariates leave."""
        return self.explained + self.residual

    @property
    def df_total(self) -> Floats:
        """The degrees of freedom that the strata and covariates leave."""
        return self.df_effect + self.df_residual

    @property
    def testable(self) -> Mask:
        """Which features have values enough to fit both the target and the noise."""
        return (self.df_effect > 0) & (self.df_residual > 0)

    def f(self) -> Floats:
        """Return the F statistic, which is NaN where nothing is left to compare."""
        f = (self.explained / self.df_effect) / (self.residual / self.df_residual)
        return np.where(self.testable, f, np.nan)

    def share(self) -> Floats:
        """Return the share of the variation that the target explains: eta or r, squared."""
        return self.explained / self.total

    def correlation(self) -> Floats:
        """Return the partial correlation, which is positive among three or more classes."""
        return np.copysign(np.sqrt(self.share()), self.slope)

    def effect_size(self, n_classes: int) -> Floats:
        """Return the correlation, the difference of two means, or eta squared for more."""
        if n_classes == 0:
            return self.correlation()
        return self.slope * self.scale if n_classes == 2 else self.share()


@dataclass(frozen=True)
class Fit(LeastSquares):
    """A least-squares fit, with what the permutation distribution of its correlation depends on.

    Attributes
    ----------
    n_present : ndarray of shape (n_features,)
        The number of samples that have a value and are not alone in their stratum.
    x_shape, y_shape : ndarray of shape (2, n_features)
        The skewness and kurtosis of the residuals of the feature, and of the target. Among three
        or more classes, the target's value for a class is the feature's mean in that class.
    inflation : ndarray of shape (n_features,)
        The variance of the correlation, over the variance that a permutation gives. It is above 1
        where a feature spreads most in just the strata or batches in which the target does.
    size_inflation : ndarray of shape (n_features,)
        A further factor, where the means of small groups weigh most in the test.
    class_values, class_sizes : ndarray of shape (n_classes, n_features)
        The target's value for each class, and how many samples of the class have the feature.
        They have no rows unless the target is classes with nothing to adjust for.
    """

    n_present: Floats
    x_shape: Floats
    y_shape: Floats
    inflation: Floats
    size_inflation: Floats
    class_values: Floats
    class_sizes: Floats

    def deflated_correlation(self) -> Floats:
        """Return the correlation, shrunk to the variance that a permutation gives."""
        return np.asarray(self.correlation() / np.sqrt(self.inflation * self.size_inflation))


def shape_from_sums(sums: Floats) -> Floats:
    """Return the skewness and the kurtosis as two rows, from the sums of the powers 0 to 4."""
    n, first, second, third, fourth = sums
    mean = first / n
    central_2 = second - mean * first
    central_3 = third - mean * (3 * second - 2 * mean * first)
    central_4 = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
    precision = n / central_2
    return np.array([central_3 / central_2 * np.sqrt(precision), central_4 / central_2 * precision])


def sums_of_powers(values: Floats, counts: Array) -> Floats:
    """Return each column's sums of the powers 0 to 4, of `values` that occur `counts` times."""
    values = np.where(counts > 0, values, 0)
    term = np.broadcast_to(counts, values.shape)
    sums = [term.sum(axis=0)]
    for _ in range(4):
        term = term * values
        sums.append(term.sum(axis=0))
    return np.array(sums)


def looks_normal(shape: Floats, n: Floats | int) -> Mask:
    """Return where `n` values of this shape pass Jarque and Bera's (1980) test."""
    skewness, kurtosis = shape
    departure = skewness**2 / 6 + (kurtosis - 3) ** 2 / 24
    return np.asarray(~(departure > np.maximum(_NORMAL_QUANTILE / n, _NEGLIGIBLE_DEPARTURE)))


def signs_of(values: Floats) -> Ints:
    """Return the sides of signed values, with 0 for NaN."""
    return (values > 0).astype(SIDE) - (values < 0).astype(SIDE)


def standouts(means: Floats, sizes: Floats) -> Ints:
    """Return the side of the highest or the lowest class, whichever is more surely apart.

    Both arguments have a row for each class. A class of size 0 is passed over.
    """
    sizes = np.broadcast_to(sizes, means.shape)
    present = sizes > 0
    centre = np.where(present, means * sizes, 0).sum(axis=0) / sizes.sum(axis=0)
    deviations = np.where(present, means - centre, 0)
    columns = np.arange(means.shape[1])
    top = deviations.argmax(axis=0)
    bottom = deviations.argmin(axis=0)

    def deviate(classes: Ints) -> Floats:
        # A large class makes most of the centre, so it strays from it the less by chance.
        size = sizes[classes, columns]
        precision = size / (1 - size / sizes.sum(axis=0))
        return np.asarray(deviations[classes, columns] * np.sqrt(precision))

    above, below = deviate(top), -deviate(bottom)
    sides = np.where(above >= below, FIRST_CLASS + top, -FIRST_CLASS - bottom)
    return np.where(above > 0, sides, 0).astype(SIDE)
