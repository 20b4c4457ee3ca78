"""Least squares for columns with gaps, and the sums that describe any residuals."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, isnan, sqrt

from skfdr._kernels._types cimport Vector, dot, intp, vectorised

cdef double LEAST_PIVOT = 1e-10  # of a term's squares, that the rows and earlier terms must leave


@cython.final
cdef class _Model:
    """Orthonormal terms and an intercept for each stratum, on the rows that one column has."""

    cdef const double[:, ::1] terms, whole_gram, whole_sums
    cdef const intp[::1] strata
    cdef Vector whole_sizes, ones
    cdef double[:, ::1] factor, sums  # Cholesky's of the centred terms; those of each stratum
    cdef double[:, ::1] in_gaps  # the terms there
    cdef double[::1] sizes, means, beta
    cdef intp[::1] gaps
    cdef intp n_gaps

    def __init__(self, terms, strata):
        self.terms, self.strata = np.ascontiguousarray(terms.T), strata
        self.whole_gram, self.whole_sizes = terms.T @ terms, 1.0 * np.bincount(strata)
        sums = [np.bincount(strata, term) for term in terms.T]
        self.whole_sums = np.reshape(sums, (len(self.terms), len(self.whole_sizes)))
        self.factor, self.sums = np.array(self.whole_gram), np.array(self.whole_sums)
        self.sizes, self.means = np.empty((2, len(self.whole_sizes)))
        self.in_gaps, self.ones = np.empty_like(self.terms), np.ones(len(strata))
        self.beta, self.gaps = np.empty(len(self.terms)), np.empty(len(strata), np.intp)


cdef vectorised _fit_rows(_Model model, const double[:] x) noexcept nogil:
    """Take the gaps out of the terms' products, and factorise those."""
    cdef intp n_gaps = 0, a, b, i, s
    cdef double left
    for i in range(len(x)):
        model.gaps[n_gaps] = i
        n_gaps += isnan(x[i])
    model.n_gaps = n_gaps
    for s in range(len(model.sizes)):
        model.sizes[s] = model.whole_sizes[s]
        for a in range(len(model.terms)):
            model.sums[a, s] = model.whole_sums[a, s]
    for i in range(model.n_gaps):
        s = model.strata[model.gaps[i]]
        model.sizes[s] -= 1
        for a in range(len(model.terms)):
            model.in_gaps[a, i] = model.terms[a, model.gaps[i]]
            model.sums[a, s] -= model.in_gaps[a, i]
    for a in range(len(model.terms)):
        for b in range(a + 1):
            left = model.whole_gram[a, b] - dot(&model.factor[a, 0], &model.factor[b, 0], b)
            left -= dot(&model.in_gaps[a, 0], &model.in_gaps[b, 0], model.n_gaps)
            for s in range(len(model.sizes)):
                left -= model.sums[a, s] * model.sums[b, s] / max(model.sizes[s], 1)
            if b < a:
                model.factor[a, b] = left / model.factor[b, b]
            else:  # a term that adds nothing gets no coefficient
                model.factor[a, a] = sqrt(left) if left > LEAST_PIVOT else INFINITY


cdef vectorised _remove(_Model model, double *v, intp count) noexcept nogil:
    """Leave of `v` what the strata and the first `count` terms do not explain; 0 in gaps."""
    cdef bint stratified = len(model.sizes) > 1
    cdef double total, slope
    cdef intp n_rows = len(model.strata), a, b, i, s
    for i in range(model.n_gaps):
        v[model.gaps[i]] = 0
    for s in range(len(model.sizes)):
        model.means[s] = 0 if stratified else dot(&model.ones[0], v, n_rows)
    for i in range(n_rows if stratified else 0):
        model.means[model.strata[i]] += v[i]
    for s in range(len(model.sizes)):
        model.means[s] /= max(model.sizes[s], 1)
    for a in range(count):  # forward substitution
        total = dot(&model.terms[a, 0], v, n_rows)
        total -= dot(&model.sums[a, 0], &model.means[0], len(model.sizes))
        model.beta[a] = (total - dot(&model.factor[a, 0], &model.beta[0], a)) / model.factor[a, a]
    for a in range(count - 1, -1, -1):  # back substitution
        slope = model.beta[a] / model.factor[a, a]
        for b in range(a):
            model.beta[b] -= model.factor[a, b] * slope
        for i in range(n_rows):
            v[i] -= slope * model.terms[a, i]
        for s in range(len(model.sizes)):
            model.means[s] -= slope * model.sums[a, s] / max(model.sizes[s], 1)
    for i in range(n_rows):
        v[i] -= model.means[model.strata[i] if stratified else 0]
    for i in range(model.n_gaps):
        v[model.gaps[i]] = 0


