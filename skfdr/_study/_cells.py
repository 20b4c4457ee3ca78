"""Mostly constant columns of a tall study, at the cost of their other values.

What covariates leave of a sparse column is dense. But its zeros in rows that are alike leave alike
residuals, so those are counted and not listed. Whether a column is treated so depends on its
values alone, so that no way of storing it changes a p-value.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, starmap
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    Matrix,
    Moments,
    Tally,
    Tile,
    Weights,
    as_slice,
    is_sparse,
    moved,
    power_sums,
    sparse_indicators,
    tally,
    to_dense,
)
from skfdr._study._basis import sum_of_squares
from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, TIE, Fit, Residuals, fit_sums, regress
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import slices

_PART_CELLS = 2**19  # in smaller parts, threads wait for each other between calls to NumPy
_LEAST_ROWS = 2000  # with fewer, a dense column costs no more
_ROWS_PER_CELL = 8
_FINE_ENOUGH = 128  # cells; they are halved until there are this many, or each is one point
_MOST_STORED = 0.25  # of the rows
_SAMPLED_ROWS = 101  # their median is a column's common value, if it has one, all but surely
_MOST_LOST = 0.02  # of the residual variance, by giving all the rows of a cell one fitted value


class Stored(NamedTuple):
    """Sparse columns and their fit.

    Attributes
    ----------
    sums : ndarray of shape (5, n_cells, n_columns)
        Of the powers of `x`.
    predicted, explained : ndarray of shape (n_cells, n_columns)
        The parts of each cell's mean that the strata and covariates predict, and the target adds.
    """

    x: sparse.csc_array
    fit: Fit
    sums: Floats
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
        self._design, self._codes = design, codes
        self.sizes = 1.0 * np.bincount(codes)[:, np.newaxis]
        if design.direction is not None:
            self._target_powers = self.mean(np.vander(design.direction[:, 0], 5, True)).T[..., None]
        strata = np.zeros((len(self.sizes), design.n_strata))
        strata[codes, design.strata] = 1
        terms = self.mean(design.weights.terms)
        # The mean in each cell of the design's weights, and of an orthonormal basis of them.
        ones = np.ones((len(terms), int(design.n_strata > 1)))
        self._means = np.hstack([ones, strata, terms])
        self._lengths = np.append(np.sqrt(np.bincount(design.strata)), np.ones(terms.shape[1]))
        basis = np.hstack([strata, terms]) / self._lengths
        self._adjusted, self._tested = np.split(basis, [basis.shape[1] - design.df_effect], axis=1)
        # The sums in each cell serve for the terms that do not vary there.
        within = design.weights.terms - terms[codes]
        varying = np.flatnonzero(sum_of_squares(within) > ROUNDING**2 * len(codes))
        self._varying, within = varying - terms.shape[1], np.ascontiguousarray(within[:, varying])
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
        codes = _renumbered(design.strata * (classes.max() + 1) + classes)
        if (codes.max() + 1) * _ROWS_PER_CELL > n:
            return None
        codes = _halved(codes, design.terms.T[: design.covariate_basis.rank].copy())
        if design.direction is not None:  # if it does not vary in a cell, it needs no product
            values, classes = np.unique(design.tested[:, 0], return_inverse=True)
            if (codes.max() + 1) * len(values) <= _FINE_ENOUGH:
                codes = _renumbered(codes * len(values) + classes)
        return cls(design, codes)

    def mean(self, by_row: Floats) -> Floats:
        """Return the mean of each column in each cell."""
        return np.asarray(sparse_indicators(self._codes, len(self.sizes)).T @ by_row / self.sizes)

    def table(self, by_row: Floats) -> Floats:
        """Return those means, and below them the rows themselves."""
        return np.vstack([self.mean(by_row), by_row])

    def residuals(self, columns: Ints, part: Stored) -> Residuals:
        """Describe them: there is one for each stored value, and one for each cell's zeros."""
        directed, squares = self._design.direction is not None, part.explained**2
        x = [moved(part.sums, -part.predicted, power) for power in range(5)]
        powers = squares**0, part.explained, squares, squares * part.explained, squares**2
        y = self.sizes * (self._target_powers if directed else powers)
        spread = self._adjusted @ (self._adjusted.T @ y[2])
        x_sums, mean = np.sum(x, axis=1), (self.sizes * spread).sum(axis=0) / self.sizes.sum()
        inflation = (spread * x[2]).sum(axis=0) / x_sums[2] / mean

        def tallies() -> tuple[Tally, Tally]:
            y = self._design.tally if directed else tally(part.explained, self.sizes)
            return tally(*self.entries(part.x, part.predicted)[:2]), y

        return Residuals(columns, part.fit, x_sums, y.sum(axis=1), inflation, tallies)

    def entries(self, x: sparse.csc_array, fitted: Floats) -> tuple[Floats, Floats, Ints]:
        """Return `x` less its `fitted` values by cell, their counts, and their rows in a `table`.

        Each column holds the zeros of each cell, the stored values, and padding that counts 0.
        """
        x = x if x.data.all() else x.multiply(x != 0).tocsc()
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
                for places, part in self._sparse_parts(shifted, np.arange(few.sum())):
                    if isinstance(part, Stored):
                        part.fit.mean[:] += common[few][places]
                        yield columns[few][places], part
                    else:
                        yield columns[few][places], x[:, few][:, places]
            if not few.all():
                yield columns[~few], x[:, as_slice(np.flatnonzero(~few))]

    def _sparse_parts(self, tile: sparse.csc_array, columns: Ints) -> Iterator[tuple[Ints, Part]]:
        # `entries` are padded to the longest column, so columns of like length go together.
        lengths = np.diff(tile.indptr)[columns] + len(self.sizes)
        octave = np.frexp(lengths)[1]
        for size in np.unique(octave):
            alike = columns[octave == size]
            for part in slices(len(alike), 2 * _PART_CELLS >> int(size)):
                places = alike[part]
                x = tile if len(places) == tile.shape[1] else tile[:, places]
                yield from self._summed(x, places)

    def _summed(self, x: sparse.csc_array, columns: Ints) -> Iterator[tuple[Ints, Part]]:
        shift, n_cells = np.zeros(x.shape[1]), len(self.sizes)
        sums = power_sums(x, shift, self._weights, 4)
        by_cell, within = sums[:, 1 : 1 + n_cells], sums[1, 1 + n_cells :]
        moments = Moments(self._means.T @ by_cell[:3], shift, shift + 1)
        moments.sums[1, self._varying] += within
        fit, split = fit_sums(moments, self._design), self._adjusted.shape[1]
        loadings = moments.sums[1, -len(self._lengths) :] / self._lengths[:, np.newaxis]
        predicted = self._adjusted @ loadings[:split]
        lost = sum_of_squares(loadings[:split]) - (self.sizes * predicted**2).sum(axis=0)
        served = (lost <= _MOST_LOST * fit.residual) & ~fit.is_near_perfect(moments)
        served &= (sums[0, 0] == x.shape[0]) & (~moments.imprecise() | (np.diff(x.indptr) == 0))
        if served.any():
            kept = as_slice(np.flatnonzero(served))
            of_cells = by_cell[..., kept], predicted[:, kept], self._tested @ loadings[split:, kept]
            fit = Fit(*np.array(fit)[:, kept])
            yield columns[kept], Stored(x if served.all() else x[:, kept], fit, *of_cells)
        for others, values in dense_parts(x, np.flatnonzero(~served)):
            yield columns[others], values


