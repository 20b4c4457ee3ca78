"""SciPy's sparse matrices and arrays."""

from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from skfdr._kernels import check_indices, csr_columns, value_counts
from skfdr._matrices._common import are_few
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments
from skfdr._matrices._sums import index_arrays, power_sums
from skfdr._matrices._tiles import as_slice, slices_by_size
from skfdr._matrices._weights import Weights
from skfdr._typing import Floats, Ints, Mask, Sparse
from skfdr._workers import Workers

_TASK_ENTRIES = 2**20
# A task on rows returns sums for every column, which must stay far smaller than it. But with terms
# SciPy copies its entries.
_ENTRIES_PER_SUM, _ENTRIES_PER_PRODUCT = 64, 4
_SORTED_PASSES, _UNSORTED_PASSES = 32, 8  # so that they cost about as much as the copying


class SparseMatrix(Matrix):
    """CSR or CSC, which is read in place unless entries repeat. Other formats become CSR."""

    is_sparse = True

    def __init__(self, matrix: Sparse) -> None:
        super().__init__(matrix.shape)
        if matrix.format not in ("csr", "csc"):
            matrix = _checked_copy(matrix).tocsr()
        self.matrix, self.by_row = matrix, matrix.format == "csr"
        n_lines, length = matrix.shape if self.by_row else matrix.shape[::-1]
        fits = len(matrix.indptr) == n_lines + 1 and len(matrix.indices) == len(matrix.data)
        if not fits or matrix.indptr[0]:
            raise ValueError("Got a corrupt sparse matrix: its arrays do not fit its shape.")
        self._indices, self._pointers = indices, pointers = index_arrays(matrix)
        sizes, self._ascending, repeated = check_indices(indices, pointers, length)
        self._column_sizes = sizes if self.by_row else np.diff(pointers)
        self.n_stored = int(pointers[-1])
        self._read_up_to = 0, pointers[:-1]  # a column, and where each row's entries reach it
        if repeated or self.n_stored < len(indices):  # SciPy may crash on entries that no line owns
            matrix = matrix.copy()
            matrix.has_canonical_format = matrix.has_sorted_indices = False
            matrix.sum_duplicates()  # in place
            SparseMatrix.__init__(self, matrix)

    def may_hold_values(self) -> Mask:
        return np.asarray(self._column_sizes > 0)

    def _stores_few(self) -> Mask:
        return are_few(self._column_sizes, self.shape[0])

    def sample(self, rows: Ints, columns: Ints) -> Floats:
        part = self.matrix[rows][:, columns] if self.by_row else self.matrix[:, columns][rows]
        return np.asarray(part.toarray(), dtype=np.float64)

    def read(self, columns: Ints) -> sparse.csc_array:
        data = self.matrix.data
        plain = data.flags.c_contiguous and data.flags.aligned and data.itemsize <= 8
        if self._ascending and not self.by_row and isinstance(span := as_slice(columns), slice):
            return self._lines(span)
        if not (self.by_row and plain and len(columns) and (np.diff(columns) > 0).all()):
            tile = sparse.csc_array(self.matrix[:, as_slice(columns)])
            return tile if self._ascending else tile.sorted_indices()
        edges = np.append(0, np.cumsum(self._column_sizes[columns]))
        places = np.full(columns[-1] + 1 - columns[0], -1, np.intp)
        places[columns - columns[0]] = edges[:-1]
        stored = data.view(f"u{data.itemsize}"), *self._from(columns[0])
        values, rows, ends = csr_columns(*stored, places, edges[-1])
        self._read_up_to = columns[-1] + 1, ends
        arrays = values.view(data.dtype), rows, edges.astype(rows.dtype)
        return sparse.csc_array(arrays, shape=(self.shape[0], len(columns)))

    def value_counts(self, span: slice, weights: Weights, room: int) -> Ints:
        """Return the kernel's counts for consecutive columns of CSR, by level."""
        stored, width = self._from(span.start), span.stop - span.start
        by_level = weights.levels, weights.n_levels
        counts, ends = value_counts(self.matrix.data, *stored, width, *by_level, room)
        self._read_up_to = span.stop, ends
        return counts

    @property
    def most_passes(self) -> int:
        """Each read of columns visits every row of CSR and, unless indices ascend, every entry."""
        return _SORTED_PASSES if self._ascending else _UNSORTED_PASSES

    def _from(self, first: int) -> tuple[Ints, Ints, bool, Ints, int]:
        """Columns are mostly read from left to right, so each read goes on from an earlier one."""
        reached, starts = self._read_up_to
        starts = starts if reached <= first else self._pointers[:-1]
        return self._indices, self._pointers, self._ascending, starts, first

    def _lines(self, span: slice) -> Sparse:
        """Return consecutive rows of CSR or columns of CSC, faster than SciPy slices them."""
        pointers = self._pointers[span.start : span.stop + 1]
        entries, count = slice(pointers[0], pointers[-1]), len(pointers) - 1
        kind = sparse.csr_array if self.by_row else sparse.csc_array
        # Given the arrays, SciPy would copy them.
        part = kind((count, self.shape[1]) if self.by_row else (self.shape[0], count))
        part.data, part.indices = self.matrix.data[entries], self._indices[entries]
        part.indptr = pointers - pointers[0]
        return part

    def _slabs(self, columns: Ints, cells: int, as_stored: bool) -> list[slice]:
        cells = max(cells, self.by_row * self.n_stored // self.most_passes)
        return slices_by_size(self._column_sizes[columns] + 1, cells)

    def _guessed_moments(self, weights: Weights, order: int, workers: Workers) -> Moments:
        """Sum about a shift of zero, where the entries that are not stored add nothing."""
        shift, matrix = np.zeros(self.shape[1]), self.matrix

        def run(part: slice) -> Floats:
            if self.by_row:
                return power_sums(self._lines(part), shift, weights.take(part), order)
            return power_sums(self._lines(part), shift[part], weights, order)

        per_sum = _ENTRIES_PER_PRODUCT if weights.terms.size else _ENTRIES_PER_SUM
        size = max(_TASK_ENTRIES, per_sum * weights.size * self.shape[1] * self.by_row)
        parts = workers.map(run, slices_by_size(np.diff(matrix.indptr) + 1, size), "Reading X")
        sums = reduce(iadd, parts) if self.by_row else np.dstack(list(parts))
        return Moments(sums, shift, np.ones(self.shape[1]))

    def _imprecise(self, moments: Moments) -> Mask:
        return np.asarray(moments.imprecise() & (self._column_sizes > 0))


def checked(values: Any) -> Any:
    """Return a sparse matrix as CSR or CSC that SciPy cannot crash on, and all else as it is."""
    return SparseMatrix(values).matrix if sparse.issparse(values) and values.ndim == 2 else values


def _checked_copy(matrix: Sparse) -> Sparse:
    """Have SciPy check the indices of another format, which it trusts when it converts."""
    copy = matrix.copy()  # COO is checked as it is made
    if matrix.format == "bsr":
        copy.check_format()
    return copy
