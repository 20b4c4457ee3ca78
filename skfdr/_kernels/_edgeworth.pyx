"""The permutation tail of a correlation, by Edgeworth's expansion in four moments of each side."""

import numpy as np

from libc.math cimport INFINITY, NAN, cbrt, fabs, fmax, isnan, sqrt

from skfdr._kernels._types cimport intp

cdef double STEPS_OF_DOUBT = 1.5  # by which a deviate may fall short, where few samples weigh much


cdef inline double _unskewed(double z, double skewness) noexcept nogil:
    """Take the skewness out by the cube root of Wilson and Hilferty (1931)."""
    cdef double root = cbrt(1 + skewness * z / 2)
    # This is 6 (root - 1) / skewness + skewness / 6, in a form that holds at skewness 0.
    return 3 * z / (root * root + root + 1) + skewness / 6


cdef inline double _lumpiness(double skewness, double kurtosis, double n) noexcept nogil:
    """Return 1 for two values, or one sample that outweighs all, and 1 / 81 for a normal."""
    cdef double ratio = (skewness * skewness + 1) / kurtosis
    return min(max((ratio * ratio)**2, kurtosis / n), 1)


def corrected_statistics(
    const double[:] r,  # (n_features,), like the other vectors
    const double[:] df1,  # 0 where there is nothing to test
    const double[:] df2,
    const double[:, :] x_shape,  # (2, n_features): the skewness and the kurtosis
    const double[:, :] y_shape,
    const double[:] spacing,  # of the target's values, in deviations
    int sign,  # of the tail; 0 for the smaller one
    bint two_sided,
    double tail_deviate,  # errors count only from so far above the root of df1
    double harmless_error,
    double most_error,
):
    """Correct each correlation for its skewness, and gauge the error that is left.

    Returns five rows:

    - the side of the tail, 1 or -1;
    - a normal deviate that has about that tail;
    - the F of that deviate, whose distribution allows for the size of the sample;
    - a factor on the p-value of that F, for its likely error;
    - 1 where the error is too large, and else 0.
    """
    cdef double[:, ::1] out = np.empty((5, len(r)))
    cdef const double[:] x_skewness = x_shape[0], x_kurtosis = x_shape[1]
    cdef const double[:] y_skewness = y_shape[0], y_kurtosis = y_shape[1]
    cdef double n, z, side, skewness, step, half, x_excess, y_excess, kurtosis, deviate, most
    cdef double error, lattice_error, share
    cdef bint in_tail
    cdef intp j
    with nogil:
        for j in range(len(r)):
            n = df1[j] + df2[j] + 1 if df1[j] > 0 and df2[j] > 0 else NAN
            # The variance of r is 1 / (n - 1), and its skewness is exact too (Pitman 1937).
            z = r[j] * sqrt(n - 1)
            skewness = x_skewness[j] * y_skewness[j] * sqrt(n - 1) / n
            skewness *= (n - 1) / (n - 2)

            # Swapping two samples moves z by a step, which is exact where both sides take two
            # values. The continuity correction is half of it there, and fades as they spread.
            step = sqrt((x_kurtosis[j] + 3) * (y_kurtosis[j] + 3) * (n - 1)) / n
            half = step / 2 * _lumpiness(x_skewness[j], x_kurtosis[j], n)
            half *= _lumpiness(y_skewness[j], y_kurtosis[j], n)

            # The next terms of Edgeworth's series gauge the error. Room is left for those after
            # them, which come into play as the tail reaches the single samples.
            x_excess = fabs(x_kurtosis[j] - 3)
            y_excess = fabs(y_kurtosis[j] - 3)
            kurtosis = x_excess * y_excess + (x_excess + y_excess + 1) * min((z * step / 4)**2, 1)
            error = (kurtosis / n / 24 + skewness**2 / 8) * (z * z)**2

            side = sign
            if not sign:  # the side of the median on which z lies
                side = 1 if 2 * z + skewness / 3 >= 0 else -1
            deviate = _unskewed(side * z - half, side * skewness)
            most = max(deviate, side * z) + STEPS_OF_DOUBT * step  # the correction may overshoot
            in_tail = most > sqrt(df1[j]) + tail_deviate

            # Moments do not show a lattice, whose tail is off by half a step.
            lattice_error = min(step, spacing[j] * sqrt((x_kurtosis[j] + 3) / n)) / 2 * most

            share = 0 if two_sided and deviate < 0 else min(deviate * deviate / (n - 1), 1)
            out[0, j], out[1, j], out[2, j] = side, deviate, share / (1 - share) * df2[j] / df1[j]
            out[3, j] = 1 + (fmax(error - harmless_error, 0) if in_tail else 0)
            out[4, j] = in_tail and (error > most_error or lattice_error > harmless_error)
            if isnan(deviate):  # equal class means give no direction to look in, and a p-value of 1
                out[2, j], out[3, j] = 0 * n, INFINITY
    return out.base
