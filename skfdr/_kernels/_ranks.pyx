"""Rank scores and value counts, from the result of `doubled_ranks`."""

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
    const intp[::1] starts,  # (n_columns,): where each column's scores begin; None for 0
    const intp[::1] of_missing,  # (n_columns,): where the score of NaN is; None for `starts`
):
    """Return the score ``table[start + doubled]`` of each entry.

    Where a column has zeros that are not stored, their score is subtracted, so that they stay 0.
    """
    cdef double[::1] scores = np.empty(len(doubled))
    cdef const double *column_table
    cdef double origin, missing_score
    cdef intp i, j
    with nogil:
        for j in range(len(pointers) - 1):
            column_table = &table[0 if starts is None else starts[j]]
            origin = column_table[of_zero[j]] if of_zero[j] else 0
            for i in range(pointers[j], pointers[j + 1]):
                scores[i] = column_table[doubled[i]] - origin
            if of_missing is not None:
                missing_score = table[of_missing[j]] - origin
                for i in range(pointers[j], pointers[j + 1]):
                    scores[i] = scores[i] if doubled[i] else missing_score
    return scores.base


def distinct_values(
    const floating[::1] data, const intp[::1] pointers, intp n_rows,  # as for `doubled_ranks`
    Vector weights,  # how many rows each entry stands for; None for one
    bint locate,
):
    """Return each column's ascending values, their counts, pointers to the columns, and places.

    The places are empty unless `locate`. They give the position among the values of each entry, and
    then of each column's zeros that are not stored; -1 for NaN, or where there are no such zeros.
    """
    cdef const uint32_t[::1] doubled
    cdef const intp[::1] distinct
    doubled, _, _, distinct = doubled_ranks(data.base, pointers.base, n_rows)
    cdef intp n_columns = len(pointers) - 1, most = 1, longest = 0, j
    for j in range(n_columns):
        most += distinct[j]
        longest = max(longest, pointers[j + 1] - pointers[j])
    cdef double[::1] values = np.empty(most), counts = np.empty(most)
    cdef intp[::1] edges = np.zeros(n_columns + 1, np.intp)
    cdef intp[::1] places = np.empty(len(data) + n_columns if locate else 0, np.intp)
    # A value and its count, at the slot that `_slot` gives it. Slot 0 takes the missing values.
    cdef double[:, ::1] by_slot = np.zeros((longest + 2, 2))
    cdef intp[::1] place_of_slot = np.empty(longest + 2, np.intp)
    cdef intp found = 0, start, stop, zeros, zero_slot, slot, i
    place_of_slot[0] = -1
    with nogil:
        for j in range(n_columns):
            start, stop = pointers[j], pointers[j + 1]
            zeros, zero_slot = n_rows - (stop - start), 0
            if distinct[j] == n_rows and weights is None and not (zeros or locate):
                for i in range(n_rows):  # with no ties and no NaN, a rank is a place
                    values[found + doubled[start + i] // 2 - 1] = finite(data[start + i])
                    counts[found + i] = 1
                found += n_rows
                edges[j + 1] = found
                continue
            if zeros:
                zero_slot = 1
                for i in range(start, stop):
                    zero_slot += data[i] < 0
                by_slot[zero_slot, 0], by_slot[zero_slot, 1] = 0, zeros
            for i in range(start, stop):
                slot = _slot(data[i], doubled[i], zeros, zero_slot)
                by_slot[slot, 0] = data[i]
                by_slot[slot, 1] += 1 if weights is None else weights[i]
            for slot in range(1, stop - start + 2):
                if locate:
                    place_of_slot[slot] = found if by_slot[slot, 1] > 0 else -1
                values[found], counts[found] = finite(by_slot[slot, 0]), by_slot[slot, 1]
                found += by_slot[slot, 1] > 0  # without a branch: an empty slot is overwritten
                by_slot[slot, 1] = 0
            edges[j + 1] = found
            if locate:
                places[len(data) + j] = place_of_slot[zero_slot]
                for i in range(start, stop):
                    places[i] = place_of_slot[_slot(data[i], doubled[i], zeros, zero_slot)]
    return values.base[:found], counts.base[:found], edges.base, places.base


cdef inline intp _slot(double value, intp doubled, intp zeros, intp zero_slot) noexcept nogil:
    """Return a rank that only this value has, if the zeros that are not stored count as one."""
    if not zeros or not value >= 0:
        return doubled // 2
    return doubled // 2 - zeros + 1 if value else zero_slot
