"""Dask arrays, which are read where they lie."""

from collections.abc import Callable
from functools import reduce
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._matrices._blocks import Block, as_matrix, block_moments, plain
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._sparse import checked
from skfdr._matrices._tiles import TILE_CELLS, Tile, as_slice
from skfdr._matrices._weights import Weights
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, slices

R = TypeVar("R")

_SLAB_CELLS = 2**24
_SPARSE_SLAB_CELLS = 2**28


class DaskMatrix(Matrix):
    """Each chunk is read as a local matrix by a task, on whichever scheduler is active.

    The tasks form one graph with nothing scattered, so a lost worker's part is just run again.
    """

    in_memory = False

    def __init__(self, array: Any) -> None:
        array = with_known_chunks(array)
        if 0 in array.shape or array.dtype.kind not in "biuf":
            raise ValueError(f"X must hold real numbers; got {array.dtype} of shape {array.shape}.")
        super().__init__(array.shape)
        self.is_sparse = not isinstance(array._meta, np.ndarray)
        self.chunks = array.to_delayed()
        self.row_edges, self.column_edges = (np.cumsum([0, *sizes]) for sizes in array.chunks)

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        row_ranges = [(i, a, b) for i, (a, b) in enumerate(pairwise(self.row_edges)) if a < b]
        parts = {
            i: _dask().delayed(weights.take(np.arange(a, b)), traverse=False)
            for i, a, b in row_ranges
        }
        strips = []
        for j, (left, right) in enumerate(pairwise(self.column_edges)):
            labels = self.labels[left:right]
            level = [
                _dask().delayed(block_moments)(self.chunks[i, j], labels, top, parts[i], order)
                for i, top, _ in row_ranges
            ]
            while len(level) > 1:  # a tree, so that no worker holds many parts at once
                level = [_dask().delayed(_merge)(*level[part]) for part in slices(len(level), 4)]
            strips += level if left < right else []
        return Moments.side_by_side(list(_dask().compute(*strips)))

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        wanted = np.arange(self.shape[1]) if columns is None else columns
        slab_cells = _SPARSE_SLAB_CELLS if self.is_sparse else _SLAB_CELLS
        width = max(options.get("cells", TILE_CELLS), slab_cells) // self.shape[0]
        # As a node of its own, the function and what it holds are sent once.
        shared = _dask().delayed(_Job(func, options), traverse=False)
        tasks = [
            _dask().delayed(_Job.run)(shared, self._gather(index), index, self.labels[index])
            for index in (wanted[part] for part in slices(len(wanted), width))
        ]
        return [result for results in _dask().compute(*tasks) for result in results]

    def corner(self, height: int, width: int) -> Floats:
        largest = self.chunks[np.diff(self.row_edges).argmax(), np.diff(self.column_edges).argmax()]
        task = _dask().delayed(lambda chunk: as_matrix(chunk).corner(height, width))
        return np.asarray(task(largest).compute())

    def _gather(self, index: Ints) -> Any:
        """Rechunk the given columns into one task's worth of whole columns."""
        owner = np.searchsorted(self.column_edges, index, side="right") - 1
        local = {j: index[owner == j] - self.column_edges[j] for j in np.unique(owner)}
        pieces = [
            [_dask().delayed(_take)(self.chunks[i, j], columns) for j, columns in local.items()]
            for i in np.flatnonzero(np.diff(self.row_edges))
        ]
        return _dask().delayed(_assemble)(pieces, np.argsort(np.argsort(owner, kind="stable")))


class _Job:
    def __init__(self, func: Callable[[Tile, Ints], Any], options: dict[str, Any]) -> None:
        self.func, self.options = func, options

    def run(self, slab: Block, index: Ints, labels: pd.Index) -> list[Any]:
        return as_matrix(slab, labels).map_columns(
            lambda tile, columns: self.func(tile, index[columns]), Workers(), **self.options
        )


def with_known_chunks(array: Any) -> Any:
    """Return a Dask array whose chunks' sizes are known, which may take a pass over it."""
    if not np.isnan(array.shape).any():
        return array
    chunks = array.to_delayed()
    heights, widths = _dask().compute(
        [chunk.shape[0] for chunk in chunks[:, 0]], [chunk.shape[1] for chunk in chunks[0]]
    )
    sizes = tuple(heights), tuple(widths)
    return array.map_blocks(lambda chunk: chunk, chunks=sizes, meta=array._meta)


def take_dask_columns(X: Any, columns: Ints) -> Any:
    """Select ascending columns lazily, chunk by chunk, which sparse chunks allow too."""
    if hasattr(X, "columns"):
        return X[X.columns[columns].tolist()]
    edges = np.cumsum([0, *X.chunks[1]])
    owner = np.searchsorted(edges, columns, side="right") - 1
    used = np.unique(owner).tolist() or [0]
    local = [columns[owner == j] - edges[j] for j in used]
    return X.blocks[:, used].map_blocks(
        lambda chunk, block_id: _take(chunk, local[block_id[1]]),
        chunks=(X.chunks[0], tuple(map(len, local))),
        meta=X._meta,
    )


def _merge(first: Moments, *others: Moments) -> Moments:
    return reduce(Moments.merge, others, first)


def _take(chunk: Block, columns: Ints) -> Block:
    return checked(chunk)[:, columns]


def _assemble(pieces: list[list[Block]], order: Ints) -> Block:
    pieces = [[plain(piece) for piece in row] for row in pieces]
    if sparse.issparse(pieces[0][0]):
        return sparse.bmat(pieces, format="csc")[:, order]
    return np.block(pieces)[:, as_slice(order)]


def _dask() -> ModuleType:
    """Import Dask only when one of its collections is met, since it is optional."""
    return import_module("dask")
