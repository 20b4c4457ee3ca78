"""Mostly constant columns of a tall study, at the cost of their other values.

What covariates leave of a sparse column is dense. But its zeros in rows that are alike leave alike
residuals, so those are counted and not listed. Whether a column is treated so depends on its
values alone, so that no way of storing it changes a p-value.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    Tile,
    as_slice,
    averager,
    is_sparse,
    power_of_two,
    segment_sums,
    sparse_indicators,
    tile_moments,
    to_dense,
)
from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, Fit, Regression, fit_sums, regress, sum_of_squares
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import slices

_PART_CELLS = 2**19  # in smaller parts, threads wait for each other between calls to NumPy
_LEAST_WIDTH = 64
_LEAST_ROWS = 2000  # with fewer, a dense column costs no more
_ROWS_PER_CELL = 8
_FINE_ENOUGH = 128  # cells; they are halved until there are this many, or each is one point
_MOST_STORED = 0.25  # of the rows
_SAMPLED_ROWS = 101  # their median is a column's common value, if it has one, all but surely
_MOST_LOST = 0.02  # of the residual variance, by giving all the rows of a cell one fitted value


class Entries:
    """The residuals of sparse columns: one for each stored value, and one for each cell's zeros."""

    def __init__(self, x: sparse.csc_array, fitted: Floats, codes: Ints, sizes: Floats) -> None:
        self._x, self._of_zeros = x, -fitted
        self._cell = codes.take(x.indices)
        self._cell += np.repeat(np.arange(0, fitted.size, len(fitted)), np.diff(x.indptr))
        self._stored = x.data - fitted.T.ravel().take(self._cell)
        self._zeros = sizes - self._by_cell(None)

    def power_sums(self) -> tuple[Floats, Floats, Floats]:
        """Return the sums of the squares in each cell, and of all the third and fourth powers."""
        stored, zeros = np.square(self._stored), np.square(self._of_zeros)
        third, fourth = (
            segment_sums(stored * a, self._x.indptr) + (self._zeros * zeros * b).sum(axis=0)
            for a, b in [(self._stored, self._of_zeros), (stored, zeros)]
        )
        return self._by_cell(stored) + self._zeros * zeros, third, fourth

    def values(self) -> Floats:
        """Return them with a column for each feature, which is padded with zeros."""
        return self._padded(self._of_zeros * (self._zeros > 0), self._stored)

    def counts(self) -> Floats:
        """Return how many rows have each of the `values`."""
        return self._padded(self._zeros, 1)

    def places(self) -> Ints:
        """Return the row of each of the `values` in a `Cells.table`."""
        n_cells = len(self._zeros)
        return self._padded(np.arange(n_cells)[:, np.newaxis], n_cells + self._x.indices)

    def _by_cell(self, values: Floats | None) -> Array:
        n_cells, width = self._of_zeros.shape
        return np.bincount(self._cell, values, n_cells * width).reshape(width, n_cells).T

    def _padded(self, of_cells: Array, of_stored: Array | float) -> Array:
        n_cells, sizes = len(of_cells), np.diff(self._x.indptr)
        whole = np.zeros((len(sizes), n_cells + sizes.max()), dtype=of_cells.dtype)
        whole[:, :n_cells] = of_cells.T
        whole[:, n_cells:][np.arange(sizes.max()) < sizes[:, np.newaxis]] = of_stored
        return whole.T


class Stored(NamedTuple):
    """Sparse columns at a modest size, their fit, and for each cell two parts of their mean.

    Those are what the strata and covariates predict, and what the target adds.
    """

    x: sparse.csc_array
    fit: Fit
    predicted: Floats
    explained: Floats


Part = Stored | Floats


