"""One block of a larger matrix, once it is in memory."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._matrices._dense import DenseMatrix
from skfdr._matrices._matrix import Matrix, Tile, guess_shift, is_sparse
from skfdr._matrices._moments import Moments
from skfdr._matrices._sparse import SparseMatrix
from skfdr._matrices._sums import power_sums
from skfdr._matrices._weights import Weights
from skfdr._typing import Array, Sparse
from skfdr._workers import Workers

Block: TypeAlias = Array | Sparse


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


def block_moments(
    block: Any, labels: pd.Index, first_row: int, weights: Weights, order: int
) -> Moments:
    """Return the moments of a block, precise enough that it need never be read again."""
    matrix = as_matrix(block, labels)
    matrix.first_row = first_row
    return matrix.moments(weights, order, Workers())


def tile_moments(tile: Tile, weights: Weights, order: int) -> Moments:
    """Return the same of a tile, without the checks and threads that a `Matrix` has."""
    shift = np.zeros(tile.shape[1]) if is_sparse(tile) else guess_shift(tile, weights)
    moments = Moments(power_sums(tile, shift, weights, order), shift, np.ones(len(shift)))
    imprecise = moments.imprecise()
    if is_sparse(tile):
        imprecise &= np.diff(tile.indptr) > 0
    return (
        as_matrix(tile).mended(moments, imprecise, weights, Workers())
        if imprecise.any()
        else moments
    )
