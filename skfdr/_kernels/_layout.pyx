"""Columns out of matrices that lie by row, and the check of sparse indices."""

import numpy as np

from cython cimport floating
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from skfdr._kernels._types cimport index, intp

ctypedef fused bits:  # of a value, whose type does not matter to a copy
    uint8_t
    uint16_t
    uint32_t
    uint64_t

cdef extern from *:
    """
    #ifdef __GNUC__
    #define prefetch(address, bytes) __builtin_prefetch((void *)((size_t)(address) + (bytes)))
    #else
    #define prefetch(address, bytes)
    #endif
    """
    void prefetch(const void *address, intp bytes_further) noexcept nogil  # harmless anywhere

cdef enum:
    CACHE_LINE = 64  # bytes
    ROWS_AT_ONCE = 8  # so that each column is written a cache line at a time
    ROWS_AHEAD = 16  # their values arrive from memory while these are copied


def dense_columns(const floating[:, :] x, const intp[::1] columns):
    """Return ``x[:, columns]`` with each column in one piece."""
    dtype = np.float32 if floating is float else np.float64
    cdef floating[:, ::1] out = np.empty((len(columns), x.shape[0]), dtype)
    cdef intp start = 0, column, i, j
    with nogil:
        while start < x.shape[0]:
            for j in range(len(columns)):
                column = columns[j]
                for i in range(start, min(start + ROWS_AT_ONCE, x.shape[0])):
                    prefetch(&x[i, column], ROWS_AT_ONCE * x.strides[0])
                    out[j, i] = x[i, column]
            start += ROWS_AT_ONCE
    return out.base.T


def check_indices(const index[::1] indices, const index[::1] pointers, intp length):
    """Refuse the indices of CSR or CSC unless they lie within lines of the given `length`.

    Returns how often each index occurs, whether they ascend in every line, and if any repeats.
    """
    cdef intp[::1] sizes = np.zeros(length, np.intp)
    cdef intp[::1] last_line = np.full(length, -1, np.intp)
    cdef bint ascending = True, repeated = False
    cdef intp line, entry, place, previous
    with nogil:
        for line in range(len(pointers) - 1):
            if not 0 <= pointers[line] <= pointers[line + 1] <= len(indices):
                raise ValueError("Got a corrupt sparse matrix: its indptr is out of order.")
            previous = -1
            for entry in range(pointers[line], pointers[line + 1]):
                place = indices[entry]
                if not 0 <= place < length:
                    raise ValueError("Got a corrupt sparse matrix: an index is outside its shape.")
                sizes[place] += 1
                ascending &= place > previous
                previous = place
        if not ascending:
            for line in range(len(pointers) - 1):
                for entry in range(pointers[line], pointers[line + 1]):
                    repeated |= last_line[indices[entry]] == line
                    last_line[indices[entry]] = line
    return sizes.base, ascending, repeated


def csr_columns(
    const bits[::1] data,  # these three as in CSR
    const index[::1] indices,
    const index[::1] pointers,
    bint ascending,  # whether the indices do, in every row
    const index[::1] starts,  # (n_rows,): no entry of a row before this one is wanted
    intp first,
    const intp[::1] places,  # for the columns from `first` on, where each begins in CSC, or -1
    intp size,
):
    """Return the `size` values and row numbers of CSC, and the `starts` for any later columns."""
    cdef bits[::1] values = np.empty(size, np.asarray(data).dtype)
    cdef index[::1] rows = np.empty(size, np.asarray(indices).dtype)
    cdef index[::1] ends = np.array(starts)
    cdef intp[::1] free = np.array(places)
    cdef intp i, j, entry, stop, line, place
    with nogil:
        for i in range(len(starts)):
            if i + ROWS_AHEAD < len(starts) and starts[i + ROWS_AHEAD] < len(indices):
                for line in range(2):
                    prefetch(&indices[starts[i + ROWS_AHEAD]], line * CACHE_LINE)
                    prefetch(&data[starts[i + ROWS_AHEAD]], line * CACHE_LINE)
            entry, stop = starts[i], pointers[i + 1]
            while entry < stop:
                j = indices[entry] - first
                if ascending and j >= len(free):
                    break
                if 0 <= j < len(free) and free[j] >= 0:
                    place = free[j]
                    free[j] = place + 1
                    values[place], rows[place] = data[entry], i
                    prefetch(&values[place], CACHE_LINE)
                    prefetch(&rows[place], CACHE_LINE)
                entry += 1
            if ascending:
                ends[i] = entry
    return values.base, rows.base, ends.base
