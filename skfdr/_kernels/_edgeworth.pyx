"""The permutation tail of a correlation, roughly, from four moments of each side."""

import numpy as np

from libc.math cimport NAN, cbrt, erfc, fabs, log1p, sqrt

from skfdr._kernels._types cimport intp

# Where Hill's series is right to ten digits: its least degrees of freedom, and largest t^2 / df.
cdef double LEAST_DF = 50, LARGEST_RATIO = 0.2
cdef double STEPS_OF_DOUBT = 1.5  # by which a deviate may fall short, where few samples weigh much


def shapes(const double[:, :] sums):
    """Return the skewness and the kurtosis, from five rows of sums of the powers 0 to 4."""
    cdef double[:, ::1] out = np.empty((2, sums.shape[1]))
    cdef double n, mean, second, third, fourth
    cdef intp j
    with nogil:
        for j in range(sums.shape[1]):
            n, mean = sums[0, j], sums[1, j] / sums[0, j]
            second = sums[2, j] - mean * sums[1, j]
            third = sums[3, j] - mean * (3 * sums[2, j] - 2 * mean * sums[1, j])
            fourth = 4 * sums[3, j] - mean * (6 * sums[2, j] - 3 * mean * sums[1, j])
            fourth = sums[4, j] - mean * fourth
            out[0, j] = third / second * sqrt(n / second)
            out[1, j] = fourth / second * n / second
    return out.base


def student_tails(const double[:] f, const double[:] df1, const double[:] df2):
    """Return the tail of F = t^2 by Hill's (1970) series, which is fast; NaN where that fails."""
    cdef double[::1] tails = np.empty(len(f))
    cdef double a, b, y, series
    cdef intp j
    with nogil:
        for j in range(len(f)):
            tails[j] = NAN
            if df1[j] == 1 and df2[j] >= LEAST_DF and f[j] <= LARGEST_RATIO * df2[j]:
                a = df2[j] - 0.5
                b = 48 * a * a
                y = a * log1p(f[j] / df2[j])
                series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3
                tails[j] = erfc((series / b + 1) * sqrt(y / 2))
    return tails.base


cdef inline double _unskewed(double z, double skewness) noexcept nogil:
    """Take the skewness out by the cube root of Wilson and Hilferty (1931)."""
    cdef double root = cbrt(1 + skewness * z / 2)
    # This is 6 (root - 1) / skewness + skewness / 6, in a form that holds at skewness 0.
    return 3 * z / (root * root + root + 1) + skewness / 6


cdef inline double _lumpiness(double skewness, double kurtosis, double n) noexcept nogil:
    """Return 1 for two values, or one sample that outweighs all, and 1 / 81 for a normal."""
    cdef double ratio = (skewness * skewness + 1) / kurtosis
    return min(max((ratio * ratio)**2, kurtosis / n), 1)


def normal_deviates(
    const double[:] r,  # all of shape (n_features,)
    const double[:] n,
    const double[:] x_skewness,
    const double[:] x_kurtosis,
    const double[:] y_skewness,
    const double[:] y_kurtosis,
    const double[:] spacing,  # of the target's values, in deviations
    int sign,  # of the tail; 0 for the smaller one
):
    """Return five rows: the side, a normal deviate with about that tail, and the most it may be.

    Last come two errors of the logarithm of the tail: that of the moments, and that of a lattice.
    """
    cdef double[:, ::1] out = np.empty((5, len(r)))
    cdef double z, side, skewness, step, half, x_excess, y_excess, kurtosis, deviate, most
    cdef intp j
    with nogil:
        for j in range(len(r)):
            # The variance of r is 1 / (n - 1), and its skewness is exact too (Pitman 1937).
            z = r[j] * sqrt(n[j] - 1)
            skewness = x_skewness[j] * y_skewness[j] * sqrt(n[j] - 1) / n[j]
            skewness *= (n[j] - 1) / (n[j] - 2)

            # Swapping two samples moves z by a step, which is exact where both sides take two
            # values. The continuity correction is half of it there, and fades as they spread.
            step = sqrt((x_kurtosis[j] + 3) * (y_kurtosis[j] + 3) * (n[j] - 1)) / n[j]
            half = step / 2 * _lumpiness(x_skewness[j], x_kurtosis[j], n[j])
            half *= _lumpiness(y_skewness[j], y_kurtosis[j], n[j])

            # The next terms of Edgeworth's series gauge the error. Room is left for those after
            # them, which come into play as the tail reaches the single samples.
            x_excess = fabs(x_kurtosis[j] - 3)
            y_excess = fabs(y_kurtosis[j] - 3)
            kurtosis = x_excess * y_excess + (x_excess + y_excess + 1) * min((z * step / 4)**2, 1)
            out[3, j] = (kurtosis / n[j] / 24 + skewness**2 / 8) * (z * z)**2

            side = sign if sign else 1 if 2 * z + skewness / 3 >= 0 else -1  # of the median
            deviate = _unskewed(side * z - half, side * skewness)
            most = max(deviate, side * z) + STEPS_OF_DOUBT * step  # the correction may overshoot
            out[0, j], out[1, j], out[2, j] = side, deviate, most

            # Moments do not show a lattice, whose tail is off by half a step.
            out[4, j] = min(step, spacing[j] * sqrt((x_kurtosis[j] + 3) / n[j])) / 2 * most
    return out.base
