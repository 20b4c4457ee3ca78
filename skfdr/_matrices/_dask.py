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

from skfdr._matrices._arrays import as_slice, block_size, plain
from skfdr._matrices._block import Block
from skfdr._matrices._matrix import Matrix, as_matrix, checked, chunk_moments
from skfdr._matrices._moments import Moments, Weights
from skfdr._typing import Array, Floats, Ints, Sparse
from skfdr._workers import Workers, slices

R = TypeVar("R")

_MERGED_AT_ONCE = 4  # moments, in a tree, so that no worker holds many of them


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

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        if columns is None:
            columns = np.arange(self.shape[1])
        # A task gathers 128 MB of dense values. Sparse chunks store far fewer than they span.
        size = max(options.get("size") or 0, (2048 if self.is_sparse else 128) * block_size())
        # As a node of its own, the function and what it holds are sent once.
        job = _dask().delayed(_Job(func, options), traverse=False)
        tasks = []
        for run in slices(len(columns), size // self.shape[0]):
            values, labels = self._gather(columns[run]), self.labels[columns[run]]
            tasks.append(_dask().delayed(_Job.run)(job, values, columns[run], labels))
        return [result for results in _dask().compute(*tasks) for result in results]

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        delayed = _dask().delayed
        weights_by_band = {}
        for i, (top, bottom) in enumerate(pairwise(self.row_edges)):
            if top < bottom:
                weights_by_band[i] = delayed(weights.take(np.arange(top, bottom)), traverse=False)
        strips = []
        for j, (left, right) in enumerate(pairwise(self.column_edges)):
            labels = self.labels[left:right]
            parts = [
                delayed(chunk_moments)(self.chunks[i, j], labels, self.row_edges[i], of_band, order)
                for i, of_band in weights_by_band.items()
            ]
            while len(parts) > 1:
                runs = slices(len(parts), _MERGED_AT_ONCE)
                parts = [delayed(_merge)(*parts[run]) for run in runs]
            if left < right:
                strips += parts
        return Moments.concatenate(_dask().compute(*strips))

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
    """The arguments of `map_blocks`, to be applied to some columns on a worker."""

    def __init__(self, func: Callable[[Block], Any], options: dict[str, Any]) -> None:
        self.func, self.options = func, options

    def run(self, values: Array | Sparse, columns: Ints, labels: pd.Index) -> list[Any]:
        def apply(block: Block) -> Any:
            return self.func(Block(block.values, columns[block.columns]))

        # With the columns named, every block is checked before it loses its labels.
        every = np.arange(len(columns))
        return as_matrix(values, labels).map_blocks(apply, Workers(), every, **self.options)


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
        chunks=(X.chunks[0], tuple(len(own) for own in local)),
        meta=X._meta,
    )


def _merge(first: Moments, *others: Moments) -> Moments:
    return reduce(Moments.merge, others, first)


def _take(chunk: Any, columns: Ints) -> Any:
    return checked(chunk)[:, columns]


def _assemble(pieces: list[list[Any]], order: Ints) -> Array | Sparse:
    pieces = [[plain(piece) for piece in row] for row in pieces]
    if sparse.issparse(pieces[0][0]):
        return sparse.bmat(pieces, format="csc")[:, order]
    return np.block(pieces)[:, as_slice(order)]


def _dask() -> ModuleType:
    """Import Dask only when one of its collections is met, since it is optional."""
    return import_module("dask")
