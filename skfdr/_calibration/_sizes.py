"""Step 5 for groups of unequal size: the means of small ones are noisier."""

import numpy as np

from skfdr._matrices import Averaging, Matrix, totals
from skfdr._study import NEGLIGIBLE_NOISE, Fit, Target, noise_ratio
from skfdr._typing import Floats


class UnequalSizes:
    """The variance of a group's mean is between + within / size."""

    def __init__(self, target: Target, averaging: Averaging) -> None:
        self._target, self._members = target, averaging.weights
        self._whole = self._describe(totals(self._members))

    def inflation(self, rows: Matrix, fit: Fit) -> Floats:
        """Return by how much a permutation of the means understates each feature's variance."""
        noise, excess = described = np.tile(self._whole, rows.shape[1])
        for columns, x in rows.dense_tiles(np.flatnonzero(rows.may_have_gaps())):
            described[:, columns] = self._describe(self._members @ ~np.isnan(x))
        if not excess.any():
            return np.ones(rows.shape[1])
        moments = rows.plain_moments
        # The variance of all the rows stands in for that within groups, which it cannot be below.
        within = moments.central(2) / moments.sums[0, 0] * (moments.scale / fit.scale) ** 2
        share = np.fmin(within * noise / (fit.residual / fit.df_residual), 1)
        return np.asarray(1 + share * excess)

    def _describe(self, sizes: Floats) -> Floats:
        """Return the mean of 1 / size, and by what share it is larger where the test looks."""
        noise = np.where(sizes > 0, 1 / sizes, 0).sum(axis=0) / (sizes > 0).sum(axis=0)
        ratio = noise_ratio(self._target, sizes)
        return np.array([noise, np.where(ratio > NEGLIGIBLE_NOISE, ratio - 1, 0)])
