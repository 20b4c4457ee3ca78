"""The permutation tail of a correlation, roughly, from four moments of each side."""

import numpy as np

from libc.math cimport INFINITY, NAN, cbrt, erfc, fabs, fmax, isnan, log1p, sqrt

from skfdr._kernels._types cimport intp

# Where Hill's series is right to ten digits: its least degrees of freedom, and largest t^2 / df.
cdef double LEAST_DF = 50, LARGEST_RATIO = 0.2
cdef double STEPS_OF_DOUBT = 1.5  # by which a deviate may fall short, where few samples weigh much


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


def corrected_statistics(
    const double[:] r,  # all of shape (n_features,)
    const double[:] df1,  # 0 where there is nothing to test
    const double[:] df2,
    const double[:] x_skewness,
    const double[:] x_kurtosis,
    const double[:] y_skewness,
    const double[:] y_kurtosis,
    const double[:] spacing,  # of the target's values, in deviations
    int sign,  # of the tail; 0 for the smaller one
    bint two_sided,
    double tail_deviate,  # errors count only from so far above the root of df1
    double harmless_error,
    double most_error,
):
    """Return five rows. The first are the side, and a normal deviate with about that tail.

    Then come the F of that deviate, whose distribution allows for the size of the sample, a factor
    on its p-value for the likely error, and 1 where that error is too large.
    """
    cdef double[:, ::1] out = np.empty((5, len(r)))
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

            side = sign if sign else 1 if 2 * z + skewness / 3 >= 0 else -1  # of the median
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
