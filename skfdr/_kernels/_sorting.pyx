"""Ranks. Tied values share their mean rank, whose double is a whole number.

Values that differ by small whole numbers are counted. Others are sorted by a short key: short
columns by a sorting network, several at once, and long ones by a radix sort. Values that share a
key are then ranked among themselves.

The loops add up comparisons where an `if` would be plainer, since a branch stops vectorisation.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, frexp
from libc.stdint cimport UINT32_MAX, uint32_t, uint64_t
from libc.string cimport memset

from skfdr._kernels._types cimport extremes, finite, intp, unit_for, vectorised

cdef enum:
    FEW = 16  # values, which are ranked fastest by comparing all pairs
    BITS = 11  # of a radix digit, and of a network's row number: both then fit the nearest cache
    LANES = 8  # columns in a network: as many keys as a vector instruction takes
    OCTAVES = 8  # of the distance from the least value, that the keys of one sort spread over
    STEPS_PER_VALUE = 8  # past so many, going through a table of counts takes longer than sorting

cdef union Single:
    float value
    uint32_t bits

cdef struct Item:
    uint32_t key
    uint32_t entry  # its position in the column

cdef struct Row:  # of a network: a key for each column, with its entry in the last bits
    uint32_t at[LANES]

cdef struct Network:
    Row rows[1 << BITS]
    uint32_t by_lane[LANES][(1 << BITS) + 16]  # the gap keeps the lanes apart in the cache

cdef struct Column:
    intp size, present  # the stored entries, and how many of them are not NaN
    double low, high
    intp *distinct  # starts at `present`, and falls as ties are found
    bint counted  # whether `_count` has ranked it, so that it needs no sorting
    uint32_t *doubled  # the result
    Item *items  # these two are working space, as long as the column
    Item *spare

cdef struct Keys:  # see `_key`
    double unit, low
    float offset, top


def doubled_ranks(const floating[::1] data, const intp[::1] pointers, intp n_rows):
    """Rank the entries of each column.

    Column j owns ``data[pointers[j]:pointers[j + 1]]``, and as many zeros as it is short of
    `n_rows`. The result is four arrays:

    - for each entry, twice its rank, or 0 for NaN;
    - for each column, twice the rank of the zeros that are not stored, or 0 if there are none;
    - for each column, the number of values that are not NaN;
    - for each column, the number of distinct values.
    """
    if n_rows >= 2**31:
        raise ValueError(f"X has {n_rows:,} rows, and at most {2**31 - 1:,} can be ranked.")
    cdef intp n_columns = len(pointers) - 1, most = 0, size, i, j
    cdef intp waiting = 0  # short columns, which are sorted once they fill the lanes
    for j in range(n_columns):
        most = max(most, pointers[j + 1] - pointers[j])
    cdef uint32_t[::1] doubled = np.empty(len(data) + 1, np.uint32)
    cdef uint64_t[::1] space = np.empty(2 * most + (sizeof(Network) + sizeof(Row)) // 8, np.uint64)
    cdef intp[::1] of_zero = np.zeros(n_columns, np.intp), present = np.empty(n_columns, np.intp)
    cdef intp[::1] distinct = np.empty(n_columns, np.intp)
    # The network follows the items and their spares, at the next multiple of the size of a row.
    cdef Network *network = <Network *>((<size_t>&space[2 * most] | (sizeof(Row) - 1)) + 1)
    cdef Column[LANES] columns
    cdef const floating *x[LANES]
    cdef const floating *values = &data[0] if len(data) else NULL
    cdef Column *column
    with nogil:
        for j in range(n_columns):
            x[waiting] = values + pointers[j]
            column = &columns[waiting]
            column.size = pointers[j + 1] - pointers[j]
            column.doubled = &doubled[pointers[j]]
            column.items, column.spare = <Item *>&space[0], <Item *>&space[most]
            column.distinct = &distinct[j]
            _count(x[waiting], column)
            present[j] = column.present + n_rows - column.size
            if not column.counted and column.size > 1 << BITS:
                _rank_long(x[waiting], column)
            elif not column.counted:
                waiting += 1
            if waiting == LANES or (waiting and j == n_columns - 1):
                _rank_short(&x[0], columns, waiting, network)
                waiting = 0
        for j in range(n_columns):
            i, size = pointers[j], pointers[j + 1] - pointers[j]
            if size < n_rows:
                _add_zeros(values + i, size, n_rows - size, &doubled[i], &of_zero[j], &distinct[j])
    return doubled.base[:len(data)], of_zero.base, present.base, distinct.base


cdef vectorised _add_zeros(
    const floating *x, intp size, uint32_t zeros, uint32_t *doubled, intp *of_zero, intp *distinct
) noexcept nogil:
    """Rank the zeros that are not stored: below the positive values, tied with stored zeros."""
    cdef uint32_t below = 0, up_to = 0
    for i in range(size):
        doubled[i] += (zeros if x[i] > 0 else 0) + (zeros if x[i] >= 0 else 0)
        below += x[i] < 0
        up_to += x[i] <= 0
    of_zero[0] = <intp>below + up_to + zeros + 1
    if below == up_to:  # no zero is stored
        distinct[0] += 1


cdef vectorised _count(const floating *x, Column *column) noexcept nogil:
    """Find the range, give NaN the rank 0, and rank values that differ by small whole numbers."""
    cdef intp size = column.size, present = 0, misfits = 0, i
    cdef uint32_t *doubled = column.doubled
    cdef double low, high, width
    low, high = extremes(x, size)
    for i in range(size):
        present += x[i] == x[i]
    column.low, column.high = finite(low), finite(high)
    column.present = column.distinct[0] = present
    column.counted = not present
    if present < size:
        memset(doubled, 0, size * sizeof(uint32_t))
    width = high - low
    if not (0 <= width < min(STEPS_PER_VALUE * size, 1 << BITS) and width == <int>width):
        return
    cdef uint32_t[(1 << BITS) + 1] table
    cdef int *steps = <int *>column.items  # from the least value; NaN is at `span`
    cdef int span = <int>width + 1, k
    cdef uint32_t below = 0, distinct = 0, count
    for i in range(size):
        steps[i] = <int>min(<double>span, x[i] - low)
        misfits += low + steps[i] != x[i]
    if misfits > size - present:
        return
    memset(table, 0, (span + 1) * sizeof(uint32_t))
    for i in range(size):
        table[steps[i]] += 1
    for k in range(span):
        count = table[k]
        table[k] = 2 * below + count + 1  # the count gives way to the doubled rank
        below += count
        distinct += count > 0
    table[span] = 0
    column.distinct[0] = distinct
    column.counted = True
    for i in range(size):
        doubled[i] = table[steps[i]]


cdef inline int _bit_length(intp number) noexcept nogil:
    cdef int exponent
    frexp(number, &exponent)
    return exponent


cdef inline Keys _keys(double low, double high) noexcept nogil:
    """Return what `_key` needs for a range of values, in a unit that suits single precision."""
    cdef double unit = unit_for(high - low), width = high * unit - low * unit
    cdef float offset = width / (2**OCTAVES - 2)
    return Keys(unit, low * unit, offset, width + offset)


cdef inline uint32_t _key(double value, Keys keys) noexcept nogil:
    """Return 32 bits that rise nearly as the logarithm of the distance from the least value."""
    cdef float distance = <float>(value * keys.unit - keys.low) + keys.offset
    distance = min(keys.top, max(keys.offset, distance))  # for infinity
    cdef uint32_t above = Single(value=distance).bits - Single(value=keys.offset).bits
    return above * ((1 << 9) // OCTAVES)  # to fill the 9 bits of the sign and the exponent


cdef vectorised _rank_short(
    const floating **x, Column *columns, intp count, Network *network
) noexcept nogil:
    """Rank up to `LANES` columns, each of which takes one lane of the same vector instructions."""
    cdef intp most = 0, size, lane, i
    cdef const floating *values
    cdef uint32_t *packed
    cdef Row *rows = network.rows
    cdef Keys keys
    for lane in range(count):
        most = max(most, columns[lane].size)
    cdef uint32_t mask = (1 << _bit_length(max(most - 1, 7))) - 1, entry
    for lane in range(LANES):
        size = columns[lane].size if lane < count else 0
        packed = network.by_lane[lane]
        memset(packed + size, 255, (mask + 1 - size) * sizeof(uint32_t))
        if size:
            values, keys = x[lane], _keys(columns[lane].low, columns[lane].high)
            for entry in range(<uint32_t>size):
                packed[entry] = (_key(values[entry], keys) & ~mask) | entry
            if columns[lane].present < size:  # NaN sorts last, with the padding
                for i in range(size):
                    packed[i] |= 0 if values[i] == values[i] else UINT32_MAX
    for i in range(mask + 1):
        for lane in range(LANES):
            rows[i].at[lane] = network.by_lane[lane][i]
    _sort_lanes(rows, most)
    cdef uint32_t[LANES] shared = [0, 0, 0, 0, 0, 0, 0, 0]
    for i in range(most - 1):  # rows that share a key differ in the entry, unlike the padding
        for lane in range(LANES):
            shared[lane] += <uint32_t>((rows[i].at[lane] ^ rows[i + 1].at[lane]) - 1) < mask
    for lane in range(count):
        _rank_lane(x[lane], &columns[lane], rows, lane, mask, shared[lane])


cdef inline void _rank_lane(
    const floating *x, Column *column, const Row *rows, intp lane, uint32_t mask, bint shared
) noexcept nogil:
    """Rank the column in one lane of the sorted `rows`. `shared` says whether any key repeats."""
    cdef uint32_t *doubled = column.doubled
    cdef intp size = column.present, i
    if shared:
        for i in range(size):
            column.items[i] = Item(rows[i].at[lane] & ~mask, rows[i].at[lane] & mask)
        _rank_sorted(x, column, 0, size)
    else:
        for i in range(size):
            doubled[rows[i].at[lane] & mask] = 2 * i + 2


cdef inline void _order(Row *rows, int flipped) noexcept nogil:
    """Order each two of eight rows whose numbers differ in the `flipped` bits."""
    cdef uint32_t first, second
    cdef int k, lane
    for k in range(8):
        for lane in range(LANES if k < (k ^ flipped) else 0):  # each pair once
            first, second = rows[k].at[lane], rows[k ^ flipped].at[lane]
            rows[k].at[lane], rows[k ^ flipped].at[lane] = min(first, second), max(first, second)


cdef inline void _order_eight(
    Row *low, Row *high, intp apart, bint mirrored, bint unsorted
) noexcept nogil:
    """Take three steps of the network for one trip to memory, on four rows from each half."""
    cdef Row[8] rows
    cdef int k
    for k in range(4):
        rows[k], rows[4 + k] = low[k * apart], high[k * apart]
    if unsorted:  # each four are sorted first
        _order(rows, 1)
        _order(rows, 3)
        _order(rows, 1)
    _order(rows, 7 if mirrored else 4)
    _order(rows, 2)
    _order(rows, 1)
    for k in range(4):
        low[k * apart], high[k * apart] = rows[k], rows[4 + k]


cdef vectorised _sort_lanes(Row *rows, intp n_rows) noexcept nogil:
    """Batcher's (1968) bitonic sort. The largest key pads the rows to a power of two."""
    cdef intp merged = 8, apart, block, i
    cdef Row *a
    for block in range((n_rows + 7) // 8):
        _order_eight(rows + 8 * block, rows + 8 * block + 4, 1, True, True)
    while merged < n_rows:
        merged, apart = 2 * merged, merged // 4
        for block in range((n_rows + merged // 2 - 1) // merged):  # those with two halves
            a = rows + block * merged
            for i in range(apart):
                _order_eight(a + i, a + 5 * apart - 1 - i, apart, True, False)
        while apart > 1:
            apart = max(apart // 8, 1)  # a step that comes twice does no harm
            for block in range((n_rows + 8 * apart - 1) // (8 * apart)):
                a = rows + 8 * apart * block
                for i in range(apart):
                    _order_eight(a + i, a + 4 * apart + i, apart, False, False)


cdef void _rank_long(const floating *x, Column *column) noexcept nogil:
    """Rank one column that is too long for the network."""
    cdef Item *items = column.items
    cdef intp present = 0, i
    for i in range(column.size):
        items[present].entry = i
        present += x[i] == x[i]
    _sort_by_digits(x, column, 0, present, column.low, column.high)
    _rank_sorted(x, column, 0, present)


cdef void _sort_by_digits(
    const floating *x, Column *column, intp start, intp stop, double low, double high
) noexcept nogil:
    """Give the items in `start:stop` a key of two digits, and radix sort them by it."""
    cdef int bits = min(_bit_length(stop - start) // 2 + 4, BITS)
    cdef Keys keys = _keys(low, high)
    cdef uint32_t[1 << BITS] low_digits, high_digits
    cdef uint32_t mask = (1 << bits) - 1, below_low = start, below_high = start, key, place
    cdef Item *items = column.items
    cdef Item *spare = column.spare
    cdef intp i
    for i in range(mask + 1):
        low_digits[i] = high_digits[i] = 0
    for i in range(start, stop):
        key = items[i].key = _key(x[items[i].entry], keys) >> (32 - 2 * bits)
        low_digits[key & mask] += 1
        high_digits[key >> bits] += 1
    for i in range(mask + 1):  # each digit's count gives way to the place of its first item
        below_low, low_digits[i] = below_low + low_digits[i], below_low
        below_high, high_digits[i] = below_high + high_digits[i], below_high
    for i in range(start, stop):
        key = items[i].key & mask
        place = low_digits[key]
        low_digits[key] = place + 1
        spare[place] = items[i]
    for i in range(start, stop):
        key = spare[i].key >> bits
        place = high_digits[key]
        high_digits[key] = place + 1
        items[place] = spare[i]


cdef void _rank_sorted(const floating *x, Column *column, intp start, intp stop) noexcept nogil:
    """Rank the items in `start:stop`, whose keys ascend."""
    cdef Item *items = column.items
    cdef uint32_t *doubled = column.doubled
    cdef intp first, i = start
    while i < stop:
        while i + 1 < stop and items[i].key != items[i + 1].key:
            doubled[items[i].entry] = 2 * i + 2
            i += 1
        first = i
        while i < stop and items[i].key == items[first].key:
            i += 1
        _untie(x, column, first, i)


cdef void _untie(const floating *x, Column *column, intp start, intp stop) noexcept nogil:
    """Rank items that share a key: a few by counting those below each, and many by new keys.

    Each round of keys narrows the range a hundredfold or more, so no column takes quadratic time.
    """
    cdef Item *items = column.items
    cdef double low = INFINITY, high = -INFINITY, value, other
    cdef intp i, k, doubled
    cdef bint repeated
    for i in range(start, stop):
        column.doubled[items[i].entry] = start + stop + 1
        low, high = min(low, x[items[i].entry]), max(high, x[items[i].entry])
    if finite(low) == finite(high):
        column.distinct[0] -= stop - start - 1
    elif stop - start > FEW:
        _sort_by_digits(x, column, start, stop, finite(low), finite(high))
        _rank_sorted(x, column, start, stop)
    else:
        for i in range(start, stop):
            value = x[items[i].entry]
            doubled = start + stop + 1
            repeated = False
            for k in range(start, stop):
                other = x[items[k].entry]
                doubled += (other < value) - (other > value)
                repeated |= other == value and k < i
            column.distinct[0] -= repeated
            column.doubled[items[i].entry] = doubled
