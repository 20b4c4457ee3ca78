"""Statistics in the form that the engine needs: many permutations by many features at once."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from skfdr._matrices import block_size, rescale
from skfdr._study import ROUNDING, TIE, Design, Given, Study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import until_stopped
from skfdr.resampling._permutations import Draws, Permutations

Permuted = Callable[[Ints], Floats]
"""Takes permutations, (n_permutations, n_rows), to statistics, (n_permutations, n_columns)."""

_BLOCK_WIDTH = 1024  # columns: enough for BLAS to reach its speed
# Statistics this close may differ by rounding alone, and count as equal, which is the safe side.
_FLOAT32_TIE = 2e-6
_FLOAT64_TIE = 1e-11


def unit_length(residuals: Floats) -> Floats:
    """Scale columns of residuals to the length 1. Those that are mere rounding stay short."""
    return np.asarray(residuals / np.maximum(np.linalg.norm(residuals, axis=0), ROUNDING))


class Statistic:
    """Something that grows with the evidence, and is comparable between features."""

    columnwise = True
    takes_missing: ClassVar[bool] = False

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        """Prepare `x`, which is the given `rows` and `columns` of the features.

        It has no NaN, unless the statistic `takes_missing`.
        """
        raise NotImplementedError

    def observed(self) -> Floats | None:
        """Return the statistic of every feature, unless the rows in their own order give it."""
        return None

    def draws(self, design: Design, n_resamples: int, seed: int, *, sample: bool) -> Draws:
        """Return what the features are to share. `sample` forbids listing all arrangements."""
        return Permutations(design, n_resamples, seed, sample=sample)

    def lowest_tie(self, observed: Floats) -> Floats:
        """Return the least value that may be the observed one but for rounding."""
        return observed * (1 - TIE * np.sign(observed))

    def block_size(self, n_samples: int) -> int:
        """Return how many values of `X` to bind at a time."""
        if not self.columnwise:
            return sys.maxsize
        return min(_BLOCK_WIDTH * n_samples, 32 * block_size())


@dataclass
class Projection(Statistic):
    """The partial correlation of a feature with the target, which orders as F does.

    One matrix product gives it for a whole batch. With covariates it is the residuals that are
    permuted (Freedman and Lane 1983), which is the same as permuting the design beside them.

    Attributes
    ----------
    sign : {0, 1, -1}
        The direction that counts; 0 for both.
    dtype : dtype
        float32 is twice as fast, and takes correlations within 2e-6 for ties.
    """

    design: Design
    sign: int
    dtype: type[np.floating[Any]] = np.float32

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        design = self._design_of(rows)
        left = self._to_permute(rescale(x)[0], design)
        unit = unit_length(left).astype(self.dtype)
        direction = design.direction
        if direction is not None:
            direction = direction[:, 0].astype(self.dtype)
        # -(df - 1/2) log(1 - r^2) is nearly chi-squared whatever the df, so this power makes
        # columns with missing values comparable with complete ones.
        power = max(design.df_residual - 0.5, 0) / (self.design.df_residual - 0.5)

        def correlations(batch: Ints) -> Floats:
            if direction is not None:
                r: Floats = direction[batch] @ unit
                r = np.multiply(r, self.sign, out=r) if self.sign else np.abs(r, out=r)
            else:
                r = np.sqrt(design.basis.explained(unit, batch))
            if design.adjustment.basis.rank:
                left_over = 1 - design.adjustment.basis.explained(unit, batch)
                r /= np.sqrt(np.maximum(left_over, _FLOAT32_TIE / 2))
            if power != 1:
                r = np.copysign(np.sqrt(1 - np.maximum(1 - r * r, 0) ** power), r)
            return r

        return correlations

    def lowest_tie(self, observed: Floats) -> Floats:
        return observed - (_FLOAT32_TIE if self.dtype is np.float32 else _FLOAT64_TIE)

    def _to_permute(self, x: Floats, design: Design) -> Floats:
        return design.adjustment.residuals(x)

    def _design_of(self, rows: Mask) -> Design:
        return self.design.take(rows)


@dataclass
class Recomputed(Statistic):
    """Any scores at all, at the cost of computing them afresh for each permutation."""

    scores: Callable[[Study], Floats]
    design: Design
    given: Given | None
    columnwise: bool = True

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        design = self.design.take(rows)
        given = None if self.given is None else self.given.take(np.flatnonzero(rows))
        study = Study.of_values(x, design, given=given)

        def rescore(order: Ints) -> Floats:
            if not design.adjustment.has_covariates:
                permuted = replace(design, target=design.target.take(order))
                return self.scores(replace(study, design=permuted))
            residuals = design.adjustment.residuals(x)
            values = x - residuals + residuals[np.argsort(order)]
            return self.scores(Study.of_values(values, design, given=given))

        def statistics(batch: Ints) -> Floats:
            scores = np.array([rescore(order) for order in until_stopped(batch)])
            return np.where(np.isnan(scores), -np.inf, scores)

        return statistics
