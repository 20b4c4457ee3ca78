"""The permutation tail of a correlation, roughly, from four moments of each side."""

import numpy as np

from libc.math cimport cbrt, fabs, sqrt

from skfdr._kernels._types cimport intp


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
    int sign,  # of the tail; 0 for the smaller one
):
    """Return four rows: the side, a normal deviate with about that tail, a step and an error.

    The step is how far swapping two samples moves the deviate. The error is that of the log tail.
    """
    cdef double[:, ::1] out = np.empty((4, len(r)))
    cdef double z, side, skewness, step, half, x_excess, y_excess, kurtosis
    cdef intp j
    with nogil:
        for j in range(len(r)):
            # The variance of r is 1 / (n - 1), and its skewness is exact too (Pitman 1937).
            z = r[j] * sqrt(n[j] - 1)
            skewness = x_skewness[j] * y_skewness[j] * sqrt(n[j] - 1) / n[j]
            skewness *= (n[j] - 1) / (n[j] - 2)

            # The step is exact where both sides take two values. The continuity correction is half
            # of it there, and fades as their values spread.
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
            out[0, j] = side
            out[1, j] = _unskewed(side * z - half, side * skewness)
            out[2, j] = step
    return out.base
