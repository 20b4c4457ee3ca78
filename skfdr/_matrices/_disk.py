"""Arrays that are read by slices, such as those of HDF5, Zarr and netCDF.

A slice costs whole chunks, which are often compressed. So every read follows the grid of chunks,
and a pass reads each chunk once.
"""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from skfdr._matrices._blocks import Block, as_matrix, block_moments, plain
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._tiles import as_slice, slices_by_size
from skfdr._matrices._weights import Weights
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices

_BLOCK_BYTES = 2**24
_MOST_SLAB_BYTES = 2**26  # of whole columns that share chunks; more go through a temporary file
_UNCHUNKED_WIDTH = 256  # columns that are read together where nothing binds them


class Sliceable(Protocol):
    """What `DiskMatrix` asks of an array. Its `chunks` are used if it has any."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def __getitem__(self, key: tuple[slice, slice], /) -> Any: ...


class DiskMatrix(Matrix):
    """Holds a few chunks at a time."""

    in_memory = False

    def __init__(self, array: Sliceable) -> None:
        super().__init__(array.shape)
        self._array, self._dtype = array, array.dtype
        self._block_cells = _BLOCK_BYTES // array.dtype.itemsize
        unchunked = 1, int(np.clip(self._block_cells // self.shape[0], 1, _UNCHUNKED_WIDTH))
        self._height, self._width = map(min, _chunk_shape(array) or unchunked, self.shape)
        self._copy: _ColumnFile | None = None
        self._read_ahead: tuple[tuple[slice, slice], Block] | None = None

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        def run(block: tuple[slice, slice]) -> Moments:
            rows, strip = block
            labels = self.labels[strip]
            return block_moments(self._block(*block), labels, rows.start, weights.take(rows), order)

        strips = self._strips(np.arange(self.shape[1]))
        blocks = [(rows, strip) for strip in strips for rows in self._bands(strip)]
        merged: dict[int, Moments] = {}
        for part, (rows, strip) in zip(workers.map(run, blocks, "Reading X"), blocks, strict=True):
            merged[strip.start] = merged[strip.start].merge(part) if rows.start else part
        return Moments.side_by_side(list(merged.values()))

    def corner(self, height: int, width: int) -> Floats:
        strip = self._strips(np.arange(self.shape[1]))[0]
        rows = self._bands(strip)[0]
        block = self._block(rows, strip)
        self._read_ahead = (rows, strip), block  # a pass starts with it
        return as_matrix(block).corner(height, width)

    def read(self, columns: Ints) -> Array:
        if self._copy is not None and self._copy.holds(columns):
            return self._copy.read(columns)
        tile = np.empty((self.shape[0], len(columns)), self._dtype)
        for rows, places, piece in self._pieces(columns):
            tile = tile.astype(np.result_type(tile, piece), copy=False)
            tile[rows, as_slice(places)] = piece
        return tile

    def _block(self, rows: slice, strip: slice) -> Block:
        ahead = self._read_ahead
        if ahead is None or ahead[0] != (rows, strip):
            return plain(self._array[rows, strip])
        self._read_ahead = None
        return ahead[1]

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        """Keep together the columns of a chunk or, where that cannot be, copy them to a file."""
        n_rows = self.shape[0]
        even = slices(len(columns), max(cells, self._block_cells) // n_rows)
        if len(even) <= 1 or (self._copy is not None and self._copy.holds(columns)):
            return even
        steps = np.diff(columns // self._width)
        edges = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(columns)]])
        most = max(_MOST_SLAB_BYTES // self._dtype.itemsize, self._height * self._width, n_rows)
        if steps.min() < 0 or np.diff(edges).max() * n_rows > most:
            self._copy = self._copied(np.unique(columns))
            return even
        runs = slices_by_size(np.diff(edges) * n_rows, max(cells, self._block_cells))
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
                piece = self._block(rows, strip)[:, as_slice(columns[places] - strip.start)]
                yield rows, places, piece if isinstance(piece, np.ndarray) else piece.toarray()

    def _strips(self, columns: Ints) -> list[slice]:
        """Cover `columns` with runs of whole chunks, one row of which fits in a block."""
        chunks = np.unique(columns // self._width)
        # Blocks are no wider than they are tall, so that their sums are small beside them.
        height = max(self._height, min(self.shape[0], int(np.sqrt(self._block_cells))))
        most = self._block_cells // (height * self._width)
        runs = np.split(chunks, np.flatnonzero(np.diff(chunks) > 1) + 1)
        parts = [run[part].tolist() for run in runs for part in slices(len(run), most)]
        return [
            slice(p[0] * self._width, min((p[-1] + 1) * self._width, self.shape[1])) for p in parts
        ]

    def _bands(self, strip: slice) -> list[slice]:
        """Cut the rows into runs of whole chunks that make a block each."""
        n_rows, chunk_row = self.shape[0], self._height * (strip.stop - strip.start)
        height = self._height * max(self._block_cells // chunk_row, 1)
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
