"""The scale on which the features of a small sample are most like normal ones of one spread.

The choice never looks at the target, so a permutation p-value stays valid whatever it is.
"""

from dataclasses import dataclass

import numpy as np

from skfdr._matrices import Matrix, from_lowest
from skfdr._study import Design, fill_gaps
from skfdr._typing import Floats, Ints

_FEATURES_TO_JUDGE_BY = 500
# Quantiles of the features' least sizes. The first makes nearly a logarithm, and the second leaves
# the weaker half of the features nearly as they are, as background noise and low counts need.
_KNEES = (0.01, 0.5)


@dataclass(frozen=True)
class Logarithmic:
    """arsinh(x / knee): a logarithm that turns straight near 0 (Huber et al. 2002)."""

    knee: float

    def __call__(self, x: Floats) -> Floats:
        return np.arcsinh(x / self.knee)

    def log_slope(self, x: Floats) -> Floats:
        """Return the log of the derivative."""
        return np.asarray(-np.log(np.hypot(x, self.knee)))


def likeliest_scale(X: Matrix, columns: Ints, design: Design) -> Logarithmic | None:
    """Choose as Box and Cox (1964) do. None stands for the values as they are."""
    x = X.sample(np.arange(X.shape[0]), columns)
    least = np.fmin.reduce(np.where(x == 0, np.nan, np.abs(x)))
    scales = [Logarithmic(knee) for knee in np.nanquantile(least, _KNEES, method="lower")]
    likelihoods = [_log_likelihood(x, 0 * x, design)]
    likelihoods += [_log_likelihood(own(x), own.log_slope(x), design) for own in scales]
    return [None, *scales][np.nan_to_num(likelihoods, nan=-np.inf).argmax()]


def _log_likelihood(x: Floats, log_slopes: Floats, design: Design) -> float:
    """Return that of a typical feature, if the features are normal and their spreads lognormal."""
    left = design.residuals(fill_gaps(x, design))
    log_spread = np.log(np.linalg.norm(left, axis=0)) + np.log(from_lowest(x)[2])
    df = design.df_residual + design.df_effect
    known = np.isfinite(log_spread)
    jacobian = np.nanmean(log_slopes, axis=0)
    return float(df * (jacobian - log_spread)[known].mean() - np.log(log_spread[known].std()))
