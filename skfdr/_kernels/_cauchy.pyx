"""One p-value from several of any dependence (Liu and Xie 2020)."""

import numpy as np

from libc.math cimport INFINITY, M_PI, NAN, atan2, fmax, fmin, tan

from skfdr._kernels._types cimport intp


def cauchy_rule(
    const double[:, :] pvalues,  # (n_tests, n_features); NaN is left out
    const double[:, :] weights,  # the same
    double cap,  # on each p-value
):
    """Return the tail of the weighted mean of Cauchy deviates, or the least p-value if more."""
    cdef double[::1] joined = np.empty(pvalues.shape[1])
    cdef double best, weight, terms
    cdef intp n_used, j, k
    with nogil:
        for j in range(len(joined)):
            best, n_used, weight, terms = NAN, 0, 0, 0
            for k in range(len(pvalues)):
                if weights[k, j] > 0 and pvalues[k, j] >= 0:
                    best = fmin(best, pvalues[k, j])
                    n_used += 1
            for k in range(len(pvalues) if n_used > 1 else 0):
                if weights[k, j] > 0 and pvalues[k, j] >= 0:
                    weight += weights[k, j]
                    terms += weights[k, j] / tan(M_PI * min(pvalues[k, j], cap))
            joined[j] = fmax(best, atan2(weight, terms) / M_PI) if n_used > 1 else best
    return joined.base


def leading_rows(const double[:, :] pvalues, const double[:, :] weights, double tie):
    """Return the row with the largest term. Of those within the share `tie`, that is the first."""
    cdef intp[::1] rows = np.zeros(pvalues.shape[1], np.intp)
    cdef double least
    cdef intp j, k
    with nogil:
        for j in range(len(rows)):
            least = INFINITY
            for k in range(len(pvalues)):
                if pvalues[k, j] / weights[k, j] < least * (1 - tie):
                    least, rows[j] = pvalues[k, j] / weights[k, j], k
    return rows.base
