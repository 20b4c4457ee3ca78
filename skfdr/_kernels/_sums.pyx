"""Sums of the powers 0 to 4 of each column, within each level of the rows."""

import numpy as np

from cython cimport floating

from skfdr._kernels._types cimport Vector, index, intp

cdef enum:
    ROWS_AT_ONCE = 8  # of a row-major array: the processor fetches ahead in only so many runs


cdef inline void _add_powers(double *sums, double d, double times) noexcept nogil:
    """The power 0 starts from all the rows, and only the gaps change it."""
    if d != d:
        sums[0] -= times
    else:
        sums[1] += times * d
        sums[2] += times * d * d
        sums[3] += times * d * d * d
        sums[4] += times * d * d * d * d


cdef _start(Vector sizes, intp n_columns):
    sums = np.zeros((len(sizes), n_columns, 5))
    sums[:, :, 0] = np.asarray(sizes)[:, np.newaxis]
    return sums


def dense_power_sums(
    const floating[:, :] x,  # (n_rows, n_columns)
    Vector shift,  # (n_columns,)
    const intp[::1] rows,  # those that count, sorted by level
    const intp[::1] levels,  # (n_rows,)
    Vector times,  # (n_rows,)
    Vector sizes,  # (n_levels,): the sum of the times in each
):
    """Sum ``times * (x - shift) ** power`` without the NaN: (n_levels, n_columns, 5)."""
    cdef double[:, :, ::1] sums = _start(sizes, x.shape[1])
    cdef intp most = ROWS_AT_ONCE if abs(x.strides[0]) > abs(x.strides[1]) else len(rows)
    cdef intp start = 0, stop, level, i, j, power
    cdef double[5] part
    with nogil:
        while start < len(rows):
            level = levels[rows[start]]
            stop = start + 1
            while stop < min(start + most, len(rows)) and levels[rows[stop]] == level:
                stop += 1
            for j in range(x.shape[1]):
                for power in range(5):
                    part[power] = sums[level, j, power]
                for i in range(start, stop):
                    _add_powers(part, x[rows[i], j] - shift[j], times[rows[i]])
                for power in range(5):
                    sums[level, j, power] = part[power]
            start = stop
    return sums.base


def sparse_power_sums(
    const floating[::1] data,  # these three as in CSR, if by_row, or in CSC
    const index[::1] indices,
    const index[::1] pointers,
    bint by_row,
    const intp[::1] levels,  # (n_rows,)
    Vector times,  # (n_rows,)
    Vector sizes,  # (n_levels,): the sum of the times in each
    intp n_columns,
):
    """Return the same about 0. What is not stored adds nothing but to the power 0."""
    cdef double[:, :, ::1] sums = _start(sizes, n_columns)
    cdef intp line, entry, i, j
    with nogil:
        for line in range(len(pointers) - 1):
            for entry in range(pointers[line], pointers[line + 1]):
                i = line if by_row else indices[entry]
                j = indices[entry] if by_row else line
                if times[i]:
                    _add_powers(&sums[levels[i], j, 0], data[entry], times[i])
    return sums.base
