"""The joint null distribution of calibrated p-values, for the methods that compare features.

The features' own statistics cannot be compared, since a wild feature's would set the bar for all.
Westfall and Young's (1993) min-P form compares p-values instead. Calibrating every permutation
would take hours, so the target is replaced by normal noise (Langsrud 2005): the classical p-values
are then exact for features of any shape, and depend on each other as the features' forms do.
"""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from skfdr._calibration._calibrator import Calibrator, forms
from skfdr._calibration._plan import Plan
from skfdr._matrices import as_matrix, as_slice, to_dense
from skfdr._study import Study, fill_gaps
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.resampling import Draws, Permuted, Rotations, Statistic, unit_length

_TABLE_SIZE = 2**14
_LARGEST_DEVIATE = 8  # p = 1e-15, which no draw reaches
_LARGEST_INVERSE = 1e30  # within the range of float32


class SmallestPValue(Statistic):
    """1 / p. For a draw, that is the sum of weight / p: Cauchy's rule, in the tail."""

    takes_gaps: ClassVar[bool] = True

    def __init__(self, study: Study, plan: Plan, sign: int, pvalues: Floats) -> None:
        self._calibrator = Calibrator(study, plan, sign)
        self._categorical = study.categorical
        self._pvalues = pvalues
        self._design = self._calibrator.design
        self._n_directions = self._design.basis.rank

    def observed(self) -> Floats:
        return (1 / np.maximum(self._pvalues, 1 / _LARGEST_INVERSE)).astype(np.float32)

    def draws(self, study: Study, n_resamples: int, seed: int, *, sample: bool) -> Draws:
        return Rotations(self._design, self._n_directions, n_resamples, seed)

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        # Categories are taken as unrelated to the other features, which is the cautious side.
        if (categorical := np.flatnonzero(self._categorical[columns])).size:
            x = x.copy()
            for j in categorical:
                x[:, j] = np.random.default_rng(columns[j]).normal(size=len(x))
        calibrator = self._calibrator
        samples = as_matrix(x)
        weights = calibrator.weights(calibrator.correlator(samples)(0), samples)
        bound = []
        for made, needed, form in forms(samples, calibrator.comparisons, weights):
            values = to_dense(form.read(np.arange(len(needed))))
            left = self._design.residuals(fill_gaps(values, self._design))
            unit = unit_length(left).astype(np.float32)
            # Every form of the target that has one direction is given the first of the draw.
            as_given = np.array([calibrator.comparisons[row].target == 0 for row in made])
            whole = as_given & (self._n_directions > 1)
            shares = weights[made][:, needed].astype(np.float32)
            bound.append(
                (as_slice(needed), unit, shares[~whole].sum(axis=0), shares[whole].sum(axis=0))
            )

        def statistics(batch: Array) -> Floats:
            total = np.zeros((len(batch), x.shape[1]), dtype=np.float32)
            for needed, unit, directed, whole in bound:
                r = batch[:, 0] @ unit
                if directed.any():
                    inverse = self._inverse(r * r, 1)
                    sided = np.where(r > 0, 2 * inverse, 1) if calibrator.sign else inverse
                    total[:, needed] += directed * sided
                if whole.any():
                    share = sum(np.square(batch[:, k] @ unit) for k in range(1, batch.shape[1]))
                    total[:, needed] += whole * self._inverse(r * r + share, batch.shape[1])
            return total

        return statistics

    def _inverse(self, share: Floats, df1: int) -> Floats:
        """Look up 1 / p for a squared correlation."""
        df = self._design.df_residual + self._design.basis.rank
        most, table = _table(df1, df - df1)
        return table.take((share * ((_TABLE_SIZE - 1) / most)).astype(np.int32), mode="clip")


@lru_cache(maxsize=8)
def _table(df1: int, df2: int) -> tuple[float, Floats]:
    """Return 1 / p at the top of each of many equal steps of the squared correlation."""
    most = min((np.sqrt(df1) + _LARGEST_DEVIATE) ** 2 / (df1 + df2), 1)
    shares = np.minimum(np.arange(1, _TABLE_SIZE + 1) * most / (_TABLE_SIZE - 1), 1)
    pvalues = special.betainc(df2 / 2, df1 / 2, 1 - shares)
    return most, (1 / np.maximum(pvalues, 1 / _LARGEST_INVERSE)).astype(np.float32)
