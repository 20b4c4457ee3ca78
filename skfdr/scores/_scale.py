"""The scale on which the features of a small sample are most like normal ones of one spread.

The choice never looks at the target, so a permutation p-value stays valid whatever it is.
"""

from dataclasses import dataclass

import numpy as np

from skfdr._matrices import from_lowest
from skfdr._study import Design, fill_gaps
from skfdr._typing import Floats

_FEATURES_TO_JUDGE_BY = 300  # more seldom change the choice
# In units of the typical value. The least makes nearly a logarithm, and the others leave more and
# more of the low values as they are, which background noise and low counts need.
_KNEES = (0.01, 0.03, 0.1, 0.3, 1)


@dataclass(frozen=True)
class Logarithmic:
    """arsinh(x / knee): a logarithm that turns straight near 0 (Huber et al. 2002)."""

    knee: float

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):  # a fill code may be the largest float
            return np.asarray(np.arcsinh(np.nan_to_num(x / self.knee, nan=np.nan)))

    def log_slope(self, x: Floats) -> Floats:
        """Return the log of the derivative."""
        return np.asarray(-np.log(np.hypot(x, self.knee)))


def likeliest_scale(x: Floats, design: Design) -> Logarithmic | None:
    """Choose by likelihood, as Box and Cox (1964) do. None stands for the values as they are."""
    # By their values, so that the order of the columns has no say.
    order = np.lexsort([np.fmin.reduce(x), np.fmax.reduce(x)])
    x = x[:, order[:: max(len(order) // _FEATURES_TO_JUDGE_BY, 1)]]
    sizes = np.where(x == 0, np.nan, np.abs(x))
    scales = [Logarithmic(knee * np.nanmedian(sizes)) for knee in _KNEES]
    # A zero stands for all that is too small to be seen, so the slope just at 0 is not its own.
    sizes = np.where(x == 0, np.fmin.reduce(sizes), sizes)
    likelihoods = [_log_likelihood(x, np.zeros_like(x), design)]
    likelihoods += [_log_likelihood(scale(x), scale.log_slope(sizes), design) for scale in scales]
    return [None, *scales][np.nan_to_num(likelihoods, nan=-np.inf).argmax()]


def _log_likelihood(x: Floats, log_slopes: Floats, design: Design) -> float:
    """Return that of the mean feature, if the features are normal and their spreads lognormal."""
    left = design.residuals(fill_gaps(x, design))
    log_spread = np.log(np.linalg.norm(left, axis=0)) + np.log(from_lowest(x)[2])
    jacobian, known = np.nanmean(log_slopes, axis=0), np.isfinite(log_spread)
    df = design.df_residual + design.df_effect
    return float(df * (jacobian - log_spread)[known].mean() - np.log(log_spread[known].std()))
