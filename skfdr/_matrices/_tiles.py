"""Tiles, and cutting things into runs."""

from collections.abc import Iterator
from typing import TypeAlias, TypeGuard

import numpy as np
from scipy import sparse

from skfdr._typing import Array, Ints
from skfdr._workers import slices

Tile: TypeAlias = Array | sparse.csc_array
"""A few whole columns, not to be written to: an ndarray, or a canonical CSC array."""

TILE_CELLS = 2**17  # 1 MB of float64, so that a few temporaries fit in the cache


def is_sparse(tile: Tile) -> TypeGuard[sparse.csc_array]:
    """Say whether a tile is sparse."""
    return not isinstance(tile, np.ndarray)


def entry_columns(tile: sparse.csc_array) -> Ints:
    """Return the column of each stored entry of a sparse tile."""
    return np.repeat(np.arange(tile.shape[1]), np.diff(tile.indptr))


def columns_with_gaps(tile: Tile) -> list[Ints]:
    """Return the columns that hold NaN, in parts that are small enough to be made dense."""
    if is_sparse(tile):
        columns = np.unique(entry_columns(tile)[np.isnan(tile.data)])
    else:
        columns = np.flatnonzero(np.isnan(tile).any(axis=0))
    return [columns[part] for part in slices(len(columns), TILE_CELLS // tile.shape[0])]


def as_slice(columns: Ints) -> slice | Ints:
    """Turn consecutive columns into a slice, which reads without a copy."""
    spanned = len(columns) > 0 and columns[-1] - columns[0] == len(columns) - 1
    consecutive = spanned and bool((columns[1:] > columns[:-1]).all())
    return slice(int(columns[0]), int(columns[-1]) + 1) if consecutive else columns


def slices_by_size(sizes: Array, most: float) -> list[slice]:
    """Cut a sequence into runs whose sizes add up to about `most`."""
    run = (sizes.cumsum() - sizes) // max(most, 1)
    edges = [0, *((run[1:] != run[:-1]).nonzero()[0] + 1).tolist(), len(sizes)]
    return list(map(slice, edges, edges[1:])) if len(sizes) else []


def cut(slab: Tile, cells: int, as_stored: bool) -> Iterator[tuple[slice, Tile]]:
    """Yield tiles of about so many `cells`. Only `as_stored` are a sparse one's zeros free."""
    if as_stored and is_sparse(slab):
        parts = slices_by_size(np.diff(slab.indptr) + 1, cells)
    else:
        parts = slices(slab.shape[1], cells // slab.shape[0])
    return ((part, slab[:, part] if len(parts) > 1 else slab) for part in parts)
