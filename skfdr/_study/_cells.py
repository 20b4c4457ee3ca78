"""Mostly constant columns of a tall study, at the cost of their other values.

What covariates leave of a sparse column is dense. But its zeros in rows that are alike leave alike
residuals, so those are counted and not listed. Whether a column is treated so depends on its
values alone, so that no way of storing it changes a p-value.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    Columns,
    Matrix,
    Moments,
    Table,
    Tally,
    Tile,
    Weights,
    as_matrix,
    as_slice,
    less_common,
    moved,
    sparse_indicators,
    tally,
)
from skfdr._study._basis import sum_of_squares
from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, Fit, Residuals, fit_sums
from skfdr._study._partition import cell_codes
from skfdr._study._residuals import PART_CELLS, Tallies, dense_parts
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import Workers, slices

_MOST_LOST = 0.02  # of the residual variance, by giving all the rows of a cell one fitted value


class ByCell(NamedTuple):
    """The residuals of the columns that cells serve, and what counts the values of any of them."""

    residuals: Residuals
    tallies: Callable[[Ints], Tallies]


class Cells:
    """Sets of rows that have one stratum and class, and nearly the same covariates.

    Attributes
    ----------
    sizes : ndarray of shape (n_cells, 1)
    weights : Weights
        The cells, and what varies within them of the design's terms.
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
        self.weights = replace(Weights.of_levels(codes, len(terms)), terms=within)

    @classmethod
    def of(cls, design: Design) -> Self | None:
        """Sort the rows into cells, unless that would save little."""
        return None if (codes := cell_codes(design)) is None else cls(design, codes)

    def of_form(self, design: Design) -> "Cells":
        """Return those for a form of the target. They share the `weights` if no term varies."""
        if design is self._design:
            return self
        if not self.weights.terms.size:
            same = Cells(design, self._codes)
            if not same.weights.terms.size:
                same.weights = self.weights
                return same
        return Cells.of(design) or Cells(design, self._codes)

    def mean(self, by_row: Floats) -> Floats:
        """Return the mean of each column in each cell."""
        return np.asarray(sparse_indicators(self._codes, len(self.sizes)).T @ by_row / self.sizes)

    def table(self, by_row: Floats) -> Floats:
        """Return those means, and below them the rows themselves."""
        return np.vstack([self.mean(by_row), by_row])

    def regress(self, X: Matrix, by_cell: Moments | None) -> ByCell | None:
        """Work from `sum_by_cell`. None if cells serve no column."""
        if by_cell is None:
            return None
        served, fit, loadings = self._fit(by_cell)
        if not served.any():
            return None
        kept, split = as_slice(np.flatnonzero(served)), self._adjusted.shape[1]
        columns = np.flatnonzero(X.mostly_constant)[kept]
        shift, scale = by_cell.shift[kept], by_cell.scale[kept]
        # The parts of each cell's mean that the strata and covariates predict, and the target adds.
        predicted = self._adjusted @ loadings[:split, kept]
        sums = by_cell.sums[:, 1 : 1 + len(self.sizes), kept]
        x = [moved(sums, -predicted, power) for power in range(5)]
        if directed := self._design.direction is not None:
            y = self.sizes * self._target_powers
        else:
            explained = self._tested @ loadings[split:, kept]
            sizes = np.broadcast_to(self.sizes, explained.shape)
            y = np.array(list(accumulate([explained] * 4, np.multiply, initial=sizes)))
        spread = self._adjusted @ (self._adjusted.T @ y[2])
        x_sums, mean = np.sum(x, axis=1), (self.sizes * spread).sum(axis=0) / self.sizes.sum()
        inflation = (spread * x[2]).sum(axis=0) / x_sums[2] / mean

        def tallies(wanted: Ints) -> Tallies:
            j = np.searchsorted(columns, wanted)
            for part, values in self._tallies(X, wanted, shift[j], scale[j], predicted[:, j]):
                if directed:
                    yield wanted[part], values, self._design.tally
                else:
                    yield wanted[part], values, tally(explained[:, j[part]], self.sizes)

        fit = Fit(*np.array(fit)[:, kept])
        return ByCell(Residuals(columns, fit, x_sums, y.sum(axis=1), inflation), tallies)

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

    def parts(self, tile: Tile) -> Iterator[tuple[Ints, Tile]]:
        """Yield some columns and their values: shifted, scaled and sparse where cells serve."""
        columns = np.flatnonzero((X := as_matrix(tile)).mostly_constant)
        if by_cell := sum_by_cell(X, self.weights):
            served = self._fit(by_cell)[0]
            columns, scale = columns[served], by_cell.scale[served]
            for part, x, _ in self._sparse_parts(tile[:, columns], scale):
                yield columns[part], x
        yield from dense_parts(tile, np.setdiff1d(np.arange(tile.shape[1]), columns))

    def _fit(self, by_cell: Moments) -> tuple[Mask, Fit, Floats]:
        """Return which columns the cells serve, their fit, and their loadings on the basis."""
        n_cells, split = len(self.sizes), self._adjusted.shape[1]
        moments = replace(by_cell, sums=self._means.T @ by_cell.sums[:3, 1 : 1 + n_cells])
        moments.sums[1, self._varying] += by_cell.sums[1, 1 + n_cells :]
        fit = fit_sums(moments, self._design)
        loadings = moments.sums[1, -len(self._lengths) :] / self._lengths[:, np.newaxis]
        served = (by_cell.sums[0, 0] == len(self._codes)) & ~fit.is_near_perfect(moments)
        if len(self._varying):
            kept = (self.sizes * (self._adjusted @ loadings[:split]) ** 2).sum(axis=0)
            served &= sum_of_squares(loadings[:split]) - kept <= _MOST_LOST * fit.residual
        return served, fit, loadings

    def _tallies(
        self, X: Matrix, columns: Ints, shift: Floats, scale: Floats, predicted: Floats
    ) -> Iterator[tuple[Ints, Tally]]:
        """Count the residuals: one for each stored value, and one for each cell's zeros."""
        if isinstance(X, Table) and len(columns):
            by_level = predicted[self._codes[X.examples]]
            left = np.concatenate((X.values[:, columns] - shift)[:, np.newaxis] - by_level)
            yield np.arange(len(columns)), tally(left, np.concatenate(X.counts[..., columns]))
            return
        for span, tile in X.tiles(columns, growth=5):
            for part, x, common in self._sparse_parts(tile, scale[span]):
                j = span.start + part
                fitted = predicted[:, j] + (shift[j] / scale[j] - common)
                yield j, tally(*self.entries(x, fitted)[:2])

    def _sparse_parts(
        self, tile: Tile, scale: Floats
    ) -> Iterator[tuple[Ints, sparse.csc_array, Floats]]:
        """Yield a few columns at a time, and what `less_common` makes of them."""
        x, common = less_common(tile, scale)
        # `entries` are padded to the longest column, so columns of like length go together.
        octave = np.frexp(np.diff(x.indptr) + len(self.sizes))[1]
        for size in np.unique(octave):
            alike = np.flatnonzero(octave == size)
            for part in slices(len(alike), 2 * PART_CELLS >> int(size)):
                columns = alike[part]
                yield columns, x if len(columns) == x.shape[1] else x[:, columns], common[columns]


def sum_by_cell(X: Matrix, weights: Weights) -> Moments | None:
    """Take the moments of the columns that are mostly constant, if there are any."""
    columns = np.flatnonzero(X.mostly_constant)
    chosen = X if len(columns) == X.shape[1] else Columns(X, columns)
    return chosen.moments(weights, 4, Workers()) if len(columns) else None
