"""Small operations on arrays that may be dense or sparse."""

from copy import copy
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from scipy import sparse

from skfdr._typing import Array, Floats, Ints, Sparse

Values: TypeAlias = Array | sparse.csc_array
"""Whole columns, which must not be written to: an ndarray, or a canonical CSC array."""

Terms: TypeAlias = Floats | sparse.csr_array
"""Columns of a linear model, of shape (n_samples, n_terms)."""

BLOCK_SIZE = 2**17  # values: 1 MB of float64, so that a few temporaries fit in the cache
MOST_DENSE_LEVELS = 64  # up to about here, a dense product is as fast as a sparse one

# glibc gives free memory back to the system once it exceeds twice the largest array freed so far.
# Until a large one has been, each block would fault its pages in again, which triples a fit's time.
np.empty(8 * BLOCK_SIZE)


def block_size() -> int:
    """Return the number of values to work on at once. Every size of a read is a multiple of it."""
    return BLOCK_SIZE


def is_sparse(values: Values) -> TypeGuard[sparse.csc_array]:
    """Say whether the values are a sparse array."""
    return not isinstance(values, np.ndarray)


def to_dense(matrix: Array | Sparse) -> Floats:
    """Return a float64 ndarray, which may be a view."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), np.float64)


def plain(array: Any) -> Array | Sparse:
    """Return an ndarray or a SciPy matrix, even for pydata's sparse. What is masked becomes NaN."""
    if np.ma.is_masked(array):
        return np.ma.filled(array.astype(np.float64), np.nan)
    if hasattr(array, "to_scipy_sparse"):
        return array.to_scipy_sparse()
    return array if sparse.issparse(array) else np.asarray(array)


def is_real(array: Array) -> bool:
    """Say whether the kernels take the array as it is: aligned, native float32 or float64."""
    aligned = array.flags.aligned and not any(step % array.itemsize for step in array.strides)
    return aligned and array.dtype in (np.float32, np.float64)


def as_real(array: Array) -> Floats:
    """Return the array in a dtype that the kernels take, in a copy if need be."""
    if is_real(array):
        return array
    return array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)


def index_arrays(matrix: Sparse) -> tuple[Ints, Ints]:
    """Return the indices and pointers of CSR or CSC as the kernels take them."""
    dtype = np.int32 if matrix.indices.dtype == matrix.indptr.dtype == np.int32 else np.int64
    indices = np.require(matrix.indices, dtype, ["C", "A"])
    return indices, np.require(matrix.indptr, dtype, ["C", "A"])


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Return CSR or CSC with other stored values, without the checks and copies of SciPy."""
    other = copy(matrix)
    other.data = data
    return other


def line_view(matrix: Sparse, lines: slice) -> Sparse:
    """Return consecutive rows of CSR or columns of CSC, without the copy that SciPy would make."""
    pointers = matrix.indptr[lines.start : lines.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    if matrix.format == "csr":
        view = sparse.csr_array((len(pointers) - 1, matrix.shape[1]))
    else:
        view = sparse.csc_array((matrix.shape[0], len(pointers) - 1))
    view.data, view.indices = matrix.data[entries], matrix.indices[entries]
    view.indptr = pointers - pointers[0]
    return view


def entry_columns(values: sparse.csc_array) -> Ints:
    """Return the column of each stored entry."""
    return np.repeat(np.arange(values.shape[1]), np.diff(values.indptr))


def as_slice(indices: Ints) -> slice | Ints:
    """Turn consecutive indices into a slice, which reads without a copy."""
    if not len(indices) or indices[-1] - indices[0] != len(indices) - 1:
        return indices
    if not (indices[1:] > indices[:-1]).all():
        return indices
    return slice(int(indices[0]), int(indices[-1]) + 1)


def slices_by_size(sizes: Array, most: float) -> list[slice]:
    """Cut a sequence into runs whose sizes add up to about `most`."""
    if not len(sizes):
        return []
    run = (sizes.cumsum() - sizes) // max(most, 1)
    starts = [0, *(np.flatnonzero(run[1:] != run[:-1]) + 1).tolist()]
    stops = [*starts[1:], len(sizes)]
    return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]


def indicators(codes: Ints, n_levels: int) -> Terms:
    """Return a column for each level, with a 1 in the rows that have it; sparse for many levels."""
    if n_levels <= MOST_DENSE_LEVELS:
        return np.asarray(codes[:, np.newaxis] == np.arange(n_levels), dtype=np.float64)
    return sparse_indicators(codes, n_levels)


def sparse_indicators(codes: Ints, n_levels: int) -> sparse.csr_array:
    """Return `indicators` as a sparse array, however few the levels."""
    n = len(codes)
    return sparse.csr_array((np.ones(n), codes, np.arange(n + 1)), shape=(n, n_levels))


def row_totals(matrix: Terms) -> Floats:
    """Return the sum of each row, as a column."""
    return np.asarray(matrix @ np.ones((matrix.shape[1], 1)))


def sum_of_squares(x: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return np.asarray(np.einsum("ij,ij->j", x, x))


def zero_filled(x: Floats) -> Floats:
    """Return a copy with 0 for NaN. This is faster than `np.where`, which has a branch to guess."""
    filled: Floats = np.fmax(x, 0)
    filled += np.fmin(x, 0)
    return filled


def power_of_two(size: Floats) -> Floats:
    """Return the largest power of two up to `size`: a scale that divides without rounding."""
    return np.ldexp(0.5, np.frexp(np.minimum(size, np.finfo(float).max))[1])


def rescale(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``d, shift, scale``, with ``d = (x - shift) / scale`` of modest size, by column.

    The shift is the value nearest the mean, so that a constant column becomes exactly zero.
    """
    missing = np.isnan(x)
    incomplete = missing.any()
    filled = zero_filled(x) if incomplete else x
    scale = power_of_two(np.maximum(filled.max(axis=0), -filled.min(axis=0)))
    d = x / scale
    if incomplete:
        mean = (filled / scale).sum(axis=0) / np.maximum(len(x) - missing.sum(axis=0), 1)
        distance = np.fmin(np.abs(d - mean), np.inf)
    else:
        distance = np.abs(d - d.mean(axis=0))
    shift = filled[distance.argmin(axis=0), np.arange(x.shape[1])]
    d -= shift / scale
    return d, shift, scale


def rescale_from_lowest(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Do as `rescale` with the least value as the shift, for columns that are centred later."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    scale = power_of_two(np.maximum(high, -low))
    d = x / scale
    d -= low / scale
    return d, low, scale
