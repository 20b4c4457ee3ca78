"""All that a permutation distribution depends on: the ascending values of each side, counted."""

import numpy as np

from libc.math cimport fabs, fmax, frexp, ldexp, pow, rint, sqrt

# Every statistic is lowered by this many deviations, which can only raise its tail. So neither
# rounding nor values that nearly tie decide whether an arrangement reaches it.
SLACK = 1e-4

cdef double FAR_OUT = 4.5  # deviations; values within them need fewer points
cdef intp BINS_IF_NEAR = 3  # on each side


cdef intp standardise(
    Vector values, Vector counts, double sign, double n, double[::1] out, double[::1] out_counts
) noexcept nogil:
    """Give ``sign * values`` mean 0 and variance 1 among `n` samples, and return their number.

    Values so close that they could not move a sum by half of the `SLACK` become one.
    """
    cdef intp size = len(values), found = 0, i, k
    cdef double total = 0, mean = 0, variance = 0, first = 0, value
    cdef int exponent
    frexp(fmax(fabs(values[0]), fabs(values[size - 1])), &exponent)
    cdef double unit = ldexp(sign, -max(exponent, -1000))  # a power of two, which rounds nothing
    for i in range(size):
        k = i if sign > 0 else size - 1 - i
        out[i] = values[k] * unit - values[0] * unit
        out_counts[i] = counts[k]
        total += counts[k]
        mean += counts[k] * out[i]
    mean /= total
    for i in range(size):
        variance += out_counts[i] * (out[i] - mean)**2
    cdef double scale = sqrt(total / variance), share = n / total, tie = SLACK / sqrt(n) / 4
    for i in range(size):
        value = (out[i] - mean) * scale
        if found and value - first < tie:
            out_counts[found - 1] += out_counts[i] * share
        else:
            out[found] = first = value
            out_counts[found] = out_counts[i] * share
            found += 1
    return found


cdef double lattice_step(Vector values, Vector counts) noexcept nogil:
    """Average the gaps, each by its share of the mean distance between two samples.

    On a lattice that is its spacing. One sample is taken off each side of a gap, since the gap to a
    lone outlier says nothing about a lattice.
    """
    cdef double below = 0, above = 0, distances = 0, gaps = 0, gap, distance
    cdef intp i
    for i in range(len(counts)):
        above += counts[i]
    for i in range(len(counts) - 1):
        below += counts[i]
        above -= counts[i]
        gap = values[i + 1] - values[i]
        distance = gap * (max(below - 1, 0) * max(above - 1, 0) + 1)
        distances += distance
        gaps += distance * gap
    return gaps / distances


def lattice_steps(Vector values, Vector counts, const intp[::1] pointers):
    """Return the `lattice_step` of each column of a tally."""
    cdef double[::1] steps = np.empty(len(pointers) - 1)
    cdef intp j, start, stop
    with nogil:
        for j in range(len(steps)):
            start, stop = pointers[j], pointers[j + 1]
            steps[j] = lattice_step(values[start:stop], counts[start:stop])
    return steps.base


cdef void condense(Vector values, Vector counts, Margin *margin) noexcept nogil:
    """Cut the values into bins that widen geometrically from both ends, and keep two of each."""
    cdef intp size = len(values), bins = MOST_POINTS // 4, i, k
    cdef double variance = 0
    margin.n = margin.mean = margin.size = 0
    for i in range(size):
        margin.n += counts[i]
        margin.mean += counts[i] * values[i]
    margin.mean /= margin.n
    for i in range(size):
        variance += counts[i] * (values[i] - margin.mean)**2
    margin.sd = sqrt(variance / margin.n)
    margin.step = lattice_step(values, counts) / margin.sd
    if fmax(values[size - 1] - margin.mean, margin.mean - values[0]) < FAR_OUT * margin.sd:
        bins = BINS_IF_NEAR
    cdef intp lower = size // 2, upper = size - lower
    for k in range(bins):
        _add_bin(values, counts, _depth(k, bins, lower), _depth(k + 1, bins, lower), margin)
    for k in range(bins, 0, -1):
        i = size - _depth(k - 1, bins, upper)
        _add_bin(values, counts, size - _depth(k, bins, upper), i, margin)


cdef inline intp _depth(intp k, intp bins, intp half) noexcept nogil:
    """Return how many values the outer `k` bins hold: two, and so on up to `half`."""
    cdef intp geometric = <intp>rint(2 * pow(half / 2., (k - 1.) / (bins - 1))) if k else 0
    return min(max(geometric, 2 * k), half)


cdef inline void _add_bin(
    Vector values, Vector counts, intp start, intp stop, Margin *margin
) noexcept nogil:
    """Add the two points that keep the bin's mean, variance and skewness (Gauss's quadrature)."""
    cdef double n = 0, mean = 0, second = 0, third = 0, d
    cdef intp i
    if stop - start <= 2:
        for i in range(start, stop):
            _add_point(values[i], counts[i], margin)
        return
    for i in range(start, stop):
        n += counts[i]
        mean += counts[i] * values[i]
    mean /= n
    for i in range(start, stop):
        d = values[i] - mean
        second += counts[i] * d * d
        third += counts[i] * d * d * d
    cdef double lean = third / second / 2
    cdef double radius = sqrt(second / n + lean * lean)
    _add_point(mean + lean - radius, n * (radius + lean) / (2 * radius), margin)
    _add_point(mean + lean + radius, n * (radius - lean) / (2 * radius), margin)


cdef inline void _add_point(double value, double count, Margin *margin) noexcept nogil:
    margin.value[margin.size] = (value - margin.mean) / margin.sd
    margin.count[margin.size] = count
    margin.size += 1
