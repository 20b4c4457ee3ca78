"""Columns that are mostly constant, as those of a sparse matrix are, however they are stored."""

import numpy as np
from scipy import sparse

from skfdr._matrices._sums import with_data
from skfdr._matrices._tiles import TILE_CELLS, Tile, cut, entry_columns, is_sparse
from skfdr._matrices._weights import to_dense
from skfdr._typing import Floats, Ints, Mask

_MOST_UNCOMMON = 0.25  # of the rows
_SAMPLED_ROWS = 101  # their median is a column's common value, if it has one, all but surely


def are_few(counts: Ints, n_rows: int) -> Mask:
    """Say where so many uncommon values leave a column mostly constant."""
    return np.asarray(counts <= _MOST_UNCOMMON * n_rows)


def common_values(x: Floats) -> Floats:
    """Return that of each column that has one, and some value for the others."""
    return np.asarray(np.median(x[:: max(len(x) // _SAMPLED_ROWS, 1)], axis=0))


def less_common(tile: Tile, scale: Floats) -> tuple[sparse.csc_array, Floats]:
    """Return ``tile / scale`` less its common values, which is sparse, and those values."""
    common = np.zeros(tile.shape[1])
    if is_sparse(tile) and are_few(np.diff(tile.indptr), tile.shape[0]).all():
        return with_data(tile, tile.data / scale[entry_columns(tile)]), common
    blocks = [sparse.csc_array((tile.shape[0], 0))]
    for part, block in cut(tile, TILE_CELLS, as_stored=False):
        x = to_dense(block) / scale[part]
        common[part] = common_values(x)
        blocks.append(sparse.csc_array(x - common[part]))
    return sparse.hstack(blocks, format="csc"), common