def residuals_of(
    X: Matrix, columns: Ints, design: Design, cells: Cells | None, growth: int = 1
) -> Iterator[Residuals]:
    """Yield those of a few `columns` at a time, by their places, until all with values are done."""

    def of_tile(span: slice, tile: Tile) -> Iterator[Residuals]:
        for places, x in cells.parts(tile) if cells else dense_parts(tile):
            if isinstance(x, Stored):
                assert cells is not None
                yield cells.residuals(span.start + places, x)
                continue
            for part in regress(x, design):
                yield part._replace(columns=span.start + places[part.columns])

    # Unlike a loop, this holds no tile while it reads the next.
    return chain.from_iterable(starmap(of_tile, X.tiles(columns, growth)))


def dense_parts(tile: Tile, columns: Ints | None = None) -> Iterator[tuple[Ints, Floats]]:
    """Yield the columns a few at a time, with their values as float64."""
    columns = np.arange(tile.shape[1]) if columns is None else columns
    for part in slices(len(columns), _PART_CELLS // tile.shape[0]):
        yield columns[part], to_dense(tile[:, as_slice(columns[part])])


def _halved(codes: Ints, points: Floats) -> Ints:
    """Split each cell at its mean along the axis on which it spreads most, again and again."""
    while points.size and codes.max() + 1 < _FINE_ENOUGH:
        sizes = np.bincount(codes)
        offsets = np.array([axis - (np.bincount(codes, axis) / sizes)[codes] for axis in points])
        spreads = np.array([np.bincount(codes, axis**2) for axis in offsets])
        # At first the axes spread alike, and rounding must not choose among them.
        widest = (spreads >= (1 - TIE) * spreads.max(axis=0)).argmax(axis=0)
        upper = offsets[widest[codes], np.arange(len(codes))] > np.sqrt(ROUNDING / len(codes))
        if not upper.any():
            break
        codes = _renumbered(2 * codes + upper)
    return codes


def _renumbered(codes: Ints) -> Ints:
    return np.asarray(np.cumsum(np.bincount(codes) > 0)[codes] - 1)
