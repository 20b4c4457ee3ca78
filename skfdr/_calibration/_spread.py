"""A model of a continuous target whose noise is larger at some covariates than at others.

Where a feature spreads most in just those samples, as it does if both are skewed amounts, a
permutation understates how far the product of their residuals can stray.
"""

from dataclasses import dataclass, replace

import numpy as np

from skfdr._calibration._null import permutation_pvalues
from skfdr._matrices import Block
from skfdr._pvalues import f_tail
from skfdr._study import ROUNDING, Design, Target, regress
from skfdr._typing import Floats

_UNEVEN = 0.01  # the p-value below which the target's spread is taken to follow the covariates
_FLOOR = 0.1  # of the median residual, so that one near 0 has no huge logarithm
_STEPS = 5  # of Fisher's scoring, from a start that is near already
_LARGEST_STEP = 2  # on the logarithm of a sample's spread, so that an outlier cannot overshoot


@dataclass(frozen=True)
class SpreadModel:
    """The model ``target = mean + spread * noise``, in which only the noise is exchangeable.

    Attributes
    ----------
    spread : ndarray of shape (n_samples, 1)
    of_noise : Design
        The design whose target is the noise.
    """

    spread: Floats
    of_noise: Design

    def score_test(self, samples: Block, target: Target, sign: int) -> Floats:
        """Return the p-values of permuting the noise against the residuals times the spread."""
        design, pvalues = self.of_noise, np.empty(samples.n_columns)
        for places, part in samples.split(dense=True):
            x = part.dense()
            residuals = design.adjustment.residuals(design.adjustment.fill_missing(x))
            weighted = Block(np.where(np.isnan(x), np.nan, residuals * self.spread))
            fit, every = regress(weighted, design), np.ones(len(places), dtype=bool)
            pvalues[places] = permutation_pvalues(weighted, fit, design, sign, every)
        return pvalues


def fit_spread(design: Design) -> SpreadModel | None:
    """Fit the logarithm of the spread to the design's terms; None if it does not follow them.

    The test is Harvey's (1976). The fit is a gamma regression of the residuals' sizes.
    """
    adjustment, residuals = design.adjustment, design.direction
    if residuals is None or design.df_residual < 1:
        return None
    compared = adjustment.compared[:, np.newaxis]
    typical = max(np.median(np.abs(residuals[compared])), ROUNDING)
    sizes = np.where(compared, np.abs(residuals), typical) + _FLOOR * typical

    logs = np.log(sizes)
    left = adjustment.residuals(logs)
    df = (
        np.array([design.n_samples - design.df_residual - 2.0]),
        np.array([design.df_residual + 1.0]),
    )
    if not f_tail((logs.var() / left.var() - 1) * df[1] / df[0], *df)[0] < _UNEVEN:
        return None

    logs = logs - left
    for _ in range(_STEPS):
        errors = sizes / np.exp(logs) - 1
        logs += np.clip(errors - adjustment.residuals(errors), -_LARGEST_STEP, _LARGEST_STEP)
    spread = np.exp(logs)
    noise = Target.of_numbers((residuals / spread)[:, 0])
    return SpreadModel(spread, replace(design.of_samples, target=noise))
