"""Ranks. Tied values share their mean rank, whose double is a whole number.

Values that differ by small whole numbers are counted. Others are sorted by a short key: short
columns by a network, several at once, and long ones by digits. Values that share a key are then
ranked among themselves.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, frexp
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from skfdr._kernels._types cimport extremes, finite, intp, vectorised

cdef enum:
    FEW = 16  # values, which are ranked fastest by comparing all pairs
    BITS = 11  # in a digit, or the number of a network's row: either then fits in the nearest cache
    LANES = 8  # columns in a network: as many keys as a vector instruction takes
    OCTAVES = 8  # of the distance from the least value, that the keys of one sort spread over

cdef struct Item:
    uint32_t key
    uint32_t entry

cdef struct Row:  # of a network: a key for each column, with its entry in the last bits
    uint32_t at[LANES]

cdef struct Network:
    Row rows[1 << BITS]
    uint32_t by_lane[LANES][(1 << BITS) + 16]  # the gap keeps the lanes apart in the cache

cdef struct Column:
    intp size, present
    double low, high
    bint tied
    uint32_t *doubled
    Item *items  # these two are working space, as long as the column
    Item *spare

cdef struct Keys:  # see `_key`
    double low, high, shrink, offset
    int shift


def doubled_ranks(const floating[::1] data, const intp[::1] pointers, intp n_rows):
    """Return twice each entry's rank, or 0 for NaN.

    Column j owns ``data[pointers[j]:pointers[j + 1]]``, and as many zeros as it is short of
    `n_rows`. Then come, for each column, twice the rank of such zeros or else 0, the number of its
    values, and whether any tie.
    """
    if n_rows >= 2**31:
        raise ValueError(f"X has {n_rows:,} rows, and at most {2**31 - 1:,} can be ranked.")
    cdef intp n_columns = len(pointers) - 1, most = 0, waiting = 0, zeros, j, k
    for j in range(n_columns):
        most = max(most, pointers[j + 1] - pointers[j])
    cdef uint32_t[::1] doubled = np.empty(len(data) + 1, np.uint32)
    cdef uint64_t[::1] space = np.empty(2 * most + (sizeof(Network) + sizeof(Row)) // 8, np.uint64)
    cdef intp[::1] of_zero = np.zeros(n_columns, np.intp), present = np.zeros(n_columns, np.intp)
    cdef uint8_t[::1] tied = np.zeros(n_columns, np.uint8)
    cdef Network *network = <Network *>((<size_t>&space[2 * most] | sizeof(Row) - 1) + 1)  # aligned
    cdef Column[LANES] columns
    cdef intp[LANES] numbers
    cdef const floating *x[LANES]
    cdef const floating *values = &data[0] if len(data) else NULL
    cdef Column *column
    with nogil:
        for j in range(n_columns):
            column = &columns[waiting]
            column.size, column.tied = pointers[j + 1] - pointers[j], False
            column.doubled = &doubled[pointers[j]]
            column.items, column.spare = <Item *>&space[0], <Item *>&space[most]
            x[waiting], numbers[waiting] = values + pointers[j], j
            _describe(x[waiting], column)
            present[j] = column.present
            if _counted(x[waiting], column):
                tied[j] = column.tied
            elif column.size > 1 << BITS:
                _rank_long(x[waiting], column)
                tied[j] = column.tied
            else:
                waiting += 1
            if waiting == LANES or waiting and j == n_columns - 1:
                _rank_short(&x[0], columns, waiting, network)
                for k in range(waiting):
                    tied[numbers[k]] = columns[k].tied
                waiting = 0
        for j in range(n_columns):
            k = pointers[j + 1] - pointers[j]
            zeros = n_rows - k
            if zeros:
                _insert_zeros(values + pointers[j], k, zeros, &doubled[pointers[j]], &of_zero[j])
                tied[j] |= zeros > 1 or of_zero[j] % 2 == 1
                present[j] += zeros
    return doubled.base[:len(data)], of_zero.base, present.base, tied.base.view(bool)


cdef vectorised _describe(const floating *x, Column *column) noexcept nogil:
    """Find the range and the number of the values, and give NaN the rank 0."""
    cdef intp size = column.size, present = 0, i
    cdef double low, high
    low, high = extremes(x, size)
    for i in range(size):
        present += x[i] == x[i]
    column.low, column.high, column.present = finite(low), finite(high), present
    memset(column.doubled, 0, size * sizeof(uint32_t) * (present < size))


cdef vectorised _insert_zeros(
    const floating *x, intp size, uint32_t zeros, uint32_t *doubled, intp *of_zero
) noexcept nogil:
    """They lie below the positive values, and tie with any zeros that are stored."""
    cdef uint32_t sides = 0
    for i in range(size):
        doubled[i] += (zeros if x[i] > 0 else 0) + (zeros if x[i] >= 0 else 0)
        sides += (x[i] < 0) + (x[i] <= 0)
    of_zero[0] = <intp>sides + zeros + 1


cdef bint _counted(const floating *x, Column *column) noexcept nogil:
    """Rank values that differ by small whole numbers without sorting; False if they do not."""
    cdef double width = column.high - column.low
    if not column.present:
        return True
    if not (width < min(2 * column.size, 1 << BITS) and width == <intp>width):
        return False
    cdef uint32_t[(1 << BITS) + 1] table
    cdef uint64_t *steps = <uint64_t *>column.items
    cdef uint32_t *doubled = column.doubled
    cdef uint32_t span = <uint32_t>width + 1, below = 0, count, k
    cdef intp misfits
    _whole_steps(x, column.size, column.low, span, steps, &misfits)
    if misfits > column.size - column.present:
        return False
    memset(table, 0, (span + 1) * sizeof(uint32_t))
    for i in range(column.size):
        table[steps[i]] += 1
    for k in range(span):
        count = table[k]
        table[k] = 2 * below + count + 1
        below += count
        column.tied |= count > 1
    table[span] = 0
    for i in range(column.size):
        doubled[i] = table[steps[i]]
    return True


cdef vectorised _whole_steps(
    const floating *x, intp size, double low, double span, uint64_t *steps, intp *misfits
) noexcept nogil:
    """Round the distances from `low`, and count those that this changes. NaN is at `span`."""
    cdef double rounder = 2.**52, rounded  # a sum with it has no fraction, and ends in the rest
    cdef intp changed = 0
    for i in range(size):
        rounded = max(0., min(span, x[i] - low)) + rounder
        steps[i] = _bits(rounded) - _bits(rounder)
        changed += low + (rounded - rounder) != x[i]
    misfits[0] = changed


cdef inline uint64_t _bits(double positive) noexcept nogil:
    """Return a whole number that rises with a float, nearly as its logarithm does."""
    cdef uint64_t bits
    memcpy(&bits, &positive, sizeof(bits))
    return bits


cdef inline int _bit_length(uint64_t number) noexcept nogil:
    cdef int exponent
    frexp(<double>number, &exponent)  # rounding can only make it one too long
    return exponent


cdef inline Keys _keys(double low, double high, int bits) noexcept nogil:
    """Make ready keys of so many `bits` for the values in a range."""
    cdef double shrink = 1 if high - low < 1e300 else 0.25  # so that nothing overflows
    cdef double width = high * shrink - low * shrink, offset = width / (2**OCTAVES - 2)
    cdef int shift = _bit_length(_bits(width + offset) - _bits(offset)) - bits
    return Keys(low, high, shrink, offset, max(shift, 0))


cdef inline uint32_t _key(double value, Keys keys) noexcept nogil:
    """Return the leading bits of the logarithm of the distance from the least value."""
    value = min(keys.high, max(keys.low, value))  # for infinity
    cdef double distance = value * keys.shrink - keys.low * keys.shrink
    return (_bits(distance + keys.offset) - _bits(keys.offset)) >> keys.shift


cdef vectorised _rank_short(
    const floating **x, Column *columns, intp count, Network *network
) noexcept nogil:
    """Rank up to `LANES` columns, each of which takes one lane of the same vector instructions."""
    cdef intp most = 0, size, lane, i
    cdef const floating *values
    cdef uint32_t *packed
    cdef Keys keys
    for lane in range(count):
        most = max(most, columns[lane].size)
    cdef int bits = _bit_length(max(most - 1, 3))
    for lane in range(LANES):
        size, packed = columns[lane].size if lane < count else 0, network.by_lane[lane]
        memset(packed + size, 255, ((1 << bits) - size) * sizeof(uint32_t))
        if size:
            values, keys = x[lane], _keys(columns[lane].low, columns[lane].high, 32 - bits)
            for i in range(size):
                packed[i] = _key(values[i], keys) << bits | <uint32_t>i
            for i in range(size if columns[lane].present < size else 0):
                packed[i] |= 0 if values[i] == values[i] else UINT32_MAX
    for i in range(1 << bits):
        for lane in range(LANES):
            network.rows[i].at[lane] = network.by_lane[lane][i]
    _sort_lanes(network.rows, most)
    for i in range(most):
        for lane in range(LANES):
            network.by_lane[lane][i] = network.rows[i].at[lane]
    for lane in range(count):
        _rank_packed(x[lane], &columns[lane], network.by_lane[lane], bits)


cdef inline void _rank_packed(
    const floating *x, Column *column, const uint32_t *packed, int bits
) noexcept nogil:
    cdef uint32_t mask = (1 << bits) - 1, shared = 0
    cdef uint32_t *doubled = column.doubled
    cdef Item *items = column.items
    cdef intp size = column.present, i
    for i in range(size - 1):
        shared += (packed[i] ^ packed[i + 1]) <= mask
    if not shared:
        for i in range(size):
            doubled[packed[i] & mask] = 2 * i + 2
        return
    for i in range(size):
        items[i] = Item(packed[i] >> bits, packed[i] & mask)
    _rank_sorted(x, column, 0, size)


cdef inline void _order(Row *a, Row *b) noexcept nogil:
    cdef uint32_t first, second
    for lane in range(LANES):
        first, second = a.at[lane], b.at[lane]
        a.at[lane], b.at[lane] = min(first, second), max(first, second)


cdef inline void _order_four(Row *a, Row *b, Row *c, Row *d, bint mirrored) noexcept nogil:
    """Take two steps of the network at once, which halves the trips to memory."""
    cdef Row first = a[0], second = b[0], third = c[0], fourth = d[0]
    if mirrored:
        _order(&first, &fourth)
        _order(&second, &third)
    else:
        _order(&first, &third)
        _order(&second, &fourth)
    _order(&first, &second)
    _order(&third, &fourth)
    a[0], b[0], c[0], d[0] = first, second, third, fourth


cdef vectorised _sort_lanes(Row *rows, intp n_rows) noexcept nogil:
    """Batcher's (1968) bitonic sort. The rows go on to a power of two with the largest key."""
    cdef intp merged = 2, quarter, block, i
    cdef Row *a
    cdef Row *d
    for i in range(n_rows // 2):
        _order(&rows[2 * i], &rows[2 * i + 1])
    while merged < n_rows:
        merged *= 2
        quarter = merged // 4
        for block in range((n_rows + merged // 2 - 1) // merged):  # those with two halves
            a, d = rows + block * merged, rows + (block + 1) * merged - 1
            for i in range(quarter):
                _order_four(a + i, a + i + quarter, d - i - quarter, d - i, True)
        while quarter > 1:
            quarter = max(quarter // 4, 1)  # a step that comes twice does no harm
            for block in range((n_rows + 4 * quarter - 1) // (4 * quarter)):
                a = rows + 4 * quarter * block
                for i in range(quarter):
                    d = a + i + 3 * quarter
                    _order_four(a + i, a + i + quarter, d - quarter, d, False)


cdef void _rank_long(const floating *x, Column *column) noexcept nogil:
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
    """Give some items a key of two digits, and sort them by each in turn."""
    cdef int bits = min(_bit_length(stop - start) // 2 + 4, BITS)
    cdef Keys keys = _keys(low, high, 2 * bits)
    cdef uint32_t[1 << BITS] low_digits, high_digits
    cdef uint32_t mask = (1 << bits) - 1, below_low = start, below_high = start, key, place
    cdef Item *items = column.items
    cdef Item *spare = column.spare
    cdef intp i
    for i in range(mask + 1):
        low_digits[i] = high_digits[i] = 0
    for i in range(start, stop):
        key = items[i].key = _key(x[items[i].entry], keys)
        low_digits[key & mask] += 1
        high_digits[key >> bits] += 1
    for i in range(mask + 1):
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
    """Rank some items whose keys ascend."""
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
    for i in range(start, stop):
        column.doubled[items[i].entry] = start + stop + 1
        low, high = min(low, x[items[i].entry]), max(high, x[items[i].entry])
    if finite(low) == finite(high):
        column.tied |= stop - start > 1
    elif stop - start > FEW:
        _sort_by_digits(x, column, start, stop, finite(low), finite(high))
        _rank_sorted(x, column, start, stop)
    else:
        for i in range(start, stop):
            value, doubled = x[items[i].entry], start + stop + 1
            for k in range(start, stop):
                other = x[items[k].entry]
                doubled += (other < value) - (other > value)
                column.tied |= other == value and k != i
            column.doubled[items[i].entry] = doubled
