"""Mostly constant columns of a tall study, at the cost of their other values.

What covariates leave of a sparse column is dense. But its zeros in rows that are alike leave alike
residuals, so those are counted and not listed. Whether a column is treated so depends on its
values alone, so that no way of storing it changes a p-value.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    Moments,
    Tile,
    Weights,
    as_slice,
    averager,
    is_sparse,
    moved,
    power_sums,
    sparse_indicators,
    to_dense,
)
from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, Fit, Residuals, fit_sums, regress, sum_of_squares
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


class Stored(NamedTuple):
    """`Residuals` of sparse columns: one for each stored value, and one for each cell's zeros.

    Attributes
    ----------
    sums : ndarray of shape (5, n_cells, n_columns)
        Of the powers of `x`.
    predicted, explained : ndarray of shape (n_cells, n_columns)
        The parts of each cell's mean that the strata and covariates predict, and the target adds.
    """

    cells: "Cells"
    x: sparse.csc_array
    fit: Fit
    sums: Floats
    predicted: Floats
    explained: Floats

    def values(self) -> tuple[Floats, Array]:
        return self.cells.entries(self.x, self.predicted)[:2]

    def target_values(self) -> tuple[Floats, Array] | None:
        return (self.explained, self.cells.sizes) if self.cells.spread is None else None

    def power_sums(self) -> Floats:
        return np.array([moved(self.sums, -self.predicted, k).sum(axis=0) for k in range(5)])

    def inflation(self) -> Floats:
        sizes, spread = self.cells.sizes, self.cells.spread
        spread = self.cells.projected(self.explained**2 if spread is None else spread)
        squares = moved(self.sums, -self.predicted, 2)
        mean = (sizes * spread).sum(axis=0) / sizes.sum()
        return np.asarray((spread * squares).sum(axis=0) / squares.sum(axis=0) / mean)


Part = Stored | Floats


class Cells:
    """Sets of rows that have one stratum and class, and nearly the same covariates.

    Attributes
    ----------
    sizes : ndarray of shape (n_cells, 1)
    spread : ndarray of shape (n_cells, 1) or None
        The mean square of the design's `direction`, if it has one.
    """

    def __init__(self, design: Design, codes: Ints) -> None:
        self._design, self._codes, self._averager = design, codes, averager(codes)
        self.sizes = 1.0 * np.bincount(codes)[:, np.newaxis]
        self.spread = None if design.direction is None else self.mean(design.direction**2)
        strata = to_dense(self._averager @ sparse_indicators(design.strata, design.n_strata))
        terms = self.mean(design.weights.terms)
        # The mean in each cell of the design's weights, and of an orthonormal basis of them.
        ones = np.ones((len(terms), int(design.n_strata > 1)))
        self._means = np.hstack([ones, strata, terms])
        self._lengths = np.append(np.sqrt(np.bincount(design.strata)), np.ones(terms.shape[1]))
        basis = np.hstack([strata, terms]) / self._lengths
        self._adjusted, self._tested = np.split(basis, [basis.shape[1] - design.df_effect], axis=1)
        # Unless a covariate is a number, the sums in each cell say all.
        within = design.weights.terms - terms[codes]
        within = within if np.abs(within).max(initial=0) > ROUNDING else within[:, :0]
        self._weights = replace(Weights.of_levels(codes, len(terms)), terms=within)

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

    def entries(self, x: sparse.csc_array, fitted: Floats) -> tuple[Floats, Floats, Ints]:
        """Return `x` less its `fitted` values by cell, their counts, and their rows in a `table`.

        Each column holds the zeros of each cell, the stored values, and padding that counts 0.
        """
        (n_cells, width), lengths = fitted.shape, np.diff(x.indptr)
        cell = self._codes.take(x.indices) + np.repeat(np.arange(width) * n_cells, lengths)
        zeros = self.sizes.T - np.bincount(cell, minlength=fitted.size).reshape(width, n_cells)
        stored = np.arange(lengths.max()) < lengths[:, np.newaxis]

        def padded(of_cells: Array, of_stored: Array | float) -> Array:
            whole = np.zeros((width, n_cells + lengths.max()), dtype=of_cells.dtype)
            whole[:, :n_cells], whole[:, n_cells:][stored] = of_cells, of_stored
            return whole.T

        values = padded(-fitted.T * (zeros > 0), x.data - fitted.T.ravel().take(cell))
        return values, padded(zeros, 1), padded(np.arange(n_cells), n_cells + x.indices)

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
        # `entries` are padded to the longest column, so columns of like length go together.
        lengths = np.diff(tile.indptr)[columns] + len(self.sizes)
        octave = np.frexp(lengths)[1]
        for size in np.unique(octave):
            alike = columns[octave == size]
            for part in slices(len(alike), 2 * _PART_CELLS >> int(size)):
                own = alike[part]
                yield from self._summed(tile if len(own) == tile.shape[1] else tile[:, own], own)

    def _summed(self, given: sparse.csc_array, columns: Ints) -> Iterator[tuple[Ints, Part]]:
        x = given if given.data.all() else given.multiply(given != 0).tocsc()
        shift, n_cells = np.zeros(x.shape[1]), len(self.sizes)
        sums = power_sums(x, shift, self._weights, 4)
        by_cell, within = sums[:, 1 : 1 + n_cells], sums[1, 1 + n_cells :]
        moments = Moments(self._means.T @ by_cell[:3], shift, shift + 1)
        moments.sums[1, len(self._means.T) - len(within) :] += within
        fit, split = fit_sums(moments, self._design), self._adjusted.shape[1]
        loadings = moments.sums[1, -len(self._lengths) :] / self._lengths[:, np.newaxis]
        predicted = self._adjusted @ loadings[:split]
        lost = sum_of_squares(loadings[:split]) - (self.sizes * predicted**2).sum(axis=0)
        served = (lost <= _MOST_LOST * fit.residual) & ~fit.is_near_perfect(moments)
        served &= (sums[0, 0] == x.shape[0]) & (~moments.imprecise() | (np.diff(x.indptr) == 0))
        if served.any():
            own = as_slice(np.flatnonzero(served))
            of_cells = by_cell[..., own], predicted[:, own], self._tested @ loadings[split:, own]
            x, fit = x if served.all() else x[:, own], Fit(*np.array(fit)[:, own])
            yield columns[own], Stored(self, x, fit, *of_cells)
        for others, values in dense_parts(given, np.flatnonzero(~served)):
            yield columns[others], values


def regress_parts(
    tile: Tile, design: Design, cells: Cells | None
) -> Iterator[tuple[Ints, Residuals]]:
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