def residuals_with_gaps(
    const double[:, :] x,  # (n_rows, n_columns)
    terms,  # (n_rows, n_terms): the first `n_adjusted` are covariates, and the rest the target's
    intp n_adjusted,
    const intp[::1] strata,  # (n_rows,)
    bint directed,  # whether the target is one term
):
    """Return what is left of `x`, of the target and of its square, and the degrees of freedom.

    The first is NaN in the rows that have no residual. With no direction, the target is the part of
    the column that it explains. The degrees of freedom are the target's and the residuals'.
    """
    cdef _Model model = _Model(terms, np.asarray(strata))
    cdef intp n_rows = x.shape[0], n_terms = len(model.terms), i, j, k
    cdef double[:, ::1] left, y, squares, df = np.zeros((2, x.shape[1]))
    left, y, squares = np.empty((3, x.shape[1], n_rows))
    with nogil:
        for j in range(x.shape[1]):
            _fit_rows(model, x[:, j])
            df[1, j] = n_rows - model.n_gaps
            for k in range(len(model.sizes)):
                df[1, j] -= model.sizes[k] > 0
            for k in range(n_terms):
                df[1, j] -= model.factor[k, k] < INFINITY
                df[0, j] += model.factor[k, k] < INFINITY and k >= n_adjusted
            for i in range(n_rows):
                left[j, i] = x[i, j]
                y[j, i] = model.terms[n_terms - 1, i] * df[0, j] if directed else x[i, j]
            _remove(model, &left[j, 0], n_adjusted)
            _remove(model, &y[j, 0], n_adjusted if directed else n_terms)
            for i in range(n_rows):
                y[j, i] = y[j, i] if directed else left[j, i] - y[j, i]
                squares[j, i] = y[j, i] * y[j, i]
            _remove(model, &squares[j, 0], n_adjusted)
            for i in range(n_rows if len(model.sizes) > 1 else 0):
                left[j, i] = left[j, i] if model.sizes[strata[i]] > 1 else NAN
            for i in range(model.n_gaps):
                left[j, model.gaps[i]] = NAN
    return np.asarray(left).T, np.asarray(y).T, np.asarray(squares).T, *df.base


def residual_sums(
    const double[:, :] left,  # all of shape (n_rows, n_columns). Where this is NaN, no row counts
    const double[:, :] y,
    const double[:, :] squares,  # what is left of those of y
):
    """Return the sums of the powers 0 to 4 of `left` and of `y`, and four more.

    They are of left * y; of the squares that y leaves of left; of the spread, which is the fitted
    part of the squares of y; and of spread * left ** 2.
    """
    cdef double[:, ::1] sums = np.zeros((left.shape[1], 14))
    cdef double n, x2, x3, x4, y2, y3, y4, xy, unexplained, spread, both, u, v, slope
    cdef intp i, j
    with nogil:
        for j in range(left.shape[1]):
            n = x2 = x3 = x4 = y2 = y3 = y4 = xy = unexplained = spread = both = 0
            for i in range(left.shape[0]):
                u, v = left[i, j], y[i, j]
                if not isnan(u):
                    n += 1
                    x2, x3, x4 = x2 + u * u, x3 + u * u * u, x4 + u * u * (u * u)
                    y2, y3, y4 = y2 + v * v, y3 + v * v * v, y4 + v * v * (v * v)
                    xy += u * v
                    spread += v * v - squares[i, j]
                    both += (v * v - squares[i, j]) * (u * u)
            unexplained = x2 - xy * xy / y2 if y2 else x2
            if unexplained < x2 / 2:  # the difference would lose digits
                unexplained, slope = 0, xy / y2
                for i in range(left.shape[0]):
                    unexplained += 0 if isnan(left[i, j]) else (left[i, j] - slope * y[i, j])**2
            sums[j, 0], sums[j, 2], sums[j, 3], sums[j, 4] = n, x2, x3, x4
            sums[j, 5], sums[j, 7], sums[j, 8], sums[j, 9] = n, y2, y3, y4
            sums[j, 10], sums[j, 11], sums[j, 12], sums[j, 13] = xy, unexplained, spread, both
    return sums.base.T[:5], sums.base.T[5:10], *sums.base.T[10:]
