"""Linear models of columns with gaps, each on the rows that it has."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from skfdr._matrices import as_slice, from_lowest, sparse_indicators
from skfdr._study._basis import product_like
from skfdr._study._design import Design
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import slices

_FILLING_ROUNDS = 10  # each shrinks the error by the share of the gaps
_MOST_TERMS = 40  # a Gram matrix for each column then takes about as much memory as a tall column
_MOST_GRAM_CELLS = 2**21
_LEAST_PIVOT = 1e-10  # of the share of a term's squares that the rows and earlier terms leave


class Model(Protocol):
    """What `Design` and `GappedDesign` share. The second has a number for each column."""

    @property
    def n_rows(self) -> int | Ints: ...

    @property
    def df_effect(self) -> int | Ints: ...

    @property
    def df_residual(self) -> int | Ints: ...

    @property
    def direction(self) -> Floats | None: ...

    @property
    def compared(self) -> Mask: ...

    def residuals(self, x: Floats) -> Floats: ...

    def explained(self, left: Floats) -> Floats: ...


class GappedDesign:
    """The design on the rows that each column has, for all the columns at once.

    A column's Gram matrix is the product of its mask with the products of the terms. The arrays
    that go in and come out hold 0 in the gaps.
    """

    def __init__(self, design: Design, present: Mask) -> None:
        assert design.terms is not None
        self._terms, self._split = design.terms, design.covariate_basis.rank
        self._mask, self._present, self._strata = present, present.astype(float), design.strata
        self._members = None
        if design.n_strata > 1:
            self._members = sparse_indicators(design.strata, design.n_strata).T
        self._directed = design.direction is not None
        counts = self._sums(self._present)
        self._counts = np.maximum(counts, 1)
        if self._members is None:
            self._term_sums = (self._terms.T @ self._present)[:, np.newaxis]
        else:
            weighted = (self._members.multiply(term) for term in self._terms.T)
            self._term_sums = np.array([own @ self._present for own in weighted])
        self._factor, kept = _cholesky(self._gram())
        self.n_rows = counts.sum(axis=0).astype(np.intp)
        self.df_effect = kept[self._split :].sum(axis=0)
        self.df_residual = self.n_rows - (counts > 0).sum(axis=0) - kept.sum(axis=0)

    @cached_property
    def direction(self) -> Floats | None:
        if not self._directed:
            return None
        loadings = np.zeros(self._factor.shape[1:])
        loadings[-1] = 1
        return np.asarray(self._fitted(loadings, np.zeros_like(self._counts)) * self._present)

    @property
    def compared(self) -> Mask:
        return np.asarray(self._mask & self._by_row(self._counts > 1))

    def residuals(self, x: Floats) -> Floats:
        means = self._sums(x) / self._counts
        left = self._fitted(self._loadings(x, means, self._split), means)
        np.subtract(x, left, out=left)
        left *= self._present
        return left

    def explained(self, left: Floats) -> Floats:
        zeros = np.zeros_like(self._counts)
        loadings = self._loadings(left, zeros, len(self._factor))
        return np.asarray(self._fitted(loadings, zeros) * self._present)

    def _gram(self) -> Floats:
        """Return the lower triangle of the centred terms' products, with the columns last."""
        terms, present, sums = self._terms.T, self._present, self._term_sums
        gram = np.zeros((len(terms), len(terms), present.shape[1]))
        for a, term in enumerate(terms):
            gram[a, : a + 1] = (terms[: a + 1] * term) @ present
            gram[a, : a + 1] -= np.einsum("bsj,sj->bj", sums[: a + 1], sums[a] / self._counts)
        return gram

    def _sums(self, x: Floats) -> Floats:
        members = np.ones((1, len(x))) if self._members is None else self._members
        return np.asarray(members @ x)

    def _by_row(self, by_stratum: Array) -> Array:
        return by_stratum[self._strata] if len(by_stratum) > 1 else by_stratum

    def _loadings(self, x: Floats, means: Floats, count: int) -> Floats:
        """Return the loadings on the first `count` orthonormal terms, by forward substitution."""
        loadings = self._terms[:, :count].T @ x
        loadings -= np.einsum("asj,sj->aj", self._term_sums[:count], means)
        for a, row in enumerate(self._factor[:count]):
            loadings[a] = (loadings[a] - np.einsum("bj,bj->j", row[:a], loadings[:a])) / row[a]
        return loadings

    def _fitted(self, loadings: Floats, means: Floats) -> Floats:
        """Return the values that have these loadings and these means in the strata."""
        count, coefficients = len(loadings), loadings.copy()
        for a in reversed(range(count)):  # back substitution
            coefficients[a] /= self._factor[a, a]
            coefficients[:a] -= self._factor[a, :a] * coefficients[a]
        own = np.einsum("asj,aj->sj", self._term_sums[:count], coefficients) / self._counts
        fitted = product_like(self._present, self._terms[:, :count], coefficients)
        fitted += self._by_row(means - own)
        return fitted


def _cholesky(gram: Floats) -> tuple[Floats, Mask]:
    """Factorise in place, and say which terms add something. The others get an infinite pivot."""
    kept = np.zeros(gram.shape[1:], dtype=bool)
    for a in range(len(gram)):
        gram[a:, a] -= np.einsum("ibj,bj->ij", gram[a:, :a], gram[a, :a])
        kept[a] = gram[a, a] > _LEAST_PIVOT
        gram[a, a] = np.sqrt(np.where(kept[a], gram[a, a], np.inf))
        gram[a + 1 :, a] /= gram[a, a]
    return gram, kept


class Part(NamedTuple):
    """Some columns of a tile: their values on the `rows` of their model, with 0 in the gaps."""

    rows: Mask
    columns: Ints
    values: Floats
    model: Model


def parts_by_gaps(x: Floats, design: Design) -> Iterator[Part]:
    """Give each column, which is not negative, the model of the rows that it has, if any."""
    missing, every_row = np.isnan(x), np.ones(len(x), dtype=bool)
    gappy = missing.any(axis=0)
    if not gappy.all():
        whole = np.flatnonzero(~gappy)
        yield Part(every_row, whole, x[:, as_slice(whole)], design)
    columns = np.flatnonzero(gappy & ~missing.all(axis=0))
    if not len(columns):
        return
    if design.terms is not None and (k := design.terms.shape[1]) <= _MOST_TERMS:
        for part in slices(len(columns), _MOST_GRAM_CELLS // (k * (k + design.n_strata) + 1)):
            own = as_slice(columns[part])
            values = np.fmax(x[:, own], 0)
            yield Part(every_row, columns[part], values, GappedDesign(design, ~missing[:, own]))
        return
    for rows, alike in missing_patterns(missing[:, columns]):
        yield Part(rows, columns[alike], x[np.ix_(rows, columns[alike])], design.take(rows))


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


def fill_gaps(x: Floats, design: Design) -> Floats:
    """Return the columns, rescaled, with each gap at what the strata and covariates predict."""
    d, missing = from_lowest(x)[0], np.isnan(x)
    if missing.any():
        d, gaps = np.fmax(d, 0), missing.astype(float)
        d += gaps * (d.sum(axis=0) / np.maximum(len(d) - gaps.sum(axis=0), 1))
        for _ in range(_FILLING_ROUNDS):
            d -= gaps * design.residuals(d)
    return d
