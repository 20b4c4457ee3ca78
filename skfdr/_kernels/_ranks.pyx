"""Scores and distinct values, from the result of `doubled_ranks`."""

import numpy as np

from skfdr._kernels._sorting import doubled_ranks

from cython cimport floating
from libc.stdint cimport uint32_t

from skfdr._kernels._types cimport Vector, finite, intp


def look_up(
    const uint32_t[::1] doubled,
    const intp[::1] pointers,
    const intp[::1] of_zero,
    Vector table,
    const intp[::1] starts,  # (n_columns,): where each column's part begins; None for 0
    const intp[::1] of_gaps,  # (n_columns,): where the score of NaN is; None for `starts`
):
    """Return ``table[start + doubled]`` for each entry, less that of any zeros not stored."""
    cdef double[::1] scores = np.empty(len(doubled))
    cdef const double *part
    cdef double origin, of_gap
    cdef intp i, j
    with nogil:
        for j in range(len(pointers) - 1):
            part = &table[0 if starts is None else starts[j]]
            origin = part[of_zero[j]] if of_zero[j] else 0
            for i in range(pointers[j], pointers[j + 1]):
                scores[i] = part[doubled[i]] - origin
            if of_gaps is not None:
                of_gap = table[of_gaps[j]] - origin
                for i in range(pointers[j], pointers[j + 1]):
                    scores[i] = scores[i] if doubled[i] else of_gap
    return scores.base


def distinct_values(
    const floating[::1] data, const intp[::1] pointers, intp n_rows,  # as for `doubled_ranks`
    Vector weights,  # how many rows each entry stands for; None for one
    bint locate,
):
    """Return each column's ascending values, their counts, and pointers to the columns.

    Last, to `locate`, comes the place of each entry, and then of each column's zeros; -1 for none.
    """
    cdef const uint32_t[::1] doubled
    cdef const intp[::1] distinct
    doubled, _, _, distinct = doubled_ranks(data.base, pointers.base, n_rows)
    cdef intp n_columns = len(pointers) - 1, most = 1, longest = 0, j
    for j in range(n_columns):
        most, longest = most + distinct[j], max(longest, pointers[j + 1] - pointers[j])
    cdef double[::1] values = np.empty(most), counts = np.empty(most)
    cdef intp[::1] edges = np.zeros(n_columns + 1, np.intp)
    cdef intp[::1] places = np.empty((len(data) + n_columns) * locate, np.intp)
    cdef double[:, ::1] by_slot = np.zeros((longest + 2, 2))  # a value and its count; 0 for NaN
    cdef intp[::1] place_of_slot = np.empty(longest + 2, np.intp)
    cdef intp found = 0, start, stop, zeros, of_zeros, slot, i
    place_of_slot[0] = -1
    with nogil:
        for j in range(n_columns):
            start, stop = pointers[j], pointers[j + 1]
            zeros, of_zeros = n_rows - (stop - start), 0
            if distinct[j] == n_rows and weights is None and not (zeros or locate):
                for i in range(n_rows):  # with no ties or gaps, a rank is a place
                    values[found + doubled[start + i] // 2 - 1] = finite(data[start + i])
                    counts[found + i] = 1
                edges[j + 1] = found = found + n_rows
                continue
            if zeros:
                of_zeros = 1
                for i in range(start, stop):
                    of_zeros += data[i] < 0
                by_slot[of_zeros, 0], by_slot[of_zeros, 1] = 0, zeros
            for i in range(start, stop):
                slot = _slot(data[i], doubled[i], zeros, of_zeros)
                by_slot[slot, 0] = data[i]
                by_slot[slot, 1] += 1 if weights is None else weights[i]
            for slot in range(1, stop - start + 2):
                if locate:
                    place_of_slot[slot] = found if by_slot[slot, 1] > 0 else -1
                values[found], counts[found] = finite(by_slot[slot, 0]), by_slot[slot, 1]
                found += by_slot[slot, 1] > 0
                by_slot[slot, 1] = 0
            edges[j + 1] = found
            if locate:
                places[len(data) + j] = place_of_slot[of_zeros]
                for i in range(start, stop):
                    places[i] = place_of_slot[_slot(data[i], doubled[i], zeros, of_zeros)]
    return values.base[:found], counts.base[:found], edges.base, places.base


cdef inline intp _slot(double value, intp doubled, intp zeros, intp of_zeros) noexcept nogil:
    """Return a rank that only this value has, if the zeros that are not stored count as one."""
    if not zeros or not value >= 0:
        return doubled // 2
    return doubled // 2 - zeros + 1 if value else of_zeros
