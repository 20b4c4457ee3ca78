"""A model of a continuous target whose noise is larger at some covariates than at others.

Where a feature spreads most in just those samples, as it does if both are skewed amounts, a
permutation understates how far the product of their residuals can stray.
"""

import numpy as np
from scipy import special

from skfdr._calibration._null import permutation_pvalues
from skfdr._matrices import Block
from skfdr._study import ROUNDING, TIE, Adjustment, Design, Target, curve, regress, standard_scores
from skfdr._typing import Floats

_UNEVEN = 0.01  # the p-value below which the target's spread is taken to follow the covariates
_FLOOR = 0.1  # of the median residual, so that one near 0 has no huge logarithm
_BENDS, _ROWS_PER_BEND = 3, 50  # of the spread's curve; a spread is harder to measure than a mean
_STEPS = 5  # of Fisher's scoring, from a start that is near already
_LARGEST_STEP = 2  # on the logarithm of a sample's spread, so that an outlier cannot overshoot
# Times the fitted size of an error, which a normal one exceeds once in a thousand. The fit is least
# sure at extreme covariates, so an error beyond this is taken for its own sample's spread.
_FAR = 4


class SpreadModel:
    """The model ``target = mean + spread * noise``, in which only the noise is exchangeable."""

    def __init__(self, adjustment: Adjustment, residuals: Floats, spread: Floats) -> None:
        self._adjustment, self._spread = adjustment, spread
        noise = Target.of_numbers((residuals / spread)[:, 0])
        self._of_noise = Design(noise, Adjustment.of(len(spread)))

    def score_test(self, samples: Block, target: Target, sign: int) -> Floats:
        """Return the p-values of permuting the noise against the residuals times the spread."""
        adjustment, design = self._adjustment, self._of_noise
        pvalues = np.empty(samples.n_columns)
        for places, part in samples.split(dense=True):
            x = part.dense()
            residuals = adjustment.residuals(adjustment.fill_missing(x))
            weighted = Block(residuals * self._spread)
            fit, every = regress(weighted, design), np.ones(len(places), dtype=bool)
            pvalues[places] = permutation_pvalues(weighted, fit, design, sign, every)
        return pvalues


def fit_spread(design: Design) -> SpreadModel | None:
    """Fit the logarithm of the spread to the design's terms; None if it does not follow them."""
    adjustment, residuals = design.adjustment, design.direction
    if residuals is None or design.df_residual < 1:
        return None
    # A far sample draws the fit to itself, so its error shows only when it is left out.
    share_left = 1 - adjustment.leverages()[:, np.newaxis]
    seen = share_left > TIE
    errors = np.abs(residuals) / np.where(seen, share_left, 1)
    typical = max(float(np.median(errors[seen])), ROUNDING)
    errors = np.where(seen, errors, typical) + _FLOOR * typical
    if not _follows_terms(np.log(errors), adjustment):
        return None
    spread = _gamma_regression(errors, adjustment)
    # The terms may add up on another scale than that of the logarithm.
    index = standard_scores(np.log(spread))
    bent = np.column_stack([index, curve(index, min(design.df_residual // _ROWS_PER_BEND, _BENDS))])
    spread = _gamma_regression(errors, Adjustment.of(len(index), bent))
    return SpreadModel(adjustment, residuals, np.where(errors > _FAR * spread, errors, spread))


def _follows_terms(values: Floats, adjustment: Adjustment) -> bool:
    """Make the F test of a regression on the terms, as Harvey (1976) does for log variances."""
    if values.var() < TIE:  # as in pairs that all differ alike
        return False
    share_left = adjustment.residuals(values).var() / values.var()
    df_terms, df_left = adjustment.n_terms - 1, len(values) - adjustment.n_terms
    return bool(special.betainc(df_left / 2, df_terms / 2, share_left) < _UNEVEN)


def _gamma_regression(sizes: Floats, adjustment: Adjustment) -> Floats:
    """Return the means of positive numbers, whose logarithms are linear in the terms."""
    logs = adjustment.fitted(np.log(sizes))
    for _ in range(_STEPS):
        step = adjustment.fitted(sizes / np.exp(logs) - 1)
        logs += np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
    return np.asarray(np.exp(logs))
