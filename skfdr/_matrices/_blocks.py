"""One block of a larger matrix, once it is in memory."""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._matrices._dense import DenseMatrix
from skfdr._matrices._matrix import Matrix, guessed_moments
from skfdr._matrices._moments import Moments
from skfdr._matrices._sparse import SparseMatrix
from skfdr._matrices._tiles import TILE_CELLS, Tile, is_sparse
from skfdr._matrices._weights import Weights
from skfdr._typing import Array, Ints, Sparse
from skfdr._workers import Workers, even_slices, slices

R = TypeVar("R")

Block: TypeAlias = Array | Sparse

# A part costs hundreds of calls, so they are few: enough to share out, and for a copy to be small.
_VIEWS, _COPIES = 8, 32
_MOST_COLUMNS, _MOST_CELLS = 8192, 2**21


def plain(block: Any) -> Block:
    """Return an ndarray or a SciPy matrix, even for pydata's sparse. What is masked is NaN."""
    if np.ma.is_masked(block):
        return np.ma.filled(block.astype(np.float64), np.nan)
    if hasattr(block, "to_scipy_sparse"):
        return block.to_scipy_sparse()
    return block if sparse.issparse(block) else np.asarray(block)


def as_matrix(block: Any, labels: pd.Index | None = None) -> Matrix:
    """Wrap a block, whose columns messages call by their `labels`."""
    block = plain(block)
    matrix = DenseMatrix(block) if isinstance(block, np.ndarray) else SparseMatrix(block)
    if labels is not None:
        matrix.labels = labels
    return matrix


def map_parts(
    X: Matrix,
    func: Callable[[Matrix], R],
    workers: Workers,
    columns: Ints | None,
    label: str,
    widest: int = sys.maxsize,
) -> list[R]:
    """Return `func` of matrices in memory that cover `columns`, each as wide as memory allows.

    `widest` is for a function that needs much memory for each column, whatever that stores.
    """
    if columns is None and isinstance(X, DenseMatrix) and X.in_memory:  # these are no copies
        width = max(X.shape[1] // _VIEWS, 2 * TILE_CELLS // X.shape[0])
        width = min(width, widest, _MOST_COLUMNS, 8 * _MOST_CELLS // X.shape[0])
        parts = even_slices(X.shape[1], width)
        array = X.array
        return list(workers.map(lambda s: func(as_matrix(array[:, s], X.labels[s])), parts, label))
    cells = min(max(X.n_stored // _COPIES, 2 * TILE_CELLS), _MOST_CELLS)
    options: dict[str, Any] = {"as_stored": True, "cells": cells, "label": label}

    def of_tile(tile: Tile, _: Ints) -> list[R]:
        parts = slices(tile.shape[1], widest)
        return [func(as_matrix(tile[:, part] if len(parts) > 1 else tile)) for part in parts]

    return [found for each in X.map_columns(of_tile, workers, columns, **options) for found in each]


def block_moments(
    block: Any, labels: pd.Index, first_row: int, weights: Weights, order: int
) -> Moments:
    """Return the moments of a block, precise enough that it need never be read again."""
    matrix = as_matrix(block, labels)
    matrix.first_row = first_row
    return matrix.moments(weights, order, Workers())


def tile_moments(tile: Tile, weights: Weights, order: int) -> Moments:
    """Return the same of a tile, which is spared the checks of a `Matrix` if one pass serves."""
    moments = guessed_moments(tile, weights, order)
    imprecise = moments.imprecise() & (np.diff(tile.indptr) > 0 if is_sparse(tile) else True)
    return as_matrix(tile).moments(weights, order, Workers()) if imprecise.any() else moments
