"""Least squares for one column at a time, on the rows that it has, and the sums of residuals."""

import numpy as np

cimport cython
from libc.math cimport NAN, frexp, isnan, ldexp, sqrt

from skfdr._kernels._types cimport Vector, dot, extremes, intp, vectorised

cdef double LEAST_PIVOT = 1e-10  # of a term's squares, that the rows and earlier terms must leave

cdef struct Sums:
    double[5] x, y  # of the powers of what is left of the column, and of the target
    double product, residual  # of x * y, and of the squares that y leaves of x
    double by_spread  # of x ** 2 times the spread, which is the fitted part of y ** 2
    double df_effect, df_residual
    double n, mean, scale, squares  # of the column; the last `from_lowest`

cdef Sums example
cdef object SUMS = np.asarray(<Sums[:1]>&example).dtype


@cython.final
cdef class _Model:
    """A `Design.by_term` on some rows. `loadings` are on the basis that the `factor` gives it."""

    cdef const double[:, ::1] terms, whole_gram, whole_sums
    cdef const intp[::1] strata
    cdef Vector whole_sizes
    cdef double[:, ::1] factor, sums  # Cholesky's of the centred terms; those of each stratum
    cdef double[:, ::1] lost  # what the gaps and the centring take from the terms
    cdef double[::1] sizes, means, loadings, inverses  # of the factor's diagonal; 0 drops a term
    cdef intp[::1] gaps
    cdef intp n_gaps, n_rows, n_terms, n_strata

    def __init__(self, terms, gram, strata, sums):
        self.terms, self.whole_gram, self.strata, self.whole_sums = terms, gram, strata, sums
        (self.n_terms, self.n_rows), self.n_strata = terms.shape, sums.shape[1]
        self.whole_sizes, self.gaps = 1.0 * np.bincount(strata), np.empty(self.n_rows, np.intp)
        self.factor, self.sums = np.empty_like(gram), np.empty_like(sums)
        self.sizes, self.means = np.empty((2, self.n_strata))
        self.loadings, self.inverses = np.empty((2, self.n_terms + 1))  # never empty
        self.lost = np.empty((self.n_terms, self.n_rows + self.n_strata))


cdef vectorised _fit_rows(_Model model, const double *x, intp n_adjusted, Sums *own) noexcept nogil:
    """Take the gaps out of the terms' products, factorise those, and count what is left."""
    cdef intp n_gaps = 0, n_strata = model.n_strata, a, b, i, s
    cdef intp *gaps = &model.gaps[0]
    cdef double *row
    for i in range(model.n_rows):
        gaps[n_gaps] = i
        n_gaps += isnan(x[i])
    model.n_gaps, own.x[0], own.df_residual, own.df_effect = n_gaps, own.n, own.n, 0
    for s in range(n_strata):
        model.sizes[s] = model.whole_sizes[s]
        for a in range(model.n_terms):
            model.sums[a, s] = model.whole_sums[a, s]
    for i in range(n_gaps if n_strata else 0):
        model.sizes[model.strata[gaps[i]]] -= 1
        for a in range(model.n_terms):
            model.sums[a, model.strata[gaps[i]]] -= model.terms[a, gaps[i]]
    for s in range(n_strata):
        own.x[0] -= model.sizes[s] == 1
        own.df_residual -= model.sizes[s] > 0
        model.sizes[s] = max(model.sizes[s], 1)
    for a in range(model.n_terms):
        for i in range(n_gaps):
            model.lost[a, i] = model.terms[a, gaps[i]]
        for s in range(n_strata):
            model.lost[a, n_gaps + s] = model.sums[a, s] / sqrt(model.sizes[s])
        row = &model.factor[a, 0]
        for b in range(a + 1):
            row[b] = dot(&model.lost[a, 0], &model.lost[b, 0], n_gaps + n_strata)
            row[b] = model.whole_gram[a, b] - row[b]
        row[a] -= _substitute(model, row, a)
        model.inverses[a] = 1 / sqrt(row[a]) if row[a] > LEAST_PIVOT else 0
        own.df_residual -= row[a] > LEAST_PIVOT
        own.df_effect += row[a] > LEAST_PIVOT and a >= n_adjusted


cdef inline double _substitute(_Model model, double *products, intp count) noexcept nogil:
    """Turn products with the centred terms into loadings, and return their sum of squares."""
    cdef double squares = 0, left
    for a in range(count):
        left = products[a]
        for b in range(a):
            left -= model.factor[a, b] * products[b]
        products[a] = left * model.inverses[a]
        squares += products[a] * products[a]
    return squares


cdef vectorised _project(_Model model, const double *v, intp count) noexcept nogil:
    """Set the `means` and the first `count` loadings to those of `v`, which is 0 in the gaps."""
    model.means[:] = 0
    for i in range(len(model.strata)):
        model.means[model.strata[i]] += v[i]
    for s in range(model.n_strata):
        model.means[s] /= model.sizes[s]
    for a in range(count):
        model.loadings[a] = dot(&model.terms[a, 0], v, model.n_rows)
        if model.n_strata:
            model.loadings[a] -= dot(&model.sums[a, 0], &model.means[0], model.n_strata)
    _substitute(model, &model.loadings[0], count)