class Cells:
    """Sets of rows that have one stratum and class, and nearly the same covariates.

    Attributes
    ----------
    sizes : ndarray of shape (n_cells, 1)
    """

    def __init__(self, design: Design, codes: Ints) -> None:
        self._design, self._codes, self._averager = design, codes, averager(codes)
        self.sizes = 1.0 * np.bincount(codes)[:, np.newaxis]
        # The weights, less a row of ones that the strata repeat, are orthogonal.
        self._first = int(design.strata.any())
        strata = sparse_indicators(design.strata, int(design.strata.max()) + 1)
        lengths = np.append(
            np.sqrt(np.bincount(design.strata)), np.ones(design.weights.terms.shape[1])
        )
        self._lengths = lengths[:, np.newaxis]
        means = (
            np.hstack([to_dense(self._averager @ strata), self.mean(design.weights.terms)])
            / lengths
        )
        self._adjusted, self._tested = np.split(means, [means.shape[1] - design.df_effect], axis=1)

    @classmethod
    def of(cls, design: Design) -> Self | None:
        """Sort the rows into cells, unless that would save little."""
        n = len(design.strata)
        if n < _LEAST_ROWS or design.terms is None or not design.compared.all():
            return None
        classes = np.zeros(n, dtype=np.intp)
        if design.direction is None:
            classes = np.rint(design.tested @ np.arange(1, design.tested.shape[1] + 1)).astype(int)
        codes = np.unique(design.strata * (classes.max() + 1) + classes, return_inverse=True)[1]
        if (codes.max() + 1) * _ROWS_PER_CELL > n:
            return None
        return cls(design, _halved(codes, design.terms[:, : design.covariate_basis.rank]))

    def mean(self, by_row: Floats) -> Floats:
        """Return the mean of each column in each cell."""
        return np.asarray(self._averager @ by_row)

    def table(self, by_row: Floats) -> Floats:
        """Return those means, and below them the rows themselves."""
        return np.vstack([self.mean(by_row), by_row])

    def projected(self, by_cell: Floats) -> Floats:
        """Return what strata and covariates predict of values that are constant in each cell."""
        return self._adjusted @ (self._adjusted.T @ (self.sizes * by_cell))

    def entries(self, x: sparse.csc_array, fitted: Floats) -> Entries:
        """Return `x` less its `fitted` values, which are given for each cell."""
        return Entries(x, fitted, self._codes, self.sizes)

    def parts(self, tile: Tile) -> Iterator[tuple[Ints, Part]]:
        """Yield some columns and their values: as `Stored` where cells serve, and else dense."""
        dense = np.arange(tile.shape[1])
        if is_sparse(tile):
            few = np.diff(tile.indptr) <= _MOST_STORED * tile.shape[0]
            yield from self._sparse_parts(tile, np.flatnonzero(few))
            dense = np.flatnonzero(~few)
        for columns, x in dense_parts(tile, dense):
            common = np.median(x[:: len(x) // _SAMPLED_ROWS], axis=0)
            few = np.count_nonzero(x != common, axis=0) <= _MOST_STORED * len(x)
            if few.any():
                shifted = sparse.csc_array(x[:, few] - common[few])
                for own, part in self._sparse_parts(shifted, np.arange(few.sum())):
                    if isinstance(part, Stored):
                        part.fit.mean[:] += common[few][own]
                        yield columns[few][own], part
                    else:
                        yield columns[few][own], x[:, few][:, own]
            if not few.all():
                yield columns[~few], x[:, as_slice(np.flatnonzero(~few))]

    def _sparse_parts(self, tile: sparse.csc_array, columns: Ints) -> Iterator[tuple[Ints, Part]]:
        # `Entries` are padded to the longest column, so columns of like length go together.
        lengths = np.diff(tile.indptr)[columns] + len(self.sizes)
        octave = np.frexp(lengths)[1]
        for size in np.unique(octave):
            alike = columns[octave == size]
            for part in slices(len(alike), 2 * _PART_CELLS >> int(size)):
                yield from self._summed(tile[:, as_slice(alike[part])], alike[part])

    def _summed(self, given: sparse.csc_array, columns: Ints) -> Iterator[tuple[Ints, Part]]:
        x = given.astype(np.float64)
        x.eliminate_zeros()
        scale = power_of_two(segment_sums(np.abs(x.data), x.indptr))
        x.data /= np.repeat(scale, np.diff(x.indptr))
        moments = tile_moments(x, self._design.weights, 2)
        fit, split = fit_sums(moments, self._design), self._adjusted.shape[1]
        loadings = moments.sums[1, self._first :] / self._lengths
        predicted = self._adjusted @ loadings[:split]
        lost = sum_of_squares(loadings[:split]) - (self.sizes * predicted**2).sum(axis=0)
        served = (lost <= _MOST_LOST * fit.residual) & ~fit.is_near_perfect(moments)
        served &= moments.sums[0, 0] == x.shape[0]
        if len(own := np.flatnonzero(served)):
            fit = Fit(*np.array(fit._replace(mean=fit.mean * scale, scale=scale))[:, own])
            explained = self._tested @ loadings[split:, own]
            yield (
                columns[own],
                Stored(x if served.all() else x[:, own], fit, predicted[:, own], explained),
            )
        for others, values in dense_parts(given, np.flatnonzero(~served)):
            yield columns[others], values


def regress_parts(
    tile: Tile, design: Design, cells: Cells | None
) -> Iterator[tuple[Ints, Regression | Stored]]:
    """Yield some columns of the tile and their fit, until all that have values are done."""
    for columns, x in cells.parts(tile) if cells else dense_parts(tile, np.arange(tile.shape[1])):
        if isinstance(x, Stored):
            yield columns, x
        else:
            yield from ((columns[part.columns], part) for part in regress(x, design))


def dense_parts(tile: Tile, columns: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield the given columns a few at a time, with their values as float64."""
    tall = tile.shape[0] * _LEAST_WIDTH > _PART_CELLS
    # Each part reads all the terms of the design, and sums fastest along its longer side.
    for part in slices(len(columns), (1 + tall) * _PART_CELLS // tile.shape[0]):
        x = tile[:, as_slice(columns[part])]
        yield columns[part], to_dense(np.asfortranarray(x) if tall and not is_sparse(x) else x)


def _halved(codes: Ints, points: Floats) -> Ints:
    """Split each cell at its mean along the axis on which it spreads most, again and again."""
    while points.size and codes.max() + 1 < _FINE_ENOUGH:
        means = averager(codes)
        offsets = points - (means @ points)[codes]
        offset = offsets[np.arange(len(codes)), (means @ offsets**2).argmax(axis=1)[codes]]
        upper = offset > np.sqrt(ROUNDING / len(codes))
        if not upper.any():
            break
        codes = np.unique(2 * codes + upper, return_inverse=True)[1]
    return codes
