"""Sums of the powers of each column.

Sums have the shape (order + 1, 1 + n_levels, n_columns). Those of all the rows come first, and then
those of each level. NaN is left out.
"""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t
from libc.string cimport memset

from skfdr._kernels._types cimport Vector, index, intp, vectorised

cdef enum:
    ROWS = 8  # at once: enough to repay fetching and storing the sums
    WIDE = 512  # columns at once of an array that lies by row
    NARROW = 16  # and by column

cdef struct Powers:
    double zeroth, first, second, third, fourth


cdef inline Powers _plus(Powers sums, double d, double times) noexcept nogil:
    """Add a value with no branch, so that the compiler can take several columns at once."""
    sums.zeroth -= 0 if d == d else times
    d = d if d == d else 0
    sums.first += times * d
    sums.second += times * d * d
    sums.third += times * d * d * d
    sums.fourth += times * d * d * d * d
    return sums


cdef inline void _store(
    double[:, :, ::1] sums, intp level, intp j, Powers *powers, double size
) noexcept nogil:
    """Move the sums of a level of that `size` to their place, and leave zeros."""
    powers.zeroth += size
    for power in range(sums.shape[0]):
        sums[power, 0, j] += (<double *>powers)[power]
        sums[power, 1 + level, j] = (<double *>powers)[power]
    powers[0] = Powers(0, 0, 0, 0, 0)


cdef vectorised _sum_rows(
    const floating[:, :] x, Vector shift, const intp[::1] rows, const double[:] times, Powers *sums
) noexcept nogil:
    cdef double[5][WIDE] part
    cdef const floating *row[ROWS]
    cdef double[ROWS] weight
    cdef Powers powers
    cdef intp width = x.shape[1], step = x.strides[1] // <intp>sizeof(floating), block, i, j, k
    for k in range(5):
        memset(part[k], 0, width * sizeof(double))
    for block in range((len(rows) + ROWS - 1) // ROWS):
        for k in range(ROWS):  # the last row fills up the last block, and counts only once
            i = rows[min(block * ROWS + k, len(rows) - 1)]
            row[k] = &x[i, 0]
            weight[k] = times[i] if block * ROWS + k < len(rows) else 0
        for j in range(width):
            powers = Powers(part[0][j], part[1][j], part[2][j], part[3][j], part[4][j])
            for k in range(ROWS):
                powers = _plus(powers, row[k][j * step] - shift[j], weight[k])
            part[0][j], part[1][j], part[2][j] = powers.zeroth, powers.first, powers.second
            part[3][j], part[4][j] = powers.third, powers.fourth
    for j in range(width):
        sums[j] = Powers(part[0][j], part[1][j], part[2][j], part[3][j], part[4][j])


def dense_power_sums(
    const floating[:, :] x,  # (n_rows, n_columns)
    Vector shift,  # (n_columns,)
    const intp[::1] rows,  # those that count, sorted by level
    const intp[::1] edges,  # (n_levels + 1,): where each level begins among them
    const double[:] times,  # (n_rows,)
    Vector sizes,  # (n_levels,): the sum of the times in each
    intp order,  # at most 4
):
    """Sum ``times * (x - shift) ** power``."""
    cdef double[:, :, ::1] sums = np.zeros((order + 1, 1 + len(sizes), x.shape[1]))
    cdef intp width = WIDE if abs(x.strides[0]) > abs(x.strides[1]) else NARROW, level, a = 0, b, j
    cdef Powers[WIDE] powers
    with nogil:
        while a < x.shape[1]:
            b = min(a + width, x.shape[1])
            for level in range(len(sizes)):
                _sum_rows(x[:, a:b], shift[a:b], rows[edges[level]:edges[level + 1]], times, powers)
                for j in range(a, b):
                    _store(sums, level, j, &powers[j - a], sizes[level])
            a = b
    return sums.base


cdef inline void _add(Powers *sums, double value, double times) noexcept nogil:
    """Do as `_plus` does where sums are taken one at a time, so that a branch costs less."""
    if value != value:
        sums.zeroth -= times
    elif times:  # a row that is held out may overflow
        sums.first += times * value
        sums.second += times * value * value
        sums.third += times * value * value * value
        sums.fourth += times * value * value * value * value


def sparse_power_sums(
    const floating[::1] data,  # these three as in CSR, if by_row, or in CSC
    const index[::1] indices,
    const index[::1] pointers,
    bint by_row,
    intp n_columns,
    const int32_t[::1] levels,  # (n_rows,), and the rest as above
    const intp[::1] rows,
    const intp[::1] edges,
    const double[:] times,
    Vector sizes,
    intp order,
):
    """Sum ``times * x ** power``. An entry that is not stored adds only to the power 0."""
    cdef double[:, :, ::1] sums = np.zeros((order + 1, 1 + len(sizes), n_columns))
    # One level or one column is summed at a time, so that its sums stay in the cache.
    cdef double[:, ::1] space = np.zeros((1 + (n_columns if by_row else len(sizes)), 5))
    cdef Powers *powers = <Powers *>&space[0, 0]
    cdef int32_t[WIDE] places
    cdef double[WIDE] weights
    cdef intp level, start, count, entry, i, j, k
    with nogil:
        if by_row:
            for level in range(len(sizes)):
                for k in range(edges[level], edges[level + 1]):
                    i = rows[k]
                    for entry in range(pointers[i], pointers[i + 1]):
                        _add(&powers[indices[entry]], data[entry], times[i])
                for j in range(n_columns):
                    _store(sums, level, j, &powers[j], sizes[level])
        else:
            for j in range(n_columns):
                start = pointers[j]
                while start < pointers[j + 1]:
                    count = min(WIDE, pointers[j + 1] - start)
                    for k in range(count):  # apart, so that no sum waits for these to be fetched
                        i = indices[start + k]
                        places[k], weights[k] = levels[i], times[i]
                    for k in range(count):
                        _add(&powers[places[k]], data[start + k], weights[k])
                    start += count
                for level in range(len(sizes)):
                    _store(sums, level, j, &powers[level], sizes[level])
    return sums.base
