"""The margins of a permutation test: the ascending values of x or of y, and their counts.

A permutation distribution depends on nothing else. A saddlepoint takes time for each pair of
values, so a margin is first condensed to a few points that keep its moments and its extremes.
"""

import numpy as np

from libc.math cimport pow, rint, sqrt

# Every statistic is lowered by this many deviations, which can only raise its tail. So neither
# rounding nor values that nearly tie decide whether an arrangement reaches it.
SLACK = 1e-4

cdef intp COARSE_BINS = 3  # on each side of the middle value; enough where no value is far out


cdef struct Moments:
    double n, origin
    double mean  # measured from the origin
    double variance, third  # central moments


cdef inline Moments _moments(
    const double *values, const double *counts, intp size
) noexcept nogil:
    """Return the moments, summed about the middle value."""
    cdef double origin = values[size // 2], n = 0, first = 0, second = 0, third = 0, d
    for i in range(size):
        d = values[i] - origin
        n += counts[i]
        first += counts[i] * d
        second += counts[i] * d * d
        third += counts[i] * d * d * d
    cdef double mean = first / n, variance = second / n - mean * mean
    return Moments(n, origin, mean, variance, third / n - mean * (3 * variance + mean * mean))


cdef double _lattice_step(Vector values, Vector counts, double n) noexcept nogil:
    """Return the mean gap between neighbouring values, which on a lattice is its spacing.

    Each gap is weighted by its share of the mean distance between two samples. One sample is taken
    off each side of a gap, since the gap to a lone outlier says nothing about a lattice.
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
    """Return the spacing of each column of a `ValueCounts`; NaN for fewer than two values."""
    cdef double[::1] steps = np.empty(len(pointers) - 1)
    cdef intp j, start, stop
    cdef double n
    with nogil:
        for j in range(len(steps)):
            start, stop = pointers[j], pointers[j + 1]
            n = _moments(&values[start], &counts[start], stop - start).n if start < stop else 0
            steps[j] = _lattice_step(values[start:stop], counts[start:stop], n)
    return steps.base


cdef double largest_sum(
    const double *x, const double *x_counts, intp x_size,
    const double *y, const double *y_counts, intp y_size,
) noexcept nogil:
    """Return the largest sum of x * y that a permutation gives: with both sides ascending."""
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
    """Fill `margin` with a few standardised points that stand for the ascending `values`.

    The values are cut into bins that widen geometrically from both ends, and each bin gives two
    points. A `fine` margin has up to `MOST_POINTS` points.
    """
    cdef intp size = len(values), i, k
    cdef intp bins = MOST_POINTS // 4 if fine else COARSE_BINS  # on each side of the middle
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
    cdef Moments moments = _moments(margin.value, margin.count, margin.size)  # bins keep them
    margin.n = moments.n
    margin.mean = moments.origin + moments.mean
    margin.sd = sqrt(moments.variance)
    margin.step = _lattice_step(values, counts, moments.n) / margin.sd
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
    cdef Moments group = _moments(values, counts, size)
    cdef double lean = group.third / group.variance / 2
    cdef double radius = sqrt(group.variance + lean**2)
    cdef double middle = group.origin + group.mean + lean
    _add_point(middle - radius, group.n * (radius + lean) / (2 * radius), margin)
    _add_point(middle + radius, group.n * (radius - lean) / (2 * radius), margin)


cdef inline void _add_point(double value, double count, Margin *margin) noexcept nogil:
    margin.value[margin.size], margin.count[margin.size] = value, count
    margin.size += 1
