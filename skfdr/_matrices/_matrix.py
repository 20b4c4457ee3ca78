"""The two ways in which tests read a matrix, and the matrices of NumPy and SciPy."""

import sys
from collections.abc import Callable
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._kernels import check_indices, csr_columns, dense_columns
from skfdr._matrices._arrays import (
    Values,
    as_slice,
    block_size,
    index_arrays,
    is_real,
    line_view,
    plain,
    slices_by_size,
)
from skfdr._matrices._block import Block, cut_columns
from skfdr._matrices._moments import Moments, Weights, guess_shift, power_sums
from skfdr._typing import Array, Floats, Ints, Mask, Sparse
from skfdr._workers import Workers, even_slices, slices

R = TypeVar("R")

# A wide block costs hundreds of calls, so a matrix is cut into few: enough views to share out among
# threads, or enough copies for each to be small.
_WIDE_VIEWS, _WIDE_COPIES = 8, 64
_ROW_SUMS = 32  # blocks, of which one and its copies take a tenth of the matrix
_MOST_WIDTH = 8192  # columns of a view; vectors of this length stay in the cache
# Each read of columns visits every row of CSR and, unless its indices ascend, every entry. So many
# reads cost about as much as the copying does.
_SORTED_PASSES, _UNSORTED_PASSES = 64, 8
# A task on rows of CSR returns sums for every column, which must stay far smaller than the task.
# With terms, SciPy copies the task's entries, so it is kept shorter.
_ENTRIES_PER_SUM, _ENTRIES_PER_PRODUCT = 64, 4


