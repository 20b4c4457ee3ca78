"""Whether shallow samples are noisier than their counts explain, as sums of few cells are.

A sample's dispersion is then ``between + within / size``. One feature cannot tell the two parts
apart, so their ratio is taken from all of them.
"""

import numpy as np

from skfdr._typing import Floats
from skfdr.scores._count_model import TYPICAL_DISPERSION, CountFit

# The ratio differs between features, and those above the average would be the false discoveries.
_CAUTION = 1.5
_FITTED_EXACTLY = 0.999  # a leverage


def excess_noise(terms: Floats, counts: Floats, fit: CountFit) -> Floats:
    """Return two rows: each sample's dispersions, summed over the features, and their weight."""
    leverage = (fit.means / fit.overdispersion) * sum(
        term[:, np.newaxis] * (terms @ row.T)
        for term, row in zip(terms.T, fit.covariance.transpose(1, 0, 2), strict=True)
    )
    level = np.nanmean(counts, axis=0)
    dispersion = (np.square(counts - fit.means) / (1 - leverage) - fit.means) / fit.means**2
    dispersion /= fit.dispersion + 1 / level  # so that a few wild features do not decide
    known = np.isfinite(dispersion) & (leverage < _FITTED_EXACTLY)
    weights = np.where(known, (level / (level + 1 / TYPICAL_DISPERSION)) ** 2, 0)
    return np.array([np.where(known, weights * dispersion, 0).sum(axis=1), weights.sum(axis=1)])


def roughness(sizes: Floats, excess: Floats) -> Floats:
    """Return the factors of `Depths`, from the `excess_noise` of many features."""
    known = np.flatnonzero((excess[1] > 0) & (sizes > 0))
    if len(np.unique(sizes[known])) < 2:
        return np.ones(1)
    shallow = np.where(sizes > 0, sizes[known].mean() / sizes, 1)
    within, between = np.polyfit(
        shallow[known], np.divide(*excess)[known], 1, w=1 / (1 + shallow[known])
    )
    share = min(_CAUTION * within / (within + max(between, 0)), 1) if within > 0 else 0
    return np.asarray(1 - share + share * shallow)
