"""What the sums of a column's powers say: its regression on the target, and its shape."""

import numpy as np

from libc.math cimport sqrt

from skfdr._kernels._types cimport intp


def fits(
    const double[:, :, :] sums,  # (at least 3, n_weights, n_columns), under `Target.weights`
    bint of_classes,  # or else of numbers
    double rounding,  # the share of a sum below which a difference is taken for 0
):
    """Return the rows of a `Fit`, in the units of the sums, without the scale."""
    cdef double[:, ::1] out = np.empty((7, sums.shape[2]))
    cdef double n, mean, explained, residual, df, slope, information, product, y_squares = 0
    cdef intp n_classes = (sums.shape[1] - 1) * of_classes, j, k
    with nogil:
        for j in range(0 if n_classes else sums.shape[2]):
            y_squares = max(y_squares, sums[0, 2, j])
        for j in range(sums.shape[2]):
            n, mean = sums[0, 0, j], sums[1, 0, j] / sums[0, 0, j]
            if n_classes:
                explained, df, slope = 0, -1, 1
                for k in range(1, n_classes + 1):
                    if sums[0, k, j] > 0:
                        explained += sums[0, k, j] * (sums[1, k, j] / sums[0, k, j] - mean)**2
                        df += 1
                if n_classes == 2:
                    slope = sums[1, 2, j] / sums[0, 2, j] - sums[1, 1, j] / sums[0, 1, j]
                information = sums[0, 1, j] * sums[0, n_classes, j] / n
            else:
                product = sums[1, 1, j] - mean * sums[0, 1, j]
                information = sums[0, 2, j] - sums[0, 1, j]**2 / n
                slope, df = product / information, information > rounding * y_squares
                explained = slope * product
            residual = sums[2, 0, j] - mean * sums[1, 0, j] - explained
            out[0, j], out[1, j] = explained, residual if residual > rounding * sums[2, 0, j] else 0
            out[2, j], out[3, j] = df, n - 1 - df
            out[4, j], out[5, j], out[6, j] = slope, mean, information
    return out.base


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
