"""Orthonormal bases of what some terms add to a linear model."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from skfdr._typing import Floats, Ints

RANK_TOLERANCE = 1e-7  # as in R's lm
_GRAM_TOLERANCE = 1e-10  # a Gram matrix holds squares, so it cannot resolve the one above


def sum_of_squares(x: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return np.asarray(np.einsum("ij,ij->j", x, x))


class Basis(Protocol):
    """A matrix Q with orthonormal columns, which need not be stored."""

    rank: int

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
        if (varies := np.ptp(terms, axis=0) > 0).any():
            size = np.linalg.norm(terms - terms.mean(axis=0), axis=0)
            u, singular, _ = np.linalg.svd(left[:, varies] / size[varies], full_matrices=False)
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
