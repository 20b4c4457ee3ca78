"""The linear model behind a study: what is adjusted for, and what is tested."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skfdr._matrices import Tally, Terms, Weights, averager, sparse_indicators, tally, to_dense
from skfdr._study._basis import Basis, DenseBasis, SparseBasis
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints, Mask


@dataclass(frozen=True)
class Design:
    """The model ``feature ~ stratum + covariates + target``.

    Attributes
    ----------
    tested : ndarray or sparse array of shape (n_samples, n_terms)
        The target, or the indicators of all its classes but the first.
    covariates : ndarray or sparse array of shape (n_samples, n_covariates)
    strata : ndarray of shape (n_samples,)
        Each has an intercept of its own. All zeros where the study has no groups.
    """

    tested: Terms
    covariates: Terms
    strata: Ints

    @classmethod
    def of(cls, target: Target, covariates: Terms | None, strata: Ints | None) -> Self:
        """Make the design. Without strata, all the rows form one."""
        n = len(target.values)
        return cls(
            target.terms(),
            np.empty((n, 0)) if covariates is None else covariates,
            np.zeros(n, dtype=np.intp) if strata is None else strata,
        )

    def testing(self, target: Target) -> Self:
        """Return the design of another target, with the covariates' basis worked out once."""
        other = replace(self, tested=target.terms())
        vars(other)["covariate_basis"] = self.covariate_basis
        return other

    def take(self, rows: Mask) -> Self:
        """Return the design of the given rows."""
        if rows.all():
            return self
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return type(self)(self.tested[rows], self.covariates[rows], strata)

    @cached_property
    def covariate_basis(self) -> DenseBasis | SparseBasis:
        """What the covariates add to the strata."""
        terms = self.covariates
        if isinstance(terms, np.ndarray):
            return DenseBasis(self.centre(terms), terms)
        return SparseBasis(terms, self._centred_products(terms, terms), self.centre)

    @cached_property
    def basis(self) -> Basis:
        """What the target adds to both."""
        terms, earlier = self.tested, self.covariate_basis
        if isinstance(terms, np.ndarray):
            return DenseBasis(self.residuals(terms), terms)
        if isinstance(earlier, DenseBasis):
            shared = (terms.T @ earlier.vectors).T
        else:
            shared = earlier.solve(self._centred_products(earlier.terms, terms))
        gram = self._centred_products(terms, terms)
        gram -= shared.T @ shared
        return SparseBasis(terms, gram, self.residuals)

    @cached_property
    def direction(self) -> Floats | None:
        """What is left of a target that has one term, as a column of length 1."""
        directed = self.basis.rank == self.tested.shape[1] == 1
        return self.basis.combine(np.ones((1, 1))) if directed else None

    @cached_property
    def length(self) -> float:
        """The length of what is left of such a target."""
        assert self.direction is not None
        return float((self.tested.T @ self.direction).item())

    @cached_property
    def tally(self) -> Tally:
        """The values of the `direction`, in the rows that are `compared`."""
        assert self.direction is not None
        return tally(np.where(self.compared, self.direction, np.nan))

    @cached_property
    def terms(self) -> Floats | None:
        """Both bases side by side, the covariates' first; None if either is too large to store."""
        first, second = self.covariate_basis, self.basis
        if isinstance(first, DenseBasis) and isinstance(second, DenseBasis):
            return np.ascontiguousarray(np.hstack([first.vectors, second.vectors]))
        return None

    @cached_property
    def by_term(self) -> tuple[Floats, Floats, Ints, Floats]:
        """The `terms` as rows, their products, the strata, and each term's sum in each of those.

        A lone stratum is no stratum, but a first term of ones.
        """
        assert self.terms is not None
        rows, strata = np.ascontiguousarray(self.terms.T), self.strata.astype(np.intp)
        if self.n_strata == 1:
            rows = np.vstack([np.ones(self.n_rows), rows])
            return rows, rows @ rows.T, strata[:0], np.empty((len(rows), 0))
        sums = np.ascontiguousarray(rows @ sparse_indicators(strata, self.n_strata))
        return rows, rows @ rows.T, strata, sums

    @cached_property
    def weights(self) -> Weights:
        """The weights for `Moments`: the strata, if there are several, and the `terms`."""
        assert self.terms is not None
        n_levels = self.n_strata if self.n_strata > 1 else 0
        return replace(Weights.of_levels(self.strata, n_levels), terms=self.terms)

    @cached_property
    def compared(self) -> Mask:
        """Which rows are not alone in their stratum, as a column. The others have no residual."""
        return np.asarray(np.bincount(self.strata)[self.strata, np.newaxis] > 1)

    @cached_property
    def n_strata(self) -> int:
        """The number of strata."""
        return int(self.strata.max()) + 1

    @property
    def n_rows(self) -> int:
        """The number of samples."""
        return len(self.strata)

    @property
    def df_effect(self) -> int:
        """The degrees of freedom of the target."""
        return self.basis.rank

    @property
    def df_residual(self) -> int:
        """The degrees of freedom that the whole model leaves."""
        fitted = self.n_strata + self.covariate_basis.rank + self.basis.rank
        return int(len(self.strata) - fitted)

    @cached_property
    def is_paired(self) -> bool:
        """Whether the model holds only pairs that differ alike in the target, and lone rows."""
        sizes = np.bincount(self.strata)[self.strata]
        if self.direction is None or self.covariate_basis.rank or sizes.max() != 2:
            return False
        distances = np.abs(self.direction[sizes == 2])
        return bool(np.allclose(distances, distances[0], atol=0))

    def centre(self, x: Floats) -> Floats:
        """Subtract from the columns of `x` their mean in each stratum."""
        if self.n_strata == 1:
            return np.asarray(x - x.mean(axis=0))
        return np.asarray(x - (self._averager @ x)[self.strata])

    def residuals(self, x: Floats) -> Floats:
        """Return what the strata and covariates leave of the columns of `x`."""
        return self.covariate_basis.remove(self.centre(x))

    def explained(self, left: Floats) -> Floats:
        """Return the part of such residuals that the target explains."""
        return self.basis.combine(self.basis.loadings(left))

    def _centred_products(self, a: sparse.csr_array, b: sparse.csr_array) -> Floats:
        """Return ``a.T @ centre(b)``, without making either dense."""
        sums = sparse_indicators(self.strata, self.n_strata).T @ a
        products = to_dense(a.T @ b)
        products -= to_dense(sums.T @ (self._averager @ b))
        return products

    @cached_property
    def _averager(self) -> sparse.csr_array:
        return averager(self.strata)
