"""The sums behind `Moments`, of a block in memory: a kernel's by level, and products for terms."""

from copy import copy
from functools import partial

import numpy as np

from skfdr._kernels import dense_power_sums, sparse_power_sums
from skfdr._matrices._weights import Weights
from skfdr._typing import Array, Floats, Ints, Sparse
from skfdr._workers import slices

_BLOCK_CELLS = 2**17  # of a copy, which then stays in the cache
_LEAST_BLOCK_SIDE = 64  # so that a block's sums do not outweigh it


def is_real(values: Array) -> bool:
    """Say whether the kernels take the values as they are: aligned, native float32 or float64."""
    aligned = values.flags.aligned and not any(step % values.itemsize for step in values.strides)
    return aligned and values.dtype in (np.float32, np.float64)


def as_real(values: Array) -> Floats:
    """Return such values, in a copy if need be."""
    if is_real(values):
        return values
    return values.astype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64)


def index_arrays(matrix: Sparse) -> tuple[Ints, Ints]:
    """Return the indices and pointers of CSR or CSC as the kernels take them."""
    narrow = matrix.indices.dtype == matrix.indptr.dtype == np.int32
    require = partial(np.require, dtype="i4" if narrow else "i8", requirements=["C", "A"])
    return require(matrix.indices), require(matrix.indptr)


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Return CSR or CSC with other values, without the checks and copies that SciPy makes."""
    other = copy(matrix)
    other.data = data
    return other


def power_sums(x: Array | Sparse, shift: Floats, weights: Weights, order: int) -> Floats:
    """Return `Moments.sums`. A sparse block has no repeated entries, and a shift of 0."""
    n_rows, n_columns = x.shape
    of_rows = weights.by_level, weights.edges, weights.times, weights.totals[0], order
    if not isinstance(x, np.ndarray):
        data, (indices, pointers) = np.ascontiguousarray(as_real(x.data)), index_arrays(x)
        by_row, levels = x.format == "csr", weights.levels
        sums = sparse_power_sums(data, indices, pointers, by_row, n_columns, levels, *of_rows)
    elif (weights.terms.size or not is_real(x)) and x.size > 2 * _BLOCK_CELLS:
        # It is copied or read twice, so that is done a part at a time.
        if n_columns >= max(2 * _LEAST_BLOCK_SIDE, n_rows):
            parts = slices(n_columns, max(2 * _BLOCK_CELLS // n_rows, 2 * _LEAST_BLOCK_SIDE - 1))
            return np.dstack([power_sums(x[:, s], shift[s], weights, order) for s in parts])
        halves = slices(n_rows, max(n_rows - 1, 1))
        return np.add(*(power_sums(x[s], shift, weights.take(s), order) for s in halves))
    else:
        x = as_real(x)
        sums = dense_power_sums(x, shift, *of_rows)
    sums = sums[:, : 1 + weights.n_levels]
    if not weights.terms.size:
        return sums
    whole = bool(len(weights.by_level) == n_rows and (sums[0, 0] == n_rows).all())
    with_terms = np.zeros((order + 1, weights.size, n_columns))
    with_terms[:, : 1 + weights.n_levels] = sums
    for power, product in enumerate(_products(x, shift, weights, whole)):
        with_terms[power, 1 + weights.n_levels :] = product
    return with_terms


def _products(x: Array | Sparse, shift: Floats, weights: Weights, whole: bool) -> list[Floats]:
    """Return the sums under the terms of the powers 0 and 1, and perhaps 2."""

    def product(values: Array) -> Floats:
        if isinstance(x, np.ndarray):
            return np.asarray(weights.terms.T @ values)
        return np.asarray((with_data(x, values).T @ weights.terms).T)

    d = x.data if not isinstance(x, np.ndarray) else x - shift if shift.any() else x
    counts = weights.totals[1][:, np.newaxis]
    if not whole and not (finite := np.isfinite(d)).all():  # or overflow, in a row that is held out
        counts = counts - product(~finite)
        d = np.where(finite, d, 0)
    return [counts, product(d), *([product(np.square(d, dtype=float))] if weights.squared else [])]
