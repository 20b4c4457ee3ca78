"""Statistics in the form that the engine needs: many permutations by many features at once."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skfdr._typing import Floats, Ints, Mask
from skfdr.data._design import Design
from skfdr.data._moments import rescale
from skfdr.data._study import Study

Bound = Callable[[Ints], Floats]
"""Takes permutations, (n_permutations, n_rows), to statistics, (n_permutations, n_columns)."""

_TILE_WIDTH = 1024
_TILE_CELLS = 2**22


class Statistic:
    """Something that grows with the evidence, and is comparable between features."""

    columnwise = True

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Bound:
        """Prepare `x`, which is the given `rows` and `columns` of the features and has no NaN."""
        raise NotImplementedError

    def lowest_tie(self, observed: Floats) -> Floats:
        """Return the least value that may be the observed one but for rounding."""
        return observed * (1 - 1e-9 * np.sign(observed))

    def tile_cells(self, study: Study) -> int:
        """Return how many values of `X` to bind at a time."""
        if not self.columnwise and study.X.in_memory:
            return sys.maxsize
        return min(_TILE_WIDTH * study.X.shape[0], _TILE_CELLS)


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
    dtype: Any = np.float32

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Bound:
        design = self._on(rows)
        left = design.residuals(rescale(x)[0])
        unit = (left / np.maximum(np.linalg.norm(left, axis=0), 1e-13)).astype(self.dtype)
        target = np.ascontiguousarray(design.basis.T, dtype=self.dtype)
        covariates = np.ascontiguousarray(design.covariate_basis.T, dtype=self.dtype)
        # -(df - 1/2) log(1 - r^2) is nearly chi-squared whatever the df, so this power makes
        # columns with gaps comparable with whole ones.
        power = max(design.df_residual - 0.5, 0) / (self.design.df_residual - 0.5)

        def explained(basis: Floats, batch: Ints) -> Floats:
            total = np.zeros((len(batch), unit.shape[1]), dtype=self.dtype)
            for vector in basis:
                total += np.square(vector[batch] @ unit)
            return total

        def correlations(batch: Ints) -> Floats:
            if len(target) == 1:
                r: Floats = target[0][batch] @ unit
                r = np.multiply(r, self.sign, out=r) if self.sign else np.abs(r, out=r)
            else:
                r = np.sqrt(explained(target, batch))
            if len(covariates):
                r /= np.sqrt(np.maximum(1 - explained(covariates, batch), 1e-6))
            if power != 1:
                r = np.copysign(np.sqrt(1 - np.maximum(1 - r * r, 0) ** power), r)
            return r

        return correlations

    def lowest_tie(self, observed: Floats) -> Floats:
        return observed - (2e-6 if self.dtype is np.float32 else 1e-11)

    def _on(self, rows: Mask) -> Design:
        return self.design.take(rows)


@dataclass
class Recomputed(Statistic):
    """Any scores at all, at the cost of computing them afresh for each permutation."""

    scores: Callable[[Study], Floats]
    study: Study
    columnwise: bool = True

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Bound:
        part = self.study.part(x, rows)

        def rescore(order: Ints) -> Floats:
            if part.covariates is None:
                return self.scores(replace(part, target=part.target.take(order)))
            residuals = part.design.residuals(x)
            permuted = x - residuals + residuals[np.argsort(order)]
            return self.scores(self.study.part(permuted, rows))

        def statistics(batch: Ints) -> Floats:
            scores = np.array([rescore(order) for order in batch])
            return np.where(np.isnan(scores), -np.inf, scores)

        return statistics

    def __post_init__(self) -> None:
        self.study = self.study.without_data()