cdef vectorised _add(_Model model, double sign, double *v, intp count) noexcept nogil:
    """Add to `v` what those stand for, or take it away. This uses them up."""
    cdef double *slopes = &model.loadings[0]
    cdef intp n = model.n_rows, a, b, i, s
    cdef double[5] few
    cdef double total
    for a in range(count - 1, -1, -1):
        slopes[a] *= model.inverses[a]
        for b in range(a):
            slopes[b] -= model.factor[a, b] * slopes[a]
        for s in range(model.n_strata):
            model.means[s] -= slopes[a] * model.sums[a, s] / model.sizes[s]
    for a in range(count - 5, -1, -5):  # five in a pass, from the last, which are in the cache
        for b in range(5):
            few[b] = sign * slopes[a + b]
        for i in range(n):
            total = v[i]
            for b in range(5):
                total += few[b] * model.terms[a + b, i]
            v[i] = total
    for a in range(count % 5):
        for i in range(n):
            v[i] += sign * slopes[a] * model.terms[a, i]
    for i in range(len(model.strata)):
        v[i] += sign * model.means[model.strata[i]]
    for i in range(model.n_gaps):
        v[model.gaps[i]] = 0


cdef vectorised _rescale(Vector x, Vector ones, double *d, Sums *own) noexcept nogil:
    """Set `d` as `from_lowest` does, with 0 in the gaps."""
    cdef intp n = 0, i
    cdef double low, high
    cdef int exponent
    low, high = extremes(&x[0], len(x))
    frexp(max(high, -low), &exponent)
    cdef double unit = ldexp(2, -max(exponent, -1021))  # which is then finite
    for i in range(len(x)):
        d[i] = x[i] * unit - low * unit if x[i] == x[i] else 0
        n += x[i] == x[i]
    own.n, own.scale, own.squares = n, 1 / unit, dot(d, d, len(x))
    own.mean = low + dot(&ones[0], d, len(x)) / n / unit


cdef vectorised _powers(const double *v, intp n, double *squares, double *sums) noexcept nogil:
    """Square `v`, which sums to 0, and set the sums of its powers 1 to 4."""
    for i in range(n):
        squares[i] = v[i] * v[i]
    sums[1], sums[2] = 0, dot(v, v, n)
    sums[3], sums[4] = dot(squares, v, n), dot(squares, squares, n)


cdef vectorised _describe(
    const double *x, const double *y, const double *spread, intp n, double *work, Sums *own
) noexcept nogil:
    """Set the sums that depend on the residuals `x`, given the powers of `y`."""
    _powers(x, n, work, own.x)
    own.y[0], own.product, own.by_spread = own.x[0], dot(x, y, n), dot(work, spread, n)
    cdef double slope = own.product / own.y[2] if own.y[2] else 0
    own.residual = own.x[2] - slope * own.product
    if own.residual < own.x[2] / 2:  # the difference would lose digits
        for i in range(n):
            work[i] = x[i] - slope * y[i]
        own.residual = dot(work, work, n)


def regress_columns(
    const double[::1, :] x,  # (n_rows, n_columns)
    tuple by_term,  # see `Design`
    intp n_adjusted,  # so many terms are covariates, and the rest are the target's
    bint directed,  # whether the target is one term
    intp n_kept,  # at most 2
):
    """Return the `Sums` of each column, and the first `n_kept` of the residuals x and y.

    Those are NaN in gaps, and in rows that are alone in their stratum. With no direction, y is the
    part of x that the target explains.
    """
    cdef _Model model = _Model(*by_term)
    cdef intp n = len(x), i, j, k
    cdef Sums[::1] sums = np.empty(x.shape[1], SUMS)
    cdef double[:, :, ::1] kept = np.empty((n_kept, x.shape[1], n))
    cdef double[::1] left, y, spread, work, ones
    cdef Sums own
    cdef bint other_rows
    left, y, spread, work, ones = np.ones((5, n))
    with nogil:
        for j in range(x.shape[1]):
            _rescale(x[:, j], ones, &left[0], &own)
            other_rows = j == 0 or model.n_gaps > 0 or own.n < n
            if other_rows:
                _fit_rows(model, &x[0, j], n_adjusted, &own)
            _project(model, &left[0], n_adjusted if directed else model.n_terms)
            _add(model, -1, &left[0], n_adjusted)
            if other_rows or not directed:
                model.means[:], model.loadings[:n_adjusted], y[:], spread[:] = 0, 0, 0, 0
                if directed:
                    model.loadings[n_adjusted] = sqrt(max(model.factor[n_adjusted, n_adjusted], 0))
                _add(model, 1, &y[0], model.n_terms)
                if 2 * own.n < n:  # taking so many rows out has cost digits
                    _project(model, &y[0], n_adjusted)
                    _add(model, -1, &y[0], n_adjusted)
                _powers(&y[0], n, &work[0], own.y)
                _project(model, &work[0], n_adjusted)
                _add(model, 1, &spread[0], n_adjusted)
            _describe(&left[0], &y[0], &spread[0], n, &work[0], &own)
            sums[j] = own
            for k in range(n_kept):
                for i in range(n):
                    kept[k, j, i] = (y[i] if k else left[i]) if x[i, j] == x[i, j] else NAN
                for i in range(len(model.strata)):
                    kept[k, j, i] = kept[k, j, i] if model.sizes[model.strata[i]] > 1 else NAN
    return sums.base, *kept.base.transpose(0, 2, 1)


def residual_sums(const double[::1, :] x, const double[::1, :] y, const double[::1, :] spread):
    """Return those `Sums` that residuals tell. The last two may have one column for all."""
    cdef Sums[::1] sums = np.zeros(x.shape[1], SUMS)
    cdef double[::1] work = np.empty(len(x))
    cdef intp j, k
    with nogil:
        for j in range(x.shape[1]):
            k = j % y.shape[1]
            _powers(&y[0, k], len(x), &work[0], sums[j].y)
            _describe(&x[0, j], &y[0, k], &spread[0, k], len(x), &work[0], &sums[j])
    return sums.base
