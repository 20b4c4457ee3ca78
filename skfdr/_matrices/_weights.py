"""Weights of the samples, and indicators of levels, which are sparse where the levels are many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from skfdr._typing import Array, Floats, Ints, Sparse

Terms: TypeAlias = Floats | sparse.csr_array
"""Columns of a linear model, of shape (n_samples, n_terms)."""

MOST_DENSE_LEVELS = 64  # up to about here, a dense product is as fast as a sparse one


@dataclass(frozen=True, eq=False)
class Weights:
    """What `Moments` are summed under, in this order: all the samples, each level, and each term.

    Attributes
    ----------
    times : ndarray of shape (n_samples,)
        How often each sample counts: 0 for one that is held out.
    levels : ndarray of shape (n_samples,)
        Its class or stratum; 0 if `n_levels` is.
    terms : ndarray of shape (n_samples, n_terms)
        Already multiplied by `times`.
    squared : bool
        Whether squares are summed under the terms too.
    """

    times: Floats
    levels: Ints
    n_levels: int
    terms: Floats
    squared: bool = False

    @classmethod
    def of_levels(cls, levels: Ints, n_levels: int) -> Self:
        """Count every sample once, and in its level."""
        n = len(levels)
        # A sparse pass looks both up at random, so they are kept small.
        return cls(np.broadcast_to(1.0, n), levels.astype(np.int32), n_levels, np.empty((n, 0)))

    @classmethod
    def equal(cls, n_samples: int) -> Self:
        """Count every sample once."""
        return cls.of_levels(np.zeros(n_samples, np.int32), 0)

    @classmethod
    def of_numbers(cls, values: Floats) -> Self:
        """Take the values and their squares as the terms."""
        return replace(cls.equal(len(values)), terms=np.column_stack([values, values**2]))

    @classmethod
    def side_by_side(cls, parts: list[Self], *, squared: bool) -> Self:
        """Make terms of the levels and terms of all the parts, which count every sample once."""
        terms = [np.hstack([to_dense(indicators(p.levels, p.n_levels)), p.terms]) for p in parts]
        return replace(cls.equal(len(terms[0])), terms=np.hstack(terms), squared=squared)

    @property
    def size(self) -> int:
        """The number of sums of each power."""
        return int(1 + self.n_levels + self.terms.shape[1])

    @cached_property
    def counts_each_once(self) -> bool:
        """Whether no sample is held out or weighted."""
        return bool((self.times == 1).all())

    @cached_property
    def by_level(self) -> Ints:
        """The samples that count, sorted by level."""
        counted = np.flatnonzero(self.times)
        levels = self.levels[counted].astype(np.min_scalar_type(self.n_levels))  # for a radix sort
        return counted[np.argsort(levels, kind="stable")]

    @cached_property
    def edges(self) -> Ints:
        """Where each level begins among those, and where the last ends."""
        return np.searchsorted(self.levels[self.by_level], np.arange(max(self.n_levels, 1) + 1))

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The sum of the weights in each level, or in all the samples, and that of each term."""
        sizes = np.bincount(self.levels, self.times, max(self.n_levels, 1))
        return np.asarray(sizes, np.float64), self.terms.sum(axis=0)

    def take(self, rows: slice | Ints) -> Self:
        """Return the weights of some samples."""
        if isinstance(rows, slice) and rows == slice(0, len(self.times)):
            return self
        times, levels, terms = self.times[rows], self.levels[rows], self.terms[rows]
        return replace(self, times=times, levels=levels, terms=terms)

    def placed(self, rows: Ints, n_rows: int) -> Self:
        """Return the weights of `n_rows` samples, of which these are the given ones."""
        placing, levels = sparse_indicators(rows, n_rows).T, np.zeros(n_rows, np.int32)
        levels[rows] = self.levels
        return replace(self, times=placing @ self.times, levels=levels, terms=placing @ self.terms)


def indicators(codes: Ints, n_levels: int) -> Terms:
    """Return a column for each level, with a 1 in the rows that have it."""
    if n_levels <= MOST_DENSE_LEVELS:
        return np.asarray(codes[:, np.newaxis] == np.arange(n_levels), dtype=np.float64)
    return sparse_indicators(codes, n_levels)


def sparse_indicators(codes: Ints, n_levels: int) -> sparse.csr_array:
    """Return the same in sparse form, however few the levels."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, n_levels))


def totals(weights: Terms) -> Floats:
    """Return the sum of each row, as a column."""
    return np.asarray(weights @ np.ones((weights.shape[1], 1)))


def to_dense(matrix: Array | Sparse) -> Floats:
    """Return a float64 ndarray, which may be a view."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), np.float64)


def averager(groups: Ints) -> sparse.csr_array:
    """Return the matrix whose product with `x` is the mean of `x` in each group."""
    return sparse.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(len(groups)))))
