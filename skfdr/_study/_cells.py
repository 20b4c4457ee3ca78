"""Mostly constant columns of a tall study, at the cost of their other values.

What covariates leave of a sparse column is dense. But its zeros in rows that are alike leave alike
residuals, so those are counted and not listed. Whether a column is treated so depends on its
values alone, so that no way of storing it changes a p-value.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate, chain, starmap
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    MOST_UNCOMMON,
    Columns,
    Matrix,
    Moments,
    Table,
    Tally,
    Tile,
    Weights,
    as_matrix,
    as_slice,
    common_values,
    entry_columns,
    is_sparse,
    moved,
    sparse_indicators,
    tally,
    to_dense,
    with_data,
)
from skfdr._study._basis import sum_of_squares
from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, TIE, Fit, Residuals, fit_sums, regress
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import Workers, slices

_PART_CELLS = 2**19  # in smaller parts, threads wait for each other between calls to NumPy
_LEAST_ROWS = 2000  # with fewer, a dense column costs no more
_ROWS_PER_CELL = 8
_FINE_ENOUGH = 128  # cells; they are halved until there are this many, or each is one point
_MOST_LOST = 0.02  # of the residual variance, by giving all the rows of a cell one fitted value


_TEMPORARIES = 8  # times the memory of the sums by cell, about


class Summed(NamedTuple):
    """The mostly constant `columns` of `X`, and their moments under the weights of some cells."""

    X: Matrix
    columns: Ints
    moments: Moments | None


class CellResiduals(NamedTuple):
    """As `Residuals`, but `tallies` yields some of the given columns with both their tallies."""

    columns: Ints
    fit: Fit
    x_sums: Floats
    y_sums: Floats
    inflation: Floats
    tallies: Callable[[Ints], Iterator[tuple[Ints, Tally, Tally]]]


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
    def of(cls, design: Design, like: "Cells | None" = None) -> Self | None:
        """Sort the rows into cells, unless that would save little.

        Those of another form of the target serve as they are, if no term varies within them.
        """
        if like is not None and not like.weights.terms.size:
            same = cls(design, like._codes)
            if not same.weights.terms.size:
                same.weights = like.weights
                return same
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

    @property
    def growth(self) -> int:
        """About how many numbers `regress` holds for each column and power."""
        return _TEMPORARIES * len(self.sizes)

    def regress(self, summed: Summed) -> CellResiduals | None:
        """Describe the residuals of the columns that cells serve, if there are any."""
        X, columns, by_cell = summed
        if by_cell is None:
            return None
        served, fit, loadings = self._fit(by_cell)
        if not served.any():
            return None
        kept, split = as_slice(np.flatnonzero(served)), self._adjusted.shape[1]
        columns, shift, scale = columns[kept], by_cell.shift[kept], by_cell.scale[kept]
        # The parts of each cell's mean that the strata and covariates predict, and the target adds.
        predicted = self._adjusted @ loadings[:split, kept]
        sums = by_cell.sums[:, 1 : 1 + len(self.sizes), kept]
        x = [moved(sums, -predicted, power) for power in range(5)]
        if directed := self._design.direction is not None:
            y = self.sizes * self._target_powers
        else:
            explained = self._tested @ loadings[split:, kept]
            y = np.array(
                list(accumulate([explained] * 4, np.multiply, initial=0 * explained + self.sizes))
            )
        spread = self._adjusted @ (self._adjusted.T @ y[2])
        x_sums, mean = np.sum(x, axis=1), (self.sizes * spread).sum(axis=0) / self.sizes.sum()
        inflation = (spread * x[2]).sum(axis=0) / x_sums[2] / mean

        def tallies(wanted: Ints) -> Iterator[tuple[Ints, Tally, Tally]]:
            j = np.searchsorted(columns, wanted)
            for part, values in self._tallies(X, wanted, shift[j], scale[j], predicted[:, j]):
                beside = (
                    self._design.tally if directed else tally(explained[:, j[part]], self.sizes)
                )
                yield wanted[part], values, beside

        fit = Fit(*np.array(fit)[:, kept])
        return CellResiduals(columns, fit, x_sums, y.sum(axis=1), inflation, tallies)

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
        _, columns, by_cell = sum_by_cell(as_matrix(tile), self.weights)
        if by_cell is not None:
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
            left = (X.values[:, columns] - shift)[:, np.newaxis] - predicted[
                self._codes[X.examples]
            ]
            yield (
                np.arange(len(columns)),
                tally(np.concatenate(left), np.concatenate(X.counts[..., columns])),
            )
            return
        for span, tile in X.tiles(columns, growth=5):
            for part, x, common in self._sparse_parts(tile, scale[span]):
                j = span.start + part
                fitted = predicted[:, j] + (shift[j] / scale[j] - common)
                yield j, tally(*self.entries(x, fitted)[:2])

    def _sparse_parts(
        self, tile: Tile, scale: Floats
    ) -> Iterator[tuple[Ints, sparse.csc_array, Floats]]:
        """Yield some mostly constant columns over their `scale`, less a value that comes last."""
        common = np.zeros(tile.shape[1])
        if is_sparse(tile) and (np.diff(tile.indptr) <= MOST_UNCOMMON * tile.shape[0]).all():
            x = (
                tile
                if (scale == 1).all()
                else with_data(tile, tile.data / scale[entry_columns(tile)])
            )
        else:
            blocks = []
            for columns, values in dense_parts(tile):
                common[columns] = common_values(values := values / scale[columns])
                blocks.append(sparse.csc_array(values - common[columns]))
            x = sparse.hstack(blocks, format="csc") if blocks else sparse.csc_array(tile.shape)
        # `entries` are padded to the longest column, so columns of like length go together.
        octave = np.frexp(np.diff(x.indptr) + len(self.sizes))[1]
        for size in np.unique(octave):
            alike = np.flatnonzero(octave == size)
            for part in slices(len(alike), 2 * _PART_CELLS >> int(size)):
                columns = alike[part]
                yield columns, x if len(columns) == x.shape[1] else x[:, columns], common[columns]


def sum_by_cell(X: Matrix, weights: Weights) -> Summed:
    """Take the moments of the columns that cells may serve."""
    columns = np.flatnonzero(X.mostly_constant)
    chosen = X if len(columns) == X.shape[1] else Columns(X, columns)
    return Summed(X, columns, chosen.moments(weights, 4, Workers()) if len(columns) else None)


def residuals_of(
    X: Matrix, columns: Ints, design: Design, *, keep: bool = False
) -> Iterator[Residuals]:
    """Regress a few `columns` at a time, until all with values are done."""

    def of_tile(span: slice, tile: Tile) -> Iterator[Residuals]:
        for places, x in dense_parts(tile):
            for part in regress(x, design, keep):
                yield part._replace(columns=columns[span][places[part.columns]])

    # Unlike a loop, this holds no tile while it reads the next.
    return chain.from_iterable(starmap(of_tile, X.tiles(columns, growth=5 if keep else 1)))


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
