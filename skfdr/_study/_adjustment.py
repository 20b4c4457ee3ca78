"""What is adjusted for: the strata and the covariates, and the residuals that they leave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular, svd

from skfdr._matrices import Terms, rescale_from_lowest, sparse_indicators, to_dense
from skfdr._study._fit import TIE
from skfdr._typing import Floats, Ints, Mask

RANK_TOLERANCE = 1e-7  # as in R's lm
_GRAM_TOLERANCE = 1e-10  # a Gram matrix holds squares, so it cannot resolve the tolerance above
FILLING_ROUNDS = 10  # each shrinks the error by the share of the values that are missing


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The linear model ``feature ~ stratum + covariates``, which leaves the target out.

    Attributes
    ----------
    covariates : ndarray or sparse array of shape (n_samples, n_covariates)
    strata : ndarray of shape (n_samples,)
        Each stratum has an intercept of its own. All zeros where there is only one.
    known_basis : DenseBasis or None
        The `basis`, where `with_terms` has made it from that of fewer covariates.
    """

    covariates: Terms
    strata: Ints
    known_basis: "DenseBasis | None" = None

    @classmethod
    def of(
        cls, n_samples: int, covariates: Terms | None = None, strata: Ints | None = None
    ) -> Self:
        """Make the model. With neither covariates nor strata, it has only an intercept."""
        if covariates is None:
            covariates = np.empty((n_samples, 0))
        if strata is None:
            strata = np.broadcast_to(np.intp(0), n_samples)
        return cls(covariates, strata)

    def take(self, rows: Mask) -> Self:
        """Return the model of the given rows."""
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return type(self)(self.covariates[rows], strata)

    def with_terms(self, terms: Floats) -> Self:
        """Return the model with more covariates."""
        if not isinstance(self.basis, DenseBasis):
            return type(self)(
                sparse.csr_array(sparse.hstack([self.covariates, terms])), self.strata
            )
        # Twice, since little may be left of the terms, and rounding is then much of it.
        basis = DenseBasis(self.residuals(self.residuals(terms)), terms)
        basis.vectors = np.hstack([self.basis.vectors, basis.vectors])
        basis.rank += self.basis.rank
        return type(self)(np.hstack([self.covariates, terms]), self.strata, basis)

    @property
    def has_covariates(self) -> bool:
        """Whether there is any covariate."""
        return bool(self.covariates.shape[1])

    @cached_property
    def n_strata(self) -> int:
        """The number of strata."""
        return int(self.strata.max()) + 1

    @property
    def n_terms(self) -> int:
        """The number of parameters: of the strata, and of what the covariates add to them."""
        return self.n_strata + self.basis.rank

    @cached_property
    def compared(self) -> Mask:
        """Which rows are not alone in their stratum. The other rows have no residual."""
        return np.asarray(np.bincount(self.strata)[self.strata] > 1)

    @cached_property
    def basis(self) -> "DenseBasis | SparseBasis":
        """What the covariates add to the strata."""
        if self.known_basis is not None:
            return self.known_basis
        terms = self.covariates
        if isinstance(terms, np.ndarray):
            return DenseBasis(self.centre(terms), terms)
        return SparseBasis(terms, self._centred_products(terms, terms), self.centre)

    def leverages(self) -> Floats:
        """Return each row's weight in its own fitted value, bar that from large categories."""
        of_strata = 1 / np.bincount(self.strata)[self.strata]
        if not isinstance(self.basis, DenseBasis):
            return of_strata
        return np.asarray(of_strata + np.square(self.basis.vectors).sum(axis=1))

    def added_basis(self, terms: Terms) -> "Basis":
        """Return what more terms add to the strata and the covariates."""
        if isinstance(terms, np.ndarray):
            return DenseBasis(self.residuals(terms), terms)
        if isinstance(self.basis, DenseBasis):
            shared = (terms.T @ self.basis.vectors).T
        else:
            shared = self.basis.solve(self._centred_products(self.basis.terms, terms))
        gram = self._centred_products(terms, terms)
        gram -= shared.T @ shared
        return SparseBasis(terms, gram, self.residuals)

    def centre(self, x: Floats) -> Floats:
        """Subtract from the columns of `x` their mean in each stratum."""
        if self.n_strata == 1:
            return np.asarray(x - x.mean(axis=0))
        return np.asarray(x - (self._stratum_means @ x)[self.strata])

    def residuals(self, x: Floats) -> Floats:
        """Return what the strata and covariates leave of the columns of `x`."""
        return self.basis.remove(self.centre(x))

    def fitted(self, x: Floats) -> Floats:
        """Return what the strata and covariates predict of the columns of `x`."""
        return x - self.residuals(x)

    def fill_missing(self, x: Floats) -> Floats:
        """Return the columns, rescaled, with each missing value at what this model predicts."""
        d, missing = rescale_from_lowest(x)[0], np.isnan(x)
        if not missing.any():
            return d
        d, is_missing = np.fmax(d, 0), missing.astype(float)
        d += is_missing * (d.sum(axis=0) / np.maximum(len(d) - is_missing.sum(axis=0), 1))
        if self.n_strata > 1 or self.basis.rank:
            for _ in range(FILLING_ROUNDS):
                d -= is_missing * self.residuals(d)
        return d

    def _centred_products(self, a: sparse.csr_array, b: sparse.csr_array) -> Floats:
        """Return ``a.T @ centre(b)``, without making either dense."""
        sums = sparse_indicators(np.array(self.strata), self.n_strata).T @ a
        products = to_dense(a.T @ b)
        products -= to_dense(sums.T @ (self._stratum_means @ b))
        return products

    @cached_property
    def _stratum_means(self) -> sparse.csr_array:
        """The matrix whose product with a column is the column's mean in each stratum."""
        shares = 1 / np.bincount(self.strata)[self.strata]
        return sparse.csr_array((shares, (np.array(self.strata), np.arange(len(shares)))))


