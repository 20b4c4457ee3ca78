"""The shape of a feature's values. It says nothing of how they pair with the target's, so a
permutation p-value stays valid whatever is decided by it."""

from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from skfdr._kernels import shapes
from skfdr._matrices import Matrix
from skfdr._typing import Array, Floats, Mask

_NORMAL_QUANTILE = 6  # of Jarque and Bera's statistic, which 95% of normal features stay below
# In large samples any departure is significant. Below this one, normal scores gain less than it
# costs to join their test with that of the means.
_NEGLIGIBLE_DEPARTURE = 0.015


class Shape(NamedTuple):
    """The third and fourth standardised moments of each feature."""

    skewness: Floats
    kurtosis: Floats

    def looks_normal(self, n: Floats | int) -> Mask:
        """Say where `n` values pass Jarque and Bera's (1980) test, so that ranks add little."""
        departure = self.skewness**2 / 6 + (self.kurtosis - 3) ** 2 / 24
        return np.asarray(~(departure > np.maximum(_NORMAL_QUANTILE / n, _NEGLIGIBLE_DEPARTURE)))

    @classmethod
    def of_powers(cls, sums: Floats) -> Self:
        """Take them from the sums of the powers 0 to 4."""
        return cls(*shapes(np.asarray(sums, np.float64)))

    @classmethod
    def of_values(cls, values: Floats, counts: Array) -> Self:
        """Take them from values that occur `counts` times, along the first axis."""
        terms = accumulate([np.where(counts > 0, values, 0)] * 4, np.multiply, initial=counts)
        return cls.of_powers(np.array(np.broadcast_arrays(*(term.sum(axis=0) for term in terms))))

    @classmethod
    def of_columns(cls, X: Matrix) -> tuple[Self, Floats]:
        """Take them from a matrix, and count its values too."""
        sums = X.plain_moments.sums[:, 0]
        return cls.of_powers(sums), sums[0]

    @classmethod
    def of_share(cls, share: Floats) -> Self:
        """Return those of two classes, the later of which has this share of the samples."""
        variance = share * (1 - share)
        return cls((1 - 2 * share) / np.sqrt(variance), 1 / variance - 3)
