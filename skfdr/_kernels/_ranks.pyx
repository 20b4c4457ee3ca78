"""Ranks and distinct values. Tied values share their mean rank, whose double is a whole number.

Column j owns ``data[pointers[j]:pointers[j + 1]]``, and as many zeros as it is short of `n_rows`.
"""

import numpy as np

cimport cython
from cython cimport floating
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, frexp
from libc.stdint cimport uint8_t, uint32_t, uint64_t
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
    cdef int exponent
    frexp(<double>number, &exponent)  # rounding can only make it one too long
    return exponent


cdef inline double _finite(double value) noexcept nogil:
    return DBL_MAX if value > DBL_MAX else -DBL_MAX if value < -DBL_MAX else value


@cython.final
cdef class _Ranker:
    """Ranks the first `size` of its `values`, and leaves twice each rank in `doubled`."""

    cdef double[::1] values
    cdef uint32_t[::1] doubled, low_digits, high_digits
    cdef Item[::1] items, spare
    cdef bint tied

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
        self.tied = False
        for i in range(size):
            value = self.values[i]
            low = value if value < low else low
            high = value if value > high else high
            self.items[present].entry = i
            present += value == value
        if present < size or not high - low < INFINITY:
            for i in range(size):
                self.doubled[i] = 0
                self.values[i] = _finite(self.values[i])
            low, high = _finite(low), _finite(high)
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
            self.tied |= count > 1
        for i in range(size):
            self.doubled[self.items[i].entry] = self.low_digits[self.items[i].key]
        return True

    cdef void _sort(self, intp start, intp stop, double low, double high) noexcept nogil:
        """Sort the items by a short key, and then those that share a key among themselves.

        Each round narrows the range a hundredfold or more, so no column takes quadratic time.
        """
        cdef intp first, i = start
        self._sort_by_key(start, stop, low, high)
        while i < stop:
            while i + 1 < stop and self.items[i].key != self.items[i + 1].key:
                self.doubled[self.items[i].entry] = 2 * i + 2
                i += 1
            first = i
            while i < stop and self.items[i].key == self.items[first].key:
                i += 1
            self._untie(first, i)

    cdef void _sort_by_key(self, intp start, intp stop, double low, double high) noexcept nogil:
        """Sort by two digits of the logarithm of the distance from the least value."""
        cdef int bits = min(_bit_length(stop - start) // 2 + 4, MOST_BITS)
        cdef double shrink = 1 if high - low < 1e300 else 0.25  # so that nothing overflows
        cdef double width = high * shrink - low * shrink, offset = width / (2**OCTAVES - 2)
        cdef int shift = max(_bit_length(_bits(width + offset) - _bits(offset)) - 2 * bits, 0)
        cdef uint32_t mask = (1 << bits) - 1, below_low = start, below_high = start, key, place
        cdef intp i
        for i in range(mask + 1):
            self.low_digits[i] = self.high_digits[i] = 0
        for i in range(start, stop):
            width = self.values[self.items[i].entry] * shrink - low * shrink
            key = self.items[i].key = (_bits(width + offset) - _bits(offset)) >> shift
            self.low_digits[key & mask] += 1
            self.high_digits[key >> bits] += 1
        for i in range(mask + 1):
            below_low, self.low_digits[i] = below_low + self.low_digits[i], below_low
            below_high, self.high_digits[i] = below_high + self.high_digits[i], below_high
        for i in range(start, stop):
            key = self.items[i].key & mask
            place = self.low_digits[key]
            self.low_digits[key] = place + 1
            self.spare[place] = self.items[i]
        for i in range(start, stop):
            key = self.spare[i].key >> bits
            place = self.high_digits[key]
            self.high_digits[key] = place + 1
            self.items[place] = self.spare[i]

    cdef void _untie(self, intp start, intp stop) noexcept nogil:
        """Rank items that share a key: a few by counting those below each, and many by sorting."""
        cdef double low = INFINITY, high = -INFINITY, value, other
        cdef intp i, k, doubled
        for i in range(start, stop):
            low = min(low, self.values[self.items[i].entry])
            high = max(high, self.values[self.items[i].entry])
        if low < high and stop - start > FEW:
            self._sort(start, stop, low, high)
            return
        self.tied |= low == high and stop - start > 1
        for i in range(start, stop):
            value = self.values[self.items[i].entry]
            doubled = start + stop + 1
            for k in range(start, stop if low < high else start):
                other = self.values[self.items[k].entry]
                doubled += (other < value) - (other > value)
                self.tied |= other == value and k != i
            self.doubled[self.items[i].entry] = doubled


def doubled_ranks(const floating[::1] data, const intp[::1] pointers, intp n_rows):
    """Return twice each entry's rank, or 0 for NaN.

    Then come, for each column, twice the rank of its zeros, its size, and whether any values tie.
    """
    cdef intp n_columns = len(pointers) - 1, start, size, zeros, sides, i, j
    cdef uint32_t[::1] doubled = np.empty(len(data), np.uint32)
    cdef intp[::1] of_zero = np.zeros(n_columns, np.intp), present = np.empty(n_columns, np.intp)
    cdef _Ranker ranker = _Ranker(pointers, n_rows)
    cdef uint8_t[::1] tied = np.empty(n_columns, np.uint8)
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
            for i in range(start, start + size if zeros else 0):
                doubled[i] += zeros * ((data[i] > 0) + (data[i] >= 0))
                sides += (data[i] < 0) + (data[i] <= 0)
            of_zero[j] = sides + zeros + 1 if zeros else 0
            tied[j] = ranker.tied or zeros + sides % 2 > 1
    return doubled.base, of_zero.base, present.base, tied.base.view(bool)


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
    cdef intp start, i, j
    cdef double of_gap, origin
    with nogil:
        for j in range(len(pointers) - 1):
            start, of_gap, origin = starts[j], of_gaps[j], origins[j]
            for i in range(pointers[j], pointers[j + 1]):
                scores[i] = (table[start + doubled[i]] if doubled[i] else of_gap) - origin
    return scores.base


def distinct_values(
    const floating[::1] data,
    const intp[::1] pointers,
    intp n_rows,
    const double[:] weights,  # how many rows each entry stands for
    bint locate,
):
    """Return each column's ascending values, their counts, and pointers to the columns.

    Last, to `locate`, comes the place of each entry, and then of each column's zeros; -1 for none.
    """
    cdef intp n_columns = len(pointers) - 1, most = len(data) + n_columns
    cdef double[::1] values = np.empty(most), counts = np.empty(most)
    cdef intp[::1] edges = np.zeros(n_columns + 1, np.intp)
    cdef intp[::1] places = np.empty(most * locate, np.intp)
    cdef _Ranker ranker = _Ranker(pointers, n_rows)
    cdef double[:, ::1] by_rank = np.zeros((len(ranker.values) + 1, 2))  # a value and its count
    cdef intp[::1] place_of_rank = np.full(len(by_rank), -1, np.intp)
    cdef intp found = 0, start, size, present, rank, i, j
    with nogil:
        for j in range(n_columns):
            start = pointers[j]
            size = pointers[j + 1] - start
            for i in range(size):
                ranker.values[i] = data[start + i]
            ranker.values[size] = 0 if size < n_rows else NAN
            present = ranker.rank(size + 1)
            # Half of a doubled rank, rounded down, is a rank that only this value has.
            for i in range(size + 1):
                rank = ranker.doubled[i] // 2
                by_rank[rank, 0] = ranker.values[i]
                by_rank[rank, 1] += weights[start + i] if i < size else n_rows - size
            for rank in range(1, present + 1):
                place_of_rank[rank] = found if by_rank[rank, 1] > 0 else -1
                if by_rank[rank, 1] > 0:
                    values[found], counts[found] = by_rank[rank, 0], by_rank[rank, 1]
                    found += 1
                by_rank[rank, 1] = 0
            edges[j + 1] = found
            for i in range((size + 1) * locate):
                rank = ranker.doubled[i] // 2
                places[start + i if i < size else len(data) + j] = place_of_rank[rank]
    return values.base[:found], counts.base[:found], edges.base, places.base