class Basis(Protocol):
    """A matrix Q with orthonormal columns, which need not be stored."""

    rank: int

    def written_out(self) -> Floats:
        """Return Q."""
        return self.combine(np.eye(self.rank))

    def loadings(self, x: Floats) -> Floats:
        """Return Q'x."""

    def combine(self, loadings: Floats) -> Floats:
        """Return Q times the `loadings`."""

    def remove(self, x: Floats) -> Floats:
        """Return x - QQ'x."""

    def explained(self, x: Floats, batch: Ints) -> Floats:
        """Return the sum of squares of Q'x, for each permutation of the rows of Q."""


class DenseBasis(Basis):
    """A stored basis. A single column points the way of its term."""

    def __init__(self, left: Floats, terms: Floats) -> None:
        """Span `left`, which is what earlier terms leave of `terms`, bar mere rounding error."""
        terms = np.asfortranarray(terms)  # NumPy is slow to sum short rows
        self.vectors = left[:, :0]
        # The means of a constant term differ by rounding.
        varies = np.ptp(terms, axis=0) > TIE * np.abs(terms[0])
        if varies.any():
            size = np.linalg.norm(terms - terms.mean(axis=0), axis=0)
            u, singular, _ = _thin_svd(left[:, varies] / size[varies])
            self.vectors = u[:, singular > RANK_TOLERANCE]
        self.rank = self.vectors.shape[1]
        if self.rank == left.shape[1] == 1:
            self.vectors *= np.sign(self.vectors.T @ left)

    def loadings(self, x: Floats) -> Floats:
        return self.vectors.T @ x

    def combine(self, loadings: Floats) -> Floats:
        return self.vectors @ loadings

    def remove(self, x: Floats) -> Floats:
        if not self.rank:
            return x
        # Arithmetic across two layouts is far slower.
        fitted = np.matmul(self.vectors, self.loadings(x), out=np.empty_like(x, np.float64))
        return np.asarray(np.subtract(x, fitted, out=fitted))

    def explained(self, x: Floats, batch: Ints) -> Floats:
        total = np.zeros((len(batch), x.shape[1]), dtype=x.dtype)
        for vector in self.vectors.T.astype(x.dtype, order="C"):
            total += np.square(vector[batch] @ x)
        return total


def _thin_svd(matrix: Floats) -> tuple[Floats, ...]:
    try:
        return tuple(np.linalg.svd(matrix, full_matrices=False))
    except np.linalg.LinAlgError:  # the quick method now and then fails on dependent columns
        return tuple(svd(matrix, full_matrices=False, lapack_driver="gesvd"))


class SparseBasis(Basis):
    """The basis ``leave(terms) @ inverse(R)``, where R'R is the Gram matrix of ``leave(terms)``.

    `leave` removes the earlier terms. Only R is stored, so thousands of levels cost no array of
    rows by levels.
    """

    def __init__(
        self, terms: sparse.csr_array, gram: Floats, leave: Callable[[Floats], Floats]
    ) -> None:
        size = np.sqrt(np.ravel(terms.multiply(terms).sum(axis=0)))
        size[size == 0] = 1
        gram /= size
        gram /= size[:, np.newaxis]
        # Pivoting finds the terms that add nothing. It takes its first pivot whatever its size.
        adds = gram.diagonal().max() > _GRAM_TOLERANCE
        factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=_GRAM_TOLERANCE, overwrite_a=True)
        self.rank = int(rank) if adds else 0
        kept = pivots[: self.rank] - 1
        self.terms, self._leave = terms[:, kept], leave
        self._factor = np.asfortranarray(factor[: self.rank, : self.rank] * size[kept])

    def solve(self, products: Floats, trans: str = "T") -> Floats:
        """Turn the products of the terms with what is left of x into Q'x."""
        if not self.rank:
            return products
        return np.asarray(solve_triangular(self._factor, products, trans, check_finite=False))

    def loadings(self, x: Floats) -> Floats:
        return self.solve(self.terms.T @ self._leave(x))

    def combine(self, loadings: Floats) -> Floats:
        return self._leave(self.terms @ self.solve(loadings, "N"))

    def remove(self, x: Floats) -> Floats:
        for _ in range(2):  # the second round wins back the digits that the Gram matrix lost
            x = x - self.combine(self.loadings(x))
        return x

    def explained(self, x: Floats, batch: Ints) -> Floats:
        sums = [np.square(self.loadings(x[back])).sum(axis=0) for back in np.argsort(batch)]
        return np.array(sums, dtype=x.dtype).reshape(len(batch), x.shape[1])
