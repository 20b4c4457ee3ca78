"""The joint null distribution of calibrated p-values, for the methods that compare features.

The features' own statistics cannot be compared, since a wild feature's would set the bar for all.
Westfall and Young's (1993) min-P form compares p-values instead. Calibrating every permutation
would take hours, so the target is replaced by normal noise (Langsrud 2005): the classical p-values
are then exact for features of any shape, and depend on each other as the features do.
"""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from skfdr._calibration._comparisons import (
    Transforms,
    comparison_weights,
    find_skewed,
    find_varying,
    permutation_designs,
)
from skfdr._matrices import Block, as_slice
from skfdr._study import Design, Study, regress
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.resampling import Draws, Permuted, Rotations, Statistic, unit_length

_TABLE_SIZE = 2**14  # steps of the squared correlation; at large n, each moves p by under 1%
_LARGEST_DEVIATE = 8  # p = 1e-15, which no draw reaches
_LARGEST_INVERSE = 1e30  # within the range of float32


class SmallestPValue(Statistic):
    """1 / p. For a draw, it is the sum of weight / p: Cauchy's rule, in the tail."""

    takes_missing: ClassVar[bool] = True

    def __init__(self, study: Study, transforms: Transforms, sign: int, pvalues: Floats) -> None:
        designs = permutation_designs(study.design, transforms)
        self._designs = {name: design.of_samples for name, design in designs.items()}
        self._design = self._designs["given"]
        self._transforms, self._sign = transforms, sign
        self._categorical, self._pvalues = study.categorical, pvalues
        self._has_other_view = study.between is not None

    def observed(self) -> Floats:
        return (1 / np.maximum(self._pvalues, 1 / _LARGEST_INVERSE)).astype(np.float32)

    def draws(self, design: Design, n_resamples: int, seed: int, *, sample: bool) -> Draws:
        return Rotations(self._design, n_resamples, seed)

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        # Categories, and features that only another view tests, are taken as unrelated to the
        # other features, which is the cautious side.
        unrelated = self._categorical[columns]
        if self._has_other_view:
            block = Block(x)
            varying, _ = find_varying(block, regress(block, self._design), self._design)
            unrelated = unrelated | ~varying
        if unrelated.any():
            x = x.copy()
            for j in np.flatnonzero(unrelated):
                x[:, j] = np.random.default_rng(columns[j]).normal(size=len(x))
        block, adjustment = Block(x), self._design.adjustment
        prepared = []
        for transform, weights in zip(self._transforms, self._weights(block), strict=True):
            needed = np.flatnonzero(weights.any(axis=0))
            if not len(needed):
                continue
            part = block.take(needed)
            values = (part if transform is None else transform(part)).dense()
            unit = unit_length(adjustment.residuals(adjustment.fill_missing(values)))
            # Three or more classes take all the directions of a draw. Any other design takes its
            # first direction.
            of_classes = np.zeros(len(needed), np.float32)
            if self._design.df_effect > 1:
                of_classes, weights = weights[0, needed], weights[1:]
            of_direction = weights[:, needed].sum(axis=0)
            prepared.append((as_slice(needed), unit.astype(np.float32), of_direction, of_classes))

        def statistics(batch: Array) -> Floats:
            total, n_directions = np.zeros((len(batch), x.shape[1]), np.float32), batch.shape[1]
            for needed, unit, of_direction, of_classes in prepared:
                r = batch[:, 0] @ unit
                if of_direction.any():
                    inverse = self._inverse_pvalues(r * r, 1)
                    if self._sign:
                        inverse = np.where(r > 0, 2 * inverse, 1)
                    total[:, needed] += of_direction * inverse
                if of_classes.any():
                    rest = sum(np.square(batch[:, k] @ unit) for k in range(1, n_directions))
                    total[:, needed] += of_classes * self._inverse_pvalues(
                        r * r + rest, n_directions
                    )
            return total

        return statistics

    def _weights(self, block: Block) -> Floats:
        """Return the weights that the test gives the comparisons of these features."""
        design = self._design
        fit = regress(block, design)
        skewed, missing_share = find_skewed(block, fit, design), 1 - fit.n_present / block.n_rows
        weights = comparison_weights(
            self._designs, self._transforms, skewed, missing_share, self._sign
        )
        weights[:, :, ~find_varying(block, fit, design)[0]] = 0
        return weights.astype(np.float32)

    def _inverse_pvalues(self, share: Floats, df1: int) -> Floats:
        """Look up 1 / p for a squared correlation."""
        df = self._design.df_residual + self._design.df_effect
        most, table = _table(df1, df - df1)
        return table.take((share * ((_TABLE_SIZE - 1) / most)).astype(np.int32), mode="clip")


@lru_cache(maxsize=8)
def _table(df1: int, df2: int) -> tuple[float, Floats]:
    """Return 1 / p at the top of each of many equal steps of the squared correlation."""
    most = min((np.sqrt(df1) + _LARGEST_DEVIATE) ** 2 / (df1 + df2), 1)
    shares = np.minimum(np.arange(1, _TABLE_SIZE + 1) * most / (_TABLE_SIZE - 1), 1)
    pvalues = special.betainc(df2 / 2, df1 / 2, 1 - shares)
    return most, (1 / np.maximum(pvalues, 1 / _LARGEST_INVERSE)).astype(np.float32)
