"""Ranks and distinct values. Tied values share their mean rank, whose double is a whole number.

Column j owns ``data[pointers[j]:pointers[j + 1]]``, and as many zeros as it is short of `n_rows`.
"""

import numpy as np

cimport cython
from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from skfdr._kernels._types cimport Vector, intp

cdef enum:
    FEW = 16  # values, which are ranked fastest by comparing all pairs
    MOST_BITS = 11  # in a digit, whose counters then fit in the nearest cache
    OCTAVES = 8  # of the distance from the least value, that the keys of one sort spread over

cdef struct Item:
    uint32_t key
    uint32_t entry


cdef inline uint64_t _bits(double positive) noexcept nogil:
    """Return a whole number that rises with a float, nearly as its logarithm does."""
    cdef uint64_t bits
    memcpy(&bits, &positive, sizeof(bits))
    return bits


cdef inline int _bit_length(uint64_t number) noexcept nogil:
    cdef int length = 0
    while number >> length:
        length += 1
    return length


@cython.final
cdef class _Ranker:
    """Ranks the first `size` of its `values`, and leaves twice each rank in `doubled`."""

    cdef double[::1] values
    cdef uint32_t[::1] doubled, low_digits, high_digits
    cdef Item[::1] items, spare

    def __init__(self, const intp[::1] pointers, intp n_rows):
        if n_rows >= 2**31:
            raise ValueError(f"X has {n_rows:,} rows, and at most {2**31 - 1:,} can be ranked.")
        most = np.diff(pointers).max(initial=0) + 1
        self.values = np.empty(most)
        self.doubled = np.empty(most, np.uint32)
        self.low_digits, self.high_digits = np.empty((2, 1 << MOST_BITS), np.uint32)
        self.items, self.spare = np.empty((2, most), [("key", "u4"), ("entry", "u4")])

    cdef intp rank(self, intp size) noexcept nogil:
        """Rank those that are not NaN, and return their number. NaN gets 0."""
        cdef double low = INFINITY, high = -INFINITY, value
        cdef intp present = 0, i
        for i in range(size):
            value = self.values[i]
            low = value if value < low else low
            high = value if value > high else high
            self.doubled[i] = 0
            self.items[present].entry = i
            present += value == value
        if not (high - low < min(size, 1 << MOST_BITS) and self._count(present, low, high)):
            self._sort(0, present, low, high)
        return present

    cdef bint _count(self, intp size, double low, double high) noexcept nogil:
        """Rank values that differ by whole numbers without sorting; False if they do not."""
        cdef intp span = <intp>(high - low) + 1 if size else 0, below = 0, count, i, k
        for k in range(span):
            self.low_digits[k] = 0
        for i in range(size):
            k = <intp>(self.values[self.items[i].entry] - low)
            if low + k != self.values[self.items[i].entry]:
                return False
            self.items[i].key = k
            self.low_digits[k] += 1
        for k in range(span):
            count = self.low_digits[k]
            self.low_digits[k] = 2 * below + count + 1
            below += count
        for i in range(size):
            self.doubled[self.items[i].entry] = self.low_digits[self.items[i].key]
        return True

    cdef void _sort(self, intp start, intp stop, double low, double high) noexcept nogil:
        """Sort the items by a short key, and then those that share a key among themselves.

        Each round narrows the range a thousandfold or more, so no column takes quadratic time.
        """
        cdef intp bits = min(_bit_length(stop - start) // 2 + 3, MOST_BITS), i, end
        cdef double shrink = 1 if high - low < 1e300 else 0.25  # so that nothing overflows
        cdef double width = high * shrink - low * shrink
        cdef double offset = width / (2**OCTAVES - 2)
        cdef int shift = max(_bit_length(_bits(width + offset) - _bits(offset)) - 2 * bits, 0)
        cdef uint32_t mask = (1 << bits) - 1, key, below_low = start, below_high = start
        cdef Item item
        if not 0 < width < INFINITY:
            self._compare(start, stop, low, high)
            return
        for i in range(mask + 1):
            self.low_digits[i] = self.high_digits[i] = 0
        for i in range(start, stop):
            width = self.values[self.items[i].entry] * shrink - low * shrink
            key = (_bits(width + offset) - _bits(offset)) >> shift
            self.items[i].key = key
            self.low_digits[key & mask] += 1
            self.high_digits[key >> bits] += 1
        for i in range(mask + 1):
            below_low, self.low_digits[i] = below_low + self.low_digits[i], below_low
            below_high, self.high_digits[i] = below_high + self.high_digits[i], below_high
        for i in range(start, stop):
            item = self.items[i]
            self.spare[self.low_digits[item.key & mask]] = item
            self.low_digits[item.key & mask] += 1
        for i in range(start, stop):
            item = self.spare[i]
            self.items[self.high_digits[item.key >> bits]] = item
            self.high_digits[item.key >> bits] += 1

        while start < stop:
            end = start + 1
            while end < stop and self.items[end].key == self.items[start].key:
                end += 1
            if end == start + 1:
                self.doubled[self.items[start].entry] = 2 * end
            elif end - start <= FEW:
                self._compare(start, end, -INFINITY, INFINITY)
            else:
                low = high = self.values[self.items[start].entry]
                for i in range(start, end):
                    low = min(low, self.values[self.items[i].entry])
                    high = max(high, self.values[self.items[i].entry])
                self._sort(start, end, low, high)
            start = end

    cdef inline void _compare(self, intp start, intp stop, double low, double high) noexcept nogil:
        """Rank a few items, or any number that are all equal, by counting those below each."""
        cdef intp i, k, doubled
        cdef double own, other
        for i in range(start, stop):
            own = self.values[self.items[i].entry]
            doubled = start + stop + 1
            for k in range(start, stop if low < high else start):
                other = self.values[self.items[k].entry]
                doubled += (other < own) - (other > own)
            self.doubled[self.items[i].entry] = doubled


def doubled_ranks(const floating[::1] data, const intp[::1] pointers, intp n_rows):
    """Return twice each entry's rank, or 0 for NaN; the same of each column's 0; and its size.

    The values are not infinite.
    """
    cdef intp n_columns = len(pointers) - 1, start, size, zeros, sides, i, j
    cdef uint32_t[::1] doubled = np.empty(len(data), np.uint32)
    cdef intp[::1] of_zero = np.zeros(n_columns, np.intp), present = np.empty(n_columns, np.intp)
    cdef _Ranker ranker = _Ranker(pointers, n_rows)
    cdef double value
    with nogil:
        for j in range(n_columns):
            start = pointers[j]
            size = pointers[j + 1] - start
            zeros = n_rows - size
            for i in range(size):
                ranker.values[i] = data[start + i]
            present[j] = ranker.rank(size) + zeros
            for i in range(size):
                doubled[start + i] = ranker.doubled[i]
            # The zeros that are not stored lie below the positive values, and tie with any others.
            sides = 0
            for i in range(size if zeros else 0):
                value = ranker.values[i]
                doubled[start + i] += zeros * ((value > 0) + (value >= 0))
                sides += (value < 0) + (value <= 0)
            of_zero[j] = sides + zeros + 1 if zeros else 0
    return doubled.base, of_zero.base, present.base


def look_up(
    const uint32_t[::1] doubled,  # as `doubled_ranks` gives them
    const intp[::1] pointers,
    Vector table,
    const intp[::1] starts,  # (n_columns,): where each column's part of the table begins
    Vector of_gaps,  # (n_columns,)
    Vector origins,  # (n_columns,)
):
    """Return ``table[start + doubled] - origin`` for each entry, or ``of_gaps - origin``."""
    cdef double[::1] scores = np.empty(len(doubled))
    cdef intp i, j
    with nogil:
        for j in range(len(pointers) - 1):
            for i in range(pointers[j], pointers[j + 1]):
                scores[i] = table[starts[j] + doubled[i]] if doubled[i] else of_gaps[j]
                scores[i] -= origins[j]
    return scores.base


def distinct_values(
    const floating[::1] data,
    const intp[::1] pointers,
    intp n_rows,
    const double[:] weights,  # how many rows each entry stands for
):
    """Return each column's ascending values, their counts, and pointers to the columns.

    Last comes the place among those of each entry, and then of each column's zeros; -1 for none.
    """
    cdef intp n_columns = len(pointers) - 1, most = len(data) + n_columns
    cdef double[::1] values = np.empty(most), counts = np.empty(most)
    cdef intp[::1] edges = np.zeros(n_columns + 1, np.intp), places = np.empty(most, np.intp)
    cdef _Ranker ranker = _Ranker(pointers, n_rows)
    cdef double[::1] value_at = np.empty_like(ranker.values), count_at = np.empty_like(value_at)
    cdef intp[::1] place_at = np.full(len(value_at) + 1, -1, np.intp)
    cdef intp found = 0, start, size, present, rank, i, j
    with nogil:
        for j in range(n_columns):
            start = pointers[j]
            size = pointers[j + 1] - start
            for i in range(size):
                ranker.values[i] = data[start + i]
            ranker.values[size] = 0
            present = ranker.rank(size + 1)
            for rank in range(present):
                count_at[rank] = 0
            # Half of a doubled rank, rounded down, is a rank that only this value has.
            for i in range(size + 1):
                if ranker.doubled[i]:
                    rank = ranker.doubled[i] // 2 - 1
                    value_at[rank] = ranker.values[i]
                    count_at[rank] += weights[start + i] if i < size else n_rows - size
            for rank in range(present):
                place_at[rank + 1] = found if count_at[rank] > 0 else -1
                if count_at[rank] > 0:
                    values[found] = value_at[rank]
                    counts[found] = count_at[rank]
                    found += 1
            for i in range(size):
                places[start + i] = place_at[ranker.doubled[i] // 2]
            places[len(data) + j] = place_at[ranker.doubled[size] // 2]
            edges[j + 1] = found
    return values.base[:found], counts.base[:found], edges.base, places.base
