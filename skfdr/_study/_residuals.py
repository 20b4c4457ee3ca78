"""The residuals of a matrix in memory, row by row and a few columns at a time."""

from collections.abc import Iterator
from itertools import chain, starmap

import numpy as np

from skfdr._matrices import Matrix, Tally, Tile, as_slice, to_dense
from skfdr._study._design import Design
from skfdr._study._gaps import residuals_by_gaps
from skfdr._study._least_squares import Residuals, regress
from skfdr._typing import Floats, Ints
from skfdr._workers import slices

PART_CELLS = 2**19  # in smaller parts, threads wait for each other between calls to NumPy

Tallies = Iterator[tuple[Ints, Tally, Tally]]
"""Some features, their values, and the target's beside each or beside them all."""


def residuals_of(X: Matrix, columns: Ints, design: Design) -> Iterator[Residuals]:
    """Describe them for all of the `columns` that have values."""

    def of_tile(span: slice, tile: Tile) -> Iterator[Residuals]:
        for places, x in dense_parts(tile):
            for part in regress(x, design):
                yield part._replace(columns=columns[span][places[part.columns]])

    # Unlike a loop, this holds no tile while it reads the next.
    return chain.from_iterable(starmap(of_tile, X.tiles(columns)))


def residual_tallies(X: Matrix, columns: Ints, design: Design) -> Tallies:
    """Count their values, and those of the target's."""
    for span, tile in X.tiles(columns, growth=5):
        for places, x in dense_parts(tile):
            for found, *_, tallies in residuals_by_gaps(x, design, keep=True):
                yield columns[span][places[found]], *tallies()


def dense_parts(tile: Tile, columns: Ints | None = None) -> Iterator[tuple[Ints, Floats]]:
    """Yield the columns a few at a time, with their values as float64."""
    columns = np.arange(tile.shape[1]) if columns is None else columns
    for part in slices(len(columns), PART_CELLS // tile.shape[0]):
        yield columns[part], to_dense(tile[:, as_slice(columns[part])])
