"""Arrays on disk, which are read by slices: those of HDF5, Zarr, netCDF and a backed AnnData.

A slice costs whole chunks, which are often compressed. So every read follows the grid of chunks,
and a pass reads each chunk once.
"""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from functools import reduce
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from skfdr._matrices._arrays import as_slice, block_size, plain, slices_by_size, to_dense
from skfdr._matrices._matrix import Matrix, SparseMatrix, as_matrix, chunk_moments
from skfdr._matrices._moments import Moments, Weights
from skfdr._typing import Array, Floats, Ints, Sparse
from skfdr._workers import Workers, slices

_UNCHUNKED_WIDTH = 256  # columns that are read together where no chunk binds them


class Sliceable(Protocol):
    """What `DiskMatrix` asks of an array. Its `chunks` are used if it has any."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def __getitem__(self, key: tuple[slice, slice], /) -> Any: ...


class DiskMatrix(Matrix):
    """A dense array on disk. A strip is a run of columns, and a band a run of rows of a strip."""

    in_memory = False

    def __init__(self, array: Sliceable) -> None:
        super().__init__(array.shape)
        self._array, self._dtype = array, array.dtype
        self._read_size = 128 * block_size() // array.dtype.itemsize  # values in one read: 16 MB
        unchunked = 1, int(np.clip(self._read_size // self.shape[0], 1, _UNCHUNKED_WIDTH))
        height, width = _chunk_shape(array) or unchunked
        self._height, self._width = min(height, self.shape[0]), min(width, self.shape[1])
        self._copy: _ColumnFile | None = None
        self._read_ahead: tuple[tuple[slice, slice], Array | Sparse] | None = None

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        def sum_band(band: tuple[slice, slice]) -> Moments:
            rows, strip = band
            values, labels = self._read_band(rows, strip), self.labels[strip]
            return chunk_moments(values, labels, rows.start, weights.take(rows), order)

        strips = self._strips(np.arange(self.shape[1]))
        bands = [(rows, strip) for strip in strips for rows in self._bands(strip)]
        merged: dict[int, Moments] = {}
        parts = workers.map(sum_band, bands, "Reading X")
        for part, (rows, strip) in zip(parts, bands, strict=True):
            merged[strip.start] = merged[strip.start].merge(part) if rows.start else part
        return Moments.concatenate(list(merged.values()))

    def corner(self, height: int, width: int) -> Floats:
        strip = self._strips(np.arange(self.shape[1]))[0]
        rows = self._bands(strip)[0]
        values = self._read_band(rows, strip)
        self._read_ahead = (rows, strip), values  # a pass starts with this band
        return as_matrix(values).corner(height, width)

    def read(self, columns: Ints) -> Array:
        if self._copy is not None and self._copy.holds(columns):
            return self._copy.read(columns)
        values = np.empty((self.shape[0], len(columns)), self._dtype)
        for rows, places, piece in self._pieces(columns):
            values = values.astype(np.result_type(values, piece), copy=False)
            values[rows, as_slice(places)] = piece
        return values

    def _read_band(self, rows: slice, strip: slice) -> Array | Sparse:
        ahead = self._read_ahead
        if ahead is None or ahead[0] != (rows, strip):
            return plain(self._array[rows, strip])
        self._read_ahead = None
        return ahead[1]

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        """Keep together the columns of a chunk or, where that cannot be, copy them to a file."""
        n_rows, size = self.shape[0], max(size, self._read_size)
        even = slices(len(columns), size // n_rows)
        if len(even) <= 1 or (self._copy is not None and self._copy.holds(columns)):
            return even
        steps = np.diff(columns // self._width)
        edges = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(columns)]])
        most = max(4 * self._read_size, self._height * self._width, n_rows)
        if steps.min() < 0 or np.diff(edges).max() * n_rows > most:
            self._copy = self._copied(np.unique(columns))
            return even
        runs = slices_by_size(np.diff(edges) * n_rows, size)
        return [slice(edges[run.start], edges[run.stop]) for run in runs]

    def _copied(self, columns: Ints) -> "_ColumnFile":
        copy = _ColumnFile(self.shape[0], columns, self._dtype)
        for rows, places, piece in self._pieces(columns):
            if not np.can_cast(piece.dtype, self._dtype):  # masked integers have become floats
                self._dtype = np.result_type(piece, self._dtype)
                return self._copied(columns)
            copy.mapped()[rows, as_slice(places)] = piece
        return copy

    def _pieces(self, columns: Ints) -> Iterator[tuple[slice, Ints, Array]]:
        """Yield some rows, some places in `columns`, and the values there."""
        for strip in self._strips(columns):
            places = np.flatnonzero((columns >= strip.start) & (columns < strip.stop))
            for rows in self._bands(strip):
                piece = self._read_band(rows, strip)[:, as_slice(columns[places] - strip.start)]
                yield rows, places, piece if isinstance(piece, np.ndarray) else piece.toarray()

    def _strips(self, columns: Ints) -> list[slice]:
        """Cover `columns` with runs of whole chunks, one row of which fits in a read."""
        chunks = np.unique(columns // self._width)
        # Bands are no wider than they are tall, so that their sums are small beside them.
        height = max(self._height, min(self.shape[0], int(np.sqrt(self._read_size))))
        most = self._read_size // (height * self._width)
        runs = np.split(chunks, np.flatnonzero(np.diff(chunks) > 1) + 1)
        strips = []
        for run in runs:
            for part in slices(len(run), most):
                first, last = int(run[part.start]), int(run[part.stop - 1])
                stop = min((last + 1) * self._width, self.shape[1])
                strips.append(slice(first * self._width, stop))
        return strips

    def _bands(self, strip: slice) -> list[slice]:
        """Cut the rows into runs of whole chunks that make a read each."""
        n_rows, chunk_row = self.shape[0], self._height * (strip.stop - strip.start)
        height = self._height * max(self._read_size // chunk_row, 1)
        return [slice(top, min(top + height, n_rows)) for top in range(0, n_rows, height)]


class _ColumnFile:
    """Ascending columns in a temporary file, each in one piece. It goes when this object does."""

    def __init__(self, n_rows: int, columns: Ints, dtype: np.dtype[Any]) -> None:
        self._columns, self._dtype, self._shape = columns, dtype, (n_rows, len(columns))
        size, folder = n_rows * len(columns) * dtype.itemsize, tempfile.gettempdir()
        if size > shutil.disk_usage(folder).free:  # a full disk would crash a mapped write
            raise OSError(
                f"The chunks of X are too wide to read whole columns from, and {folder} has no "
                f"room for a copy of {size / 1e9:.1f} GB. Store X in tall, narrow chunks, or set "
                "the environment variable TMPDIR to a larger disk."
            )
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.truncate(size)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def holds(self, columns: Ints) -> bool:
        return bool(np.isin(columns, self._columns).all())

    def mapped(self) -> Array:
        """Map the file afresh, so that what has been touched does not stay in memory."""
        with self._lock:  # mapping moves the file's position
            return np.memmap(self._file, self._dtype, "r+", shape=self._shape, order="F")

    def read(self, columns: Ints) -> Array:
        return np.asarray(self.mapped()[:, np.searchsorted(self._columns, columns)])


def _chunk_shape(array: Sliceable) -> tuple[int, ...] | None:
    shape = array.chunking() if hasattr(array, "chunking") else getattr(array, "chunks", None)
    regular = isinstance(shape, tuple | list) and all(isinstance(side, Integral) for side in shape)
    return tuple(shape) if shape and regular else None


class BackedSparseMatrix(Matrix):
    """The sparse matrix of a backed AnnData, read in runs of rows of CSR or of columns of CSC."""

    in_memory = False
    is_sparse = True

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset.shape)
        self._dataset, self._by_row = dataset, dataset.format == "csr"
        sizes = np.diff(dataset.group["indptr"][:]) + 1
        self._line_runs = slices_by_size(sizes, 8 * block_size())
        self._n_entries = int(sizes.sum())

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        def sum_lines(lines: slice) -> Moments:
            if not self._by_row:
                return chunk_moments(self._dataset[:, lines], self.labels[lines], 0, weights, order)
            chunk = self._dataset[lines]
            return chunk_moments(chunk, self.labels, lines.start, weights.take(lines), order)

        parts = workers.map(sum_lines, self._line_runs, "Reading X")
        return reduce(Moments.merge, parts) if self._by_row else Moments.concatenate(list(parts))

    def corner(self, height: int, width: int) -> Floats:
        lines = self._dataset[:height] if self._by_row else self._dataset[:, :width]
        return to_dense(lines[:height, :width])

    def read(self, columns: Ints) -> sparse.csc_array:
        if self._by_row:
            pieces = [self._dataset[rows][:, columns] for rows in self._line_runs]
            return SparseMatrix(sparse.vstack(pieces)).read(np.arange(len(columns)))
        ascending, places = np.unique(columns, return_inverse=True)
        pieces = [sparse.csc_array((self.shape[0], 0), dtype=self._dataset.dtype)]
        for run in self._line_runs:
            inside = ascending[(ascending >= run.start) & (ascending < run.stop)]
            if len(inside):
                pieces.append(self._dataset[:, run][:, inside - run.start])
        return SparseMatrix(sparse.hstack(pieces, format="csc")).read(places)

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        size = max(size, 64 * block_size())  # from CSR, each run costs a pass over the file
        return slices(len(columns), size * self.shape[1] // self._n_entries)
