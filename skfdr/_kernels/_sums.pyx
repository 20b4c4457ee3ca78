"""Sums of the powers 0 to 4 of each column, within each level of the rows."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t

from skfdr._kernels._types cimport Vector, index, intp

cdef enum:
    ROWS = 8  # at once: enough to repay fetching and storing the sums
    WIDE = 512  # columns at once of an array that lies by row
    NARROW = 16  # and by column

cdef struct Powers:
    double zeroth, first, second, third, fourth


cdef inline Powers _plus(Powers sums, double d, double times) noexcept nogil:
    """With no branch, so that the compiler can take several columns in one instruction."""
    sums.zeroth -= 0 if d == d else times
    d = d if d == d else 0
    sums.first += times * d
    sums.second += times * d * d
    sums.third += times * d * d * d
    sums.fourth += times * d * d * d * d
    return sums


cdef _start(Vector sizes, intp n_columns):
    sums = np.zeros((len(sizes), n_columns, 5))
    sums[:, :, 0] = np.asarray(sizes)[:, np.newaxis]
    return sums


cdef void _add_rows(
    const floating[:, :] x,
    Vector shift,
    const intp[::1] rows,
    const double[:] times,
    double[:, ::1] sums,
) noexcept nogil:
    cdef double[5][WIDE] part
    cdef intp[ROWS] row
    cdef double[ROWS] weight
    cdef Powers own
    cdef intp width = x.shape[1], block, j, k
    for k in range(5):
        for j in range(width):
            part[k][j] = sums[j, k]
    for block in range((len(rows) + ROWS - 1) // ROWS):
        for k in range(ROWS):  # the last row fills up the last block, and counts only once
            row[k] = rows[min(block * ROWS + k, len(rows) - 1)]
            weight[k] = times[row[k]] if block * ROWS + k < len(rows) else 0
        for j in range(width):
            own = Powers(part[0][j], part[1][j], part[2][j], part[3][j], part[4][j])
            for k in range(ROWS):
                own = _plus(own, x[row[k], j] - shift[j], weight[k])
            part[0][j], part[1][j], part[2][j] = own.zeroth, own.first, own.second
            part[3][j], part[4][j] = own.third, own.fourth
    for k in range(5):
        for j in range(width):
            sums[j, k] = part[k][j]


def dense_power_sums(
    const floating[:, :] x,  # (n_rows, n_columns)
    Vector shift,  # (n_columns,)
    const intp[::1] rows,  # those that count, sorted by level
    const int32_t[::1] levels,  # (n_rows,)
    const double[:] times,  # (n_rows,)
    Vector sizes,  # (n_levels,): the sum of the times in each
):
    """Sum ``times * (x - shift) ** power`` without the NaN: (n_levels, n_columns, 5)."""
    cdef double[:, :, ::1] sums = _start(sizes, x.shape[1])
    cdef intp[::1] edges = np.searchsorted(np.take(levels, rows), np.arange(len(sizes) + 1))
    cdef intp width = WIDE if abs(x.strides[0]) > abs(x.strides[1]) else NARROW
    cdef intp level, first, last, a = 0, b
    with nogil:
        while a < x.shape[1]:
            b = min(a + width, x.shape[1])
            for level in range(len(sizes)):
                first, last = edges[level], edges[level + 1]
                _add_rows(x[:, a:b], shift[a:b], rows[first:last], times, sums[level, a:b])
            a = b
    return sums.base


def sparse_power_sums(
    const floating[::1] data,  # these three as in CSR, if by_row, or in CSC
    const index[::1] indices,
    const index[::1] pointers,
    bint by_row,
    const int32_t[::1] levels,  # (n_rows,)
    const double[:] times,  # (n_rows,)
    Vector sizes,  # (n_levels,): the sum of the times in each
    intp n_columns,
):
    """Return the same about 0. What is not stored adds nothing but to the power 0."""
    cdef double[:, :, ::1] sums = _start(sizes, n_columns)
    cdef intp line, entry, i, j
    cdef Powers *own
    with nogil:
        for line in range(len(pointers) - 1):
            for entry in range(pointers[line], pointers[line + 1]):
                i = line if by_row else indices[entry]
                j = indices[entry] if by_row else line
                if times[i]:
                    own = <Powers *>&sums[levels[i], j, 0]
                    own[0] = _plus(own[0], data[entry], times[i])
    return sums.base
