"""The permutation tail of a correlation, from the first terms of Edgeworth's series.

The term in the skewness is taken out, in the form of Wilson and Hilferty's cube root, and what is
left is referred to F. The next terms, in the kurtosis and the squared skewness, are not applied.
They gauge the error.
"""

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

    Returns five arrays:

    - the sign of the tail that the correlation lies in, 1 or -1;
    - a normal deviate that has about that tail;
    - the F of that deviate, whose distribution allows for the size of the sample;
    - a factor on the p-value of that F, for its likely error;
    - 1 where the error is too large, and else 0.
    """
    cdef double[::1] signs, deviates, f, error_factors, inaccurate
    signs, deviates, f, error_factors, inaccurate = found = np.empty((5, len(r)))
    cdef const double[:] x_skewness = x_shape[0], x_kurtosis = x_shape[1]
    cdef const double[:] y_skewness = y_shape[0], y_kurtosis = y_shape[1]
    cdef double n, z, tail_sign, skewness, step, half, x_excess, y_excess, deviate, most
    cdef double of_kurtosis, error, lattice_error, share
    cdef bint in_tail
    cdef intp j
    with nogil:
        for j in range(len(r)):
            n = df1[j] + df2[j] + 1 if df1[j] > 0 and df2[j] > 0 else NAN
            # The variance of r is 1 / (n - 1), and its skewness is exact too (Pitman 1937).
            z = r[j] * sqrt(n - 1)
            skewness = x_skewness[j] * y_skewness[j] * sqrt(n - 1) / n
            skewness *= (n - 1) / (n - 2)

            # Swapping two samples moves z by a step, which is exact where both variables take two
            # values. The continuity correction is half of it there, and fades as they spread.
            step = sqrt((x_kurtosis[j] + 3) * (y_kurtosis[j] + 3) * (n - 1)) / n
            half = step / 2 * _lumpiness(x_skewness[j], x_kurtosis[j], n)
            half *= _lumpiness(y_skewness[j], y_kurtosis[j], n)

            # The next terms of Edgeworth's series gauge the error. Room is left for those after
            # them, which come into play as the tail reaches the single samples.
            x_excess = fabs(x_kurtosis[j] - 3)
            y_excess = fabs(y_kurtosis[j] - 3)
            of_kurtosis = x_excess * y_excess
            of_kurtosis += (x_excess + y_excess + 1) * min((z * step / 4)**2, 1)
            error = (of_kurtosis / n / 24 + skewness**2 / 8) * (z * z)**2

            tail_sign = sign
            if not sign:  # the tail is that in which z lies from the median
                tail_sign = 1 if 2 * z + skewness / 3 >= 0 else -1
            deviate = _unskewed(tail_sign * z - half, tail_sign * skewness)
            # The deviate is at most this. The correction may have overshot.
            most = max(deviate, tail_sign * z) + STEPS_OF_DOUBT * step
            in_tail = most > sqrt(df1[j]) + tail_deviate

            # Moments do not show a lattice, whose tail is off by half a step.
            lattice_error = min(step, spacing[j] * sqrt((x_kurtosis[j] + 3) / n)) / 2 * most

            signs[j], deviates[j] = tail_sign, deviate
            inaccurate[j] = in_tail and (error > most_error or lattice_error > harmless_error)
            error_factors[j] = 1 + fmax(error - harmless_error, 0) if in_tail else 1
            if isnan(n):  # there is nothing to test
                f[j] = NAN
            elif isnan(deviate):  # equal class means give no direction, and the p-value 1
                f[j], error_factors[j] = 0, INFINITY
            elif two_sided and deviate < 0:
                f[j] = 0
            else:
                share = min(deviate * deviate / (n - 1), 1)
                f[j] = share / (1 - share) * df2[j] / df1[j]
    return found
