"""Least squares for columns with gaps, and the sums that describe any residuals."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, isnan, sqrt

from skfdr._kernels._types cimport Vector, intp

cdef double LEAST_PIVOT = 1e-10  # of a term's squares, that the rows and earlier terms must leave


cdef inline double _dot(const double *a, const double *b, intp size) noexcept nogil:
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]  # so that no addition waits for the last
    cdef intp i, k
    for i in range(size // 8):
        for k in range(8):
            sums[k] += a[8 * i + k] * b[8 * i + k]
    for i in range(size // 8 * 8, size):
        sums[0] += a[i] * b[i]
    return sums[0] + sums[1] + (sums[2] + sums[3]) + (sums[4] + sums[5] + (sums[6] + sums[7]))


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

    cdef void fit_rows(self, const double[:] x) noexcept nogil:
        """Take the gaps out of the terms' products, and factorise those."""
        cdef intp a, b, i, s
        cdef double left
        self.n_gaps = 0
        for i in range(len(x)):
            self.gaps[self.n_gaps] = i
            self.n_gaps += isnan(x[i])
        for s in range(len(self.sizes)):
            self.sizes[s] = self.whole_sizes[s]
        for i in range(self.n_gaps):
            self.sizes[self.strata[self.gaps[i]]] -= 1
        for a in range(len(self.terms)):
            for s in range(len(self.sizes)):
                self.sums[a, s] = self.whole_sums[a, s]
            for i in range(self.n_gaps):
                self.in_gaps[a, i] = self.terms[a, self.gaps[i]]
                self.sums[a, self.strata[self.gaps[i]]] -= self.in_gaps[a, i]
            for b in range(a + 1):
                left = self.whole_gram[a, b] - _dot(&self.factor[a, 0], &self.factor[b, 0], b)
                left -= _dot(&self.in_gaps[a, 0], &self.in_gaps[b, 0], self.n_gaps)
                for s in range(len(self.sizes)):
                    left -= self.sums[a, s] * self.sums[b, s] / max(self.sizes[s], 1)
                if b < a:
                    self.factor[a, b] = left / self.factor[b, b]
                else:  # a term that adds nothing gets no coefficient
                    self.factor[a, a] = sqrt(left) if left > LEAST_PIVOT else INFINITY

    cdef void remove(self, double *v, intp count) noexcept nogil:
        """Leave of `v` what the strata and the first `count` terms do not explain; 0 in gaps."""
        cdef bint stratified = len(self.sizes) > 1
        cdef double total, slope
        cdef intp n_rows = len(self.strata), a, b, i, s
        for i in range(self.n_gaps):
            v[self.gaps[i]] = 0
        for s in range(len(self.sizes)):
            self.means[s] = 0 if stratified else _dot(&self.ones[0], v, n_rows)
        for i in range(n_rows if stratified else 0):
            self.means[self.strata[i]] += v[i]
        for s in range(len(self.sizes)):
            self.means[s] /= max(self.sizes[s], 1)
        for a in range(count):  # forward substitution
            total = _dot(&self.terms[a, 0], v, n_rows)
            total -= _dot(&self.sums[a, 0], &self.means[0], len(self.sizes))
            self.beta[a] = (total - _dot(&self.factor[a, 0], &self.beta[0], a)) / self.factor[a, a]
        for a in range(count - 1, -1, -1):  # back substitution
            slope = self.beta[a] / self.factor[a, a]
            for b in range(a):
                self.beta[b] -= self.factor[a, b] * slope
            for i in range(n_rows):
                v[i] -= slope * self.terms[a, i]
            for s in range(len(self.sizes)):
                self.means[s] -= slope * self.sums[a, s] / max(self.sizes[s], 1)
        for i in range(n_rows):
            v[i] -= self.means[self.strata[i] if stratified else 0]
        for i in range(self.n_gaps):
            v[self.gaps[i]] = 0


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
            model.fit_rows(x[:, j])
            df[1, j] = n_rows - model.n_gaps
            for k in range(len(model.sizes)):
                df[1, j] -= model.sizes[k] > 0
            for k in range(n_terms):
                df[1, j] -= model.factor[k, k] < INFINITY
                df[0, j] += model.factor[k, k] < INFINITY and k >= n_adjusted
            for i in range(n_rows):
                left[j, i] = x[i, j]
                y[j, i] = model.terms[n_terms - 1, i] * df[0, j] if directed else x[i, j]
            model.remove(&left[j, 0], n_adjusted)
            model.remove(&y[j, 0], n_adjusted if directed else n_terms)
            for i in range(n_rows):
                y[j, i] = y[j, i] if directed else left[j, i] - y[j, i]
                squares[j, i] = y[j, i] * y[j, i]
            model.remove(&squares[j, 0], n_adjusted)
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