class Matrix:
    """Samples by features, read by `map_blocks` or by `moments` and never changed.

    A storage format implements `read`, and whatever else it can do faster or in less memory.

    Attributes
    ----------
    labels : Index of shape (n_features,)
        What error messages call the columns.
    n_stored : int
        The number of values in storage, at most.
    first_row : int
        What error messages call the first row, where this matrix is a chunk of a larger one.
    """

    in_memory = True
    is_sparse = False
    first_row = 0

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.n_stored = shape[0] * shape[1]
        self.labels = pd.RangeIndex(shape[1])

    @property
    def size_for_row_sums(self) -> int:
        """A size of block that keeps the blocks few, where each gives a sum for every row."""
        return min(max(self.n_stored // _ROW_SUMS, 4 * block_size()), 32 * block_size())

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        *,
        size: int | None = None,
        dense: bool = False,
        wide: bool = False,
        max_width: int = sys.maxsize,
        label: str = "Reading columns",
    ) -> list[R]:
        """Return `func` of each block, for blocks that cover `columns` in order.

        `func` may be sent to a cluster, so it must not hold a matrix.

        Parameters
        ----------
        size : int, optional
            About how many values a block holds. By default, as many as suit the cache.
        dense : bool
            Whether `func` makes the block dense, so that a sparse block's zeros count too.
        wide : bool
            Whether to give a few large blocks instead, which `func` splits before it copies them.
            It must take their `moments`, which is where a wide block refuses an infinite value.
        max_width : int
            The most columns in a block, for a `func` that needs much memory for each.
        label : str
            Of the progress bar; empty for none.
        """
        if columns is None:
            columns = np.arange(self.shape[1])
        if wide:
            size = min(max(self.n_stored // _WIDE_COPIES, 2 * block_size()), 16 * block_size())
        size = size or block_size()

        def read_and_apply(run: Ints) -> list[R]:
            whole = Block(self.read(run), run, self.labels)
            whole.refuse_infinite(self.first_row)
            results = []
            for narrow in slices(len(run), max_width):
                places = np.arange(narrow.start, narrow.stop)
                for part in cut_columns(whole.values, places, size, dense):
                    results.append(func(whole.take(part)))
            return results

        runs = [columns[run] for run in self._runs(columns, size)]
        return [result for each in workers.map(read_and_apply, runs, label) for result in each]

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        """Sum the powers up to `order` under `weights`, whose held-out rows have no say."""
        parts = self.map_blocks(lambda block: block.moments(weights, order), workers)
        return Moments.concatenate(parts)

    def read(self, columns: Ints) -> Values:
        """Return the given columns, whole."""
        raise NotImplementedError

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        """Return a few of the values."""
        parts = self.map_blocks(lambda b: b.dense()[rows], Workers(), columns, dense=True, label="")
        return np.hstack(parts)

    def corner(self, height: int, width: int) -> Floats:
        """Return at most so many of the first rows and columns, without a pass over a file."""
        n_rows, n_columns = self.shape
        return self.sample(np.arange(min(height, n_rows)), np.arange(min(width, n_columns)))

    def may_hold_values(self) -> Mask:
        """Return a mask that is False for the columns that are known to be all zeros."""
        return np.broadcast_to(True, self.shape[1])

    def label(self, column: int) -> str:
        """Name a column in a message."""
        return repr(self.labels[column : column + 1].tolist()[0])

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        """Cut `columns` into the runs that are read at once. Each makes one or more blocks."""
        return slices(len(columns), size // self.shape[0])

    def _made_precise(self, moments: Moments, weights: Weights, workers: Workers) -> Moments:
        """Read again the few columns that one pass with a guessed shift did not serve."""
        with np.errstate(all="ignore"):
            columns = np.flatnonzero(moments.imprecise() & self.may_hold_values())
        if not len(columns):
            return moments
        order = len(moments.sums) - 1
        precise = self.map_blocks(
            lambda block: Moments.precise(block.dense(), weights, order),
            workers,
            columns,
            dense=True,
        )
        return moments.replaced(columns, Moments.concatenate(precise))


class DenseMatrix(Matrix):
    """An ndarray of any real dtype and any layout, in memory or mapped from a file."""

    def __init__(self, array: Array) -> None:
        super().__init__(array.shape)
        self.in_memory = not isinstance(array, np.memmap)
        self.array = np.asarray(array)

    def map_blocks(
        self,
        func: Callable[[Block], R],
        workers: Workers,
        columns: Ints | None = None,
        **options: Any,
    ) -> list[R]:
        if not (options.get("wide") and self.in_memory and columns is None):
            return super().map_blocks(func, workers, columns, **options)
        # Wide blocks can be views, which cost no memory.
        n_rows, n_columns = self.shape
        size = min(max(self.n_stored // _WIDE_VIEWS, 2 * block_size()), 128 * block_size())
        width = min(size // n_rows, _MOST_WIDTH, options.get("max_width", n_columns))

        def apply(run: slice) -> R:
            return func(Block(self.array[:, run], np.arange(run.start, run.stop), self.labels))

        return list(workers.map(apply, even_slices(n_columns, width), options.get("label", "")))

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        n_rows, n_columns = self.shape
        task_size = 64 * block_size()
        run = max(block_size() // 8, 1)  # values side by side in memory; fewer read more slowly
        by_column = abs(self.array.strides[0]) < abs(self.array.strides[1])
        height = min(n_rows, run if by_column else task_size // run)
        width = min(n_columns, run, max(task_size // max(height, order * weights.size), 1))
        tasks = list(product(slices(n_rows, task_size // width), slices(n_columns, width)))
        with np.errstate(all="ignore"):
            shift = guess_shift(self.array, weights)

        def sum_task(task: tuple[slice, slice]) -> Floats:
            rows, columns = task
            return power_sums(self.array[rows, columns], shift[columns], weights.take(rows), order)

        sums = np.zeros((order + 1, weights.size, n_columns))
        parts = workers.map(sum_task, tasks, "Reading X")
        with np.errstate(all="ignore"):
            for part, (_, columns) in zip(parts, tasks, strict=True):
                sums[:, :, columns] += part
        return self._made_precise(Moments(sums, shift, np.ones(n_columns)), weights, workers)

    def read(self, columns: Ints) -> Array:
        if is_real(self.array) and not self.array.flags.f_contiguous:
            return dense_columns(self.array, np.ascontiguousarray(columns, np.intp))
        values = self.array[:, as_slice(columns)]
        # In a file the rows lie pages apart, and each block of a view would visit them all again.
        return values if self.in_memory else values.copy("K")

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self.array[np.ix_(rows, columns)], dtype=np.float64)

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        if not self.in_memory:  # each run visits every page of the file
            size = max(size, 256 * block_size() // self.array.dtype.itemsize)
        return super()._runs(columns, size)


class SparseMatrix(Matrix):
    """CSR or CSC, which is read in place unless entries repeat. Other formats become CSR."""

    is_sparse = True

    def __init__(self, matrix: Sparse) -> None:
        super().__init__(matrix.shape)
        if matrix.format not in ("csr", "csc"):
            matrix = _checked_copy(matrix).tocsr()
        self.matrix, self._by_row = matrix, matrix.format == "csr"
        n_lines, length = matrix.shape if self._by_row else matrix.shape[::-1]
        fits = len(matrix.indptr) == n_lines + 1 and len(matrix.indices) == len(matrix.data)
        if not fits or matrix.indptr[0]:
            raise ValueError("Got a corrupt sparse matrix: its arrays do not fit its shape.")
        self._indices, self._pointers = index_arrays(matrix)
        sizes, self._ascending, repeated = check_indices(self._indices, self._pointers, length)
        self._column_sizes = sizes if self._by_row else np.diff(self._pointers)
        self.n_stored = int(self._pointers[-1])
        # The column at which the last read of CSR stopped, and where each row's entries reach it.
        self._bookmark = 0, self._pointers[:-1]
        unowned = self.n_stored < len(self._indices)  # entries past the last line may crash SciPy
        if repeated or unowned:
            matrix = matrix.copy()
            matrix.has_canonical_format = matrix.has_sorted_indices = False
            matrix.sum_duplicates()  # in place
            SparseMatrix.__init__(self, matrix)

    def moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        """Sum about a shift of zero, where the entries that are not stored add nothing."""
        n_columns = self.shape[1]
        shift, task_size = np.zeros(n_columns), 8 * block_size()
        if self._by_row:
            per_sum = _ENTRIES_PER_PRODUCT if weights.terms.size else _ENTRIES_PER_SUM
            task_size = max(task_size, per_sum * weights.size * n_columns)

        def sum_task(lines: slice) -> Floats:
            if self._by_row:
                return power_sums(line_view(self.matrix, lines), shift, weights.take(lines), order)
            return power_sums(line_view(self.matrix, lines), shift[lines], weights, order)

        tasks = slices_by_size(np.diff(self._pointers) + 1, task_size)
        parts = workers.map(sum_task, tasks, "Reading X")
        if self._by_row:
            sums = next(parts)
            with np.errstate(all="ignore"):
                for part in parts:
                    sums += part
        else:
            sums = np.dstack(list(parts))
        return self._made_precise(Moments(sums, shift, np.ones(n_columns)), weights, workers)

    def read(self, columns: Ints) -> sparse.csc_array:
        data, index = self.matrix.data, as_slice(columns)
        if not self._by_row and self._ascending and isinstance(index, slice):
            return line_view(self.matrix, index)
        copyable = data.flags.c_contiguous and data.flags.aligned and data.itemsize <= 8
        if self._by_row and copyable and len(columns) and (np.diff(columns) > 0).all():
            return self._columns_of_csr(columns)
        values = sparse.csc_array(self.matrix[:, index])
        return values if self._ascending else values.sorted_indices()

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        part = self.matrix[rows][:, columns] if self._by_row else self.matrix[:, columns][rows]
        return np.asarray(part.toarray(), dtype=np.float64)

    def may_hold_values(self) -> Mask:
        return np.asarray(self._column_sizes > 0)

    def _runs(self, columns: Ints, size: int) -> list[slice]:
        if self._by_row:
            passes = _SORTED_PASSES if self._ascending else _UNSORTED_PASSES
            size = max(size, self.n_stored // passes)
        return slices_by_size(self._column_sizes[columns] + 1, size)

    def _columns_of_csr(self, columns: Ints) -> sparse.csc_array:
        """Gather ascending columns. Reads mostly go from left to right, so each resumes another."""
        first, data = columns[0], self.matrix.data
        reached, starts = self._bookmark
        if reached > first:
            starts = self._pointers[:-1]
        edges = np.append(0, np.cumsum(self._column_sizes[columns]))
        places = np.full(columns[-1] + 1 - first, -1, np.intp)
        places[columns - first] = edges[:-1]
        csr = data.view(f"u{data.itemsize}"), self._indices, self._pointers, self._ascending
        values, rows, ends = csr_columns(*csr, starts, first, places, edges[-1])
        self._bookmark = columns[-1] + 1, ends
        arrays = values.view(data.dtype), rows, edges.astype(rows.dtype)
        return sparse.csc_array(arrays, shape=(self.shape[0], len(columns)))


def as_matrix(array: Any, labels: pd.Index | None = None) -> Matrix:
    """Wrap a dense or sparse array in memory, whose columns messages call by their `labels`."""
    array = plain(array)
    matrix = DenseMatrix(array) if isinstance(array, np.ndarray) else SparseMatrix(array)
    if labels is not None:
        matrix.labels = labels
    return matrix


def chunk_moments(
    chunk: Any, labels: pd.Index, first_row: int, weights: Weights, order: int
) -> Moments:
    """Return the moments of a chunk of a larger matrix, so precise that it is not read again."""
    matrix = as_matrix(chunk, labels)
    if not weights.times.any():  # all its rows are held out
        m = matrix.shape[1]
        return Moments(np.zeros((order + 1, weights.size, m)), np.zeros(m), np.ones(m))
    matrix.first_row = first_row
    return matrix.moments(weights, order, Workers())


def checked(values: Any) -> Any:
    """Return a sparse matrix as CSR or CSC that SciPy cannot crash on, and all else as it is."""
    return SparseMatrix(values).matrix if sparse.issparse(values) and values.ndim == 2 else values


def _checked_copy(matrix: Sparse) -> Sparse:
    """Have SciPy check the indices of another format, which it trusts when it converts."""
    copy = matrix.copy()  # COO is checked as it is made
    if matrix.format == "bsr":
        copy.check_format()
    return copy
