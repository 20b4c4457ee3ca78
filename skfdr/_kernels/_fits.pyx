"""The regression of each column on the target, from the sums of its powers."""

import numpy as np

from skfdr._kernels._types cimport intp


def fits(
    const double[:, :, :] sums,  # (at least 3, n_weights, n_columns), under `Target.weights`
    bint of_classes,  # or else of numbers
    double rounding,  # the share of a sum below which a difference is taken for 0
):
    """Return seven rows, in the units of the sums, as `LeastSquares` names them.

    They are explained, residual, df_effect, df_residual, slope, mean and information.
    """
    cdef double[:, ::1] out = np.empty((7, sums.shape[2]))
    cdef double n, mean, explained, residual, df, slope, information, product, y_squares = 0
    cdef intp n_classes = sums.shape[1] - 1 if of_classes else 0, j, k
    with nogil:
        if not of_classes:
            for j in range(sums.shape[2]):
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
