"""Dask arrays and DataFrames, which are read where they lie. Imported only when one is met."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, TypeVar

import dask
import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, slices
from skfdr.data._dense import DenseMatrix
from skfdr.data._matrix import TILE_CELLS, Matrix, Tile, as_slice
from skfdr.data._moments import Moments
from skfdr.data._sparse import SparseMatrix
from skfdr.data._tables import named_like_ids

R = TypeVar("R")

_SLAB_CELLS = 2**24
_SPARSE_SLAB_CELLS = 2**28


class DaskMatrix(Matrix):
    """Each chunk is read as a local matrix by a task, on whichever scheduler is active.

    The tasks form one graph with nothing scattered, so a lost worker's part is just run again.
    """

    in_memory = False

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()  # which works in place
        if 0 in array.shape or array.dtype.kind not in "biuf":
            raise ValueError(f"X must hold real numbers; got {array.dtype} of shape {array.shape}.")
        super().__init__(array.shape)
        self.sparse = not isinstance(array._meta, np.ndarray)
        self.chunks = array.to_delayed()
        self.row_edges, self.column_edges = (np.cumsum([0, *sizes]) for sizes in array.chunks)

    def moments(self, weights: Floats, order: int, workers: Workers) -> Moments:
        row_ranges = [(i, a, b) for i, (a, b) in enumerate(pairwise(self.row_edges)) if a < b]
        parts = {i: dask.delayed(weights[:, a:b].copy()) for i, a, b in row_ranges}
        strips = []
        for j, (left, right) in enumerate(pairwise(self.column_edges)):
            labels = self.labels[left:right]
            level = [
                dask.delayed(_moments)(self.chunks[i, j], labels, top, parts[i], order)
                for i, top, _ in row_ranges
            ]
            while len(level) > 1:  # a tree, so that no worker holds many parts at once
                level = [dask.delayed(_merge)(*level[part]) for part in slices(len(level), 4)]
            strips += level if left < right else []
        return Moments.side_by_side(list(dask.compute(*strips)))

    _guessed_moments = moments

    def map_columns(
        self,
        func: Callable[[Tile, Ints], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        wanted = np.arange(self.shape[1]) if columns is None else columns
        slab_cells = _SPARSE_SLAB_CELLS if self.sparse else _SLAB_CELLS
        width = max(options.get("cells", TILE_CELLS), slab_cells) // self.shape[0]
        # As a node of its own, the function and what it holds are sent once.
        shared = dask.delayed(_Job(func, options), traverse=False)
        tasks = [
            dask.delayed(_Job.run)(shared, self._gather(index), index, self.labels[index])
            for index in (wanted[part] for part in slices(len(wanted), width))
        ]
        return [result for results in dask.compute(*tasks) for result in results]

    def _gather(self, index: Ints) -> Any:
        """Rechunk the given columns into one task's worth of whole columns."""
        owner = np.searchsorted(self.column_edges, index, side="right") - 1
        local = {j: index[owner == j] - self.column_edges[j] for j in np.unique(owner)}
        pieces = [
            [dask.delayed(_take)(self.chunks[i, j], columns) for j, columns in local.items()]
            for i in np.flatnonzero(np.diff(self.row_edges))
        ]
        return dask.delayed(_assemble)(pieces, np.argsort(np.argsort(owner, kind="stable")))


class _Job:
    def __init__(self, func: Callable[[Tile, Ints], Any], options: dict[str, Any]) -> None:
        self.func, self.options = func, options

    def run(self, slab: Any, index: Ints, labels: pd.Index) -> list[Any]:
        return _local(slab, labels).map_columns(
            lambda tile, columns: self.func(tile, index[columns]), Workers(), **self.options
        )


def read_dask(X: Any) -> tuple[Matrix, Mask]:
    """Return a Dask collection as a matrix, and which of its columns hold category codes."""
    if not hasattr(X, "columns"):
        matrix = DaskMatrix(X)
        return matrix, np.zeros(matrix.shape[1], dtype=bool)
    categorical = np.array([isinstance(dtype, pd.CategoricalDtype) for dtype in X.dtypes])
    for (name, dtype), is_category in zip(X.dtypes.items(), categorical, strict=True):
        known = is_category and X[name].cat.known and dtype.categories.dtype.kind != "M"
        if not (known or dtype.kind in "biuf"):
            raise ValueError(
                f"Column {name!r} of the Dask DataFrame has dtype {dtype}. Convert it to numbers, "
                "make it a known category with categorize(), or drop it."
            )
        if not is_category and named_like_ids(name):
            raise ValueError(f"Column {name!r} seems to number the samples. Drop or rename it.")
    matrix = DaskMatrix(X.map_partitions(_frame_to_numbers, meta=np.empty((0, X.shape[1]))))
    matrix.labels = X.columns
    return matrix, categorical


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


def _frame_to_numbers(frame: pd.DataFrame) -> Floats:
    frame = frame.copy(deep=False)
    for name in frame.select_dtypes("category"):
        codes = frame[name].cat.codes
        frame[name] = codes.where(codes >= 0)
    return np.asarray(frame.to_numpy(np.float64, na_value=np.nan))


def _plain(chunk: Any) -> Any:
    """Return a chunk as an ndarray or a SciPy matrix, even if it is masked or pydata's sparse."""
    if isinstance(chunk, np.ma.MaskedArray):
        return np.ma.filled(chunk.astype(np.float64), np.nan)
    return chunk.to_scipy_sparse() if hasattr(chunk, "to_scipy_sparse") else chunk


def _local(chunk: Any, labels: pd.Index) -> Matrix:
    chunk = _plain(chunk)
    matrix = SparseMatrix(chunk) if sparse.issparse(chunk) else DenseMatrix(np.asarray(chunk))
    matrix.labels = labels
    return matrix


def _moments(chunk: Any, labels: pd.Index, first_row: int, weights: Floats, order: int) -> Moments:
    matrix = _local(chunk, labels)
    matrix.first_row = first_row
    return matrix.moments(weights, order, Workers())


def _merge(first: Moments, *others: Moments) -> Moments:
    return reduce(Moments.merge, others, first)


def _take(chunk: Any, columns: Ints) -> Any:
    return (SparseMatrix(chunk).matrix if sparse.issparse(chunk) else chunk)[:, columns]


def _assemble(pieces: list[list[Any]], order: Ints) -> Any:
    pieces = [[_plain(piece) for piece in row] for row in pieces]
    if sparse.issparse(pieces[0][0]):
        return sparse.bmat(pieces, format="csc")[:, order]
    return np.block(pieces)[:, as_slice(order)]
