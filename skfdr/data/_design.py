"""The linear model behind a study: what is adjusted for, and what is tested."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skfdr._typing import Floats, Ints, Mask
from skfdr.data._target import Target

_RANK_TOLERANCE = 1e-7  # as in R's lm


@dataclass(frozen=True)
class Design:
    """The model ``feature ~ stratum + covariates + target``.

    Attributes
    ----------
    tested : ndarray of shape (n_samples, n_terms)
        The target, or the indicators of all its classes but the first.
    covariates : ndarray of shape (n_samples, n_covariates)
    strata : ndarray of shape (n_samples,)
        Each has an intercept of its own. All zeros where the study has no groups.
    """

    tested: Floats
    covariates: Floats
    strata: Ints

    @classmethod
    def of(cls, target: Target, covariates: Floats | None, strata: Ints | None) -> Self:
        """Make the design. Without strata, all the rows form one."""
        n = len(target.values)
        return cls(
            target.weights(1)[2 if target.kind == "classes" else 1 :].T,
            np.empty((n, 0)) if covariates is None else covariates,
            np.zeros(n, dtype=np.intp) if strata is None else strata,
        )

    def take(self, rows: Mask) -> Self:
        """Return the design of the given rows."""
        if rows.all():
            return self
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return type(self)(self.tested[rows], self.covariates[rows], strata)

    @cached_property
    def covariate_basis(self) -> Floats:
        """An orthonormal basis of what the covariates add to the strata."""
        return _basis(self.centre(self.covariates), self.covariates)

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of what the target adds; a single column points the target's way."""
        left = self.residuals(self.tested)
        basis = _basis(left, self.tested)
        return basis * np.sign(basis.T @ left) if basis.shape[1] == left.shape[1] == 1 else basis

    @property
    def df_residual(self) -> int:
        """The degrees of freedom that the whole model leaves."""
        fitted = int(self.strata.max()) + 1 + self.covariate_basis.shape[1] + self.basis.shape[1]
        return int(len(self.strata) - fitted)

    def centre(self, x: Floats) -> Floats:
        """Subtract from the columns of `x` their mean in each stratum."""
        if not self.strata.any():
            return np.asarray(x - x.mean(axis=0))
        return np.asarray(x - (self._averager @ x)[self.strata])

    def residuals(self, x: Floats) -> Floats:
        """Return what the strata and covariates leave of the columns of `x`."""
        x, basis = self.centre(x), self.covariate_basis
        return x - basis @ (basis.T @ x) if basis.size else x

    @cached_property
    def _averager(self) -> sparse.csr_array:
        return averager(self.strata)


def averager(groups: Ints) -> sparse.csr_array:
    """Return the matrix whose product with `x` is the mean of `x` in each group."""
    return sparse.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(len(groups)))))


def missing_patterns(missing: Mask) -> Iterator[tuple[Mask, Ints]]:
    """Yield ``rows, columns`` for each set of columns that have values in the same rows."""
    if not missing.any():
        yield ~missing[:, 0], np.arange(missing.shape[1])
        return
    patterns: dict[bytes, list[int]] = {}
    for column, pattern in enumerate(np.packbits(missing, axis=0).T):
        patterns.setdefault(pattern.tobytes(), []).append(column)
    for columns in patterns.values():
        rows = ~missing[:, columns[0]]
        if rows.any():
            yield rows, np.array(columns)


def _basis(left: Floats, original: Floats) -> Floats:
    """Span the columns of `left`, bar what is mere rounding error of the `original` ones."""
    varies = np.ptp(original, axis=0) > 0
    if not varies.any():
        return left[:, :0]
    size = np.linalg.norm(original - original.mean(axis=0), axis=0)
    u, singular, _ = np.linalg.svd(left[:, varies] / size[varies], full_matrices=False)
    return np.asarray(u[:, singular > _RANK_TOLERANCE])
