"""All that a permutation distribution depends on: the ascending values of each side, counted."""

import numpy as np

from libc.math cimport pow, rint, sqrt

# Every statistic is lowered by this many deviations, which can only raise its tail. So neither
# rounding nor values that nearly tie decide whether an arrangement reaches it.
SLACK = 1e-4

cdef intp COARSE_BINS = 3  # on each side


cdef struct Spread:
    double n, origin, mean, variance, third  # the mean is measured from the origin


cdef inline Spread _spread(const double *values, const double *counts, intp size) noexcept nogil:
    """Return the moments, summed about the middle value."""
    cdef double origin = values[size // 2], n = 0, first = 0, second = 0, third = 0, d
    for i in range(size):
        d = values[i] - origin
        n += counts[i]
        first += counts[i] * d
        second += counts[i] * d * d
        third += counts[i] * d * d * d
    cdef double mean = first / n, variance = second / n - mean * mean
    return Spread(n, origin, mean, variance, third / n - mean * (3 * variance + mean * mean))


cdef double _lattice_step(Vector values, Vector counts, double n) noexcept nogil:
    """Average the gaps, each by its share of the mean distance between two samples.

    On a lattice that is its spacing. One sample is taken off each side of a gap, since the gap to a
    lone outlier says nothing about a lattice.
    """
    cdef double below = -1, distances = 0, gaps = 0, gap, distance
    cdef intp i
    for i in range(len(values) - 1):
        below += counts[i]
        gap = values[i + 1] - values[i]
        distance = gap * max(below * (n - 2 - below) + 1, 1)
        distances += distance
        gaps += distance * gap
    return gaps / distances


def lattice_steps(Vector values, Vector counts, const intp[::1] pointers):
    """Return the spacing of the values in each column of a tally; NaN for fewer than two."""
    cdef double[::1] steps = np.empty(len(pointers) - 1)
    cdef intp j, start, stop
    cdef double n
    with nogil:
        for j in range(len(steps)):
            start, stop = pointers[j], pointers[j + 1]
            n = _spread(&values[start], &counts[start], stop - start).n if start < stop else 0
            steps[j] = _lattice_step(values[start:stop], counts[start:stop], n)
    return steps.base


cdef double largest_sum(
    const double *x, const double *x_counts, intp x_size,
    const double *y, const double *y_counts, intp y_size,
) noexcept nogil:
    """Return the sum of the products when the values are paired in order."""
    cdef double total = 0, x_end = x_counts[0], y_end = y_counts[0], done = 0
    cdef intp i = 0, k = 0
    while i < x_size and k < y_size:
        total += (min(x_end, y_end) - done) * x[i] * y[k]
        done = min(x_end, y_end)
        if not x_end > done:
            i += 1
            x_end += x_counts[min(i, x_size - 1)]
        if not y_end > done:
            k += 1
            y_end += y_counts[min(k, y_size - 1)]
    return total


cdef void condense(Vector values, Vector counts, bint fine, Margin *margin) noexcept nogil:
    """Cut the values into bins that widen geometrically from both ends, and keep two of each."""
    cdef intp size = len(values), bins = MOST_POINTS // 4 if fine else COARSE_BINS, i, k
    # The outermost bins hold two values, and the others more, up to the middle.
    cdef double growth = pow(size / 4., 1. / (bins - 1)), depth = 2
    cdef intp[MOST_POINTS] edges
    edges[0], edges[2 * bins] = 0, size
    for k in range(1, bins + 1):
        i = max(<intp>rint(depth), 2 * k)
        edges[2 * bins - k] = max(size - i, size // 2)
        edges[k] = min(i, size // 2) if k < bins else size // 2
        depth *= growth
    margin.size = 0
    for k in range(2 * bins):
        _add_bin(&values[edges[k]], &counts[edges[k]], edges[k + 1] - edges[k], margin)
    cdef Spread spread = _spread(margin.value, margin.count, margin.size)  # bins keep moments
    margin.n, margin.mean, margin.sd = spread.n, spread.origin + spread.mean, sqrt(spread.variance)
    margin.step = _lattice_step(values, counts, spread.n) / margin.sd
    for k in range(margin.size):
        margin.value[k] = (margin.value[k] - margin.mean) / margin.sd


cdef inline void _add_bin(
    const double *values, const double *counts, intp size, Margin *margin
) noexcept nogil:
    """Add the two points that keep the bin's mean, variance and skewness (Gauss's quadrature)."""
    if size <= 2:
        for i in range(size):
            _add_point(values[i], counts[i], margin)
        return
    cdef Spread group = _spread(values, counts, size)
    cdef double lean = group.third / group.variance / 2
    cdef double radius = sqrt(group.variance + lean**2), middle = group.origin + group.mean + lean
    _add_point(middle - radius, group.n * (radius + lean) / (2 * radius), margin)
    _add_point(middle + radius, group.n * (radius - lean) / (2 * radius), margin)


cdef inline void _add_point(double value, double count, Margin *margin) noexcept nogil:
    margin.value[margin.size], margin.count[margin.size] = value, count
    margin.size += 1
