"""Least squares for one column at a time, on the rows where it is not missing.

The model has a mean for each stratum, and terms: first the covariates, then those of the target.
Below, x is the residual of a column on the strata and the covariates, and y that of the target.

A column's missing rows change the model. `_downdate` takes them out of the terms' Gram matrix,
which is quick. `_orthogonalise` starts again from the terms, which is safe where they are nearly
dependent. Either gives an orthonormal basis, and a vector's *loadings* are its coordinates in it.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, isnan, sqrt

from skfdr._kernels._types cimport Vector, dot, extremes, intp, unit_for, vectorised

cdef double LEAST_EIGENVALUE = 1e-8  # of a downdated Gram matrix: half the digits are left

cdef struct Sums:
    double[5] x, y  # the sums of the powers 0 to 4 of each residual
    double product  # the sum of x * y
    double residual  # the sum of squares of x, after its regression on y
    double by_spread  # the sum of x ** 2 times the spread, which is the fitted part of y ** 2
    double df_effect, df_residual
    double n, mean, scale  # of the column itself
    double squares  # of the column less its least value, over its scale

cdef Sums example
RESIDUAL_SUMS = np.asarray(<Sums[:1]>&example).dtype


@cython.final
cdef class _Model:
    """A `Design.kernel_model`, on the rows that one column has."""

    # On all the rows.
    cdef intp n_rows, n_terms, n_strata
    cdef const double[:, ::1] terms  # (n_terms, n_rows)
    cdef const double[:, ::1] whole_gram, whole_sums  # the terms' products, and sums by stratum
    cdef const intp[::1] strata  # of each row; empty if a first term of ones stands for them
    cdef Vector whole_sizes, ones

    # On the rows of the column.
    cdef intp n_missing
    cdef intp[::1] missing  # the other rows
    cdef double[::1] sizes  # of the strata
    cdef double[:, ::1] sums  # of each term in each stratum
    cdef double[:, ::1] lost  # what the missing rows and the centring take from the terms
    cdef double[:, ::1] factor  # Cholesky's, of the centred terms, below its diagonal
    cdef double[::1] inverses  # of that diagonal; 0 drops a term
    cdef double length  # of the residual of the last term on the others

    # For `_orthogonalise`, which makes `orthogonal` from `given`. Then `terms` is `orthogonal`.
    cdef const double[:, ::1] given
    cdef double[:, ::1] orthogonal

    # The fit of one vector, which `_project` sets and `_add` uses.
    cdef double[::1] means, loadings

    def __init__(self, terms, gram, strata, sums):
        self.terms, self.whole_gram, self.strata, self.whole_sums = terms, gram, strata, sums
        self.n_terms, self.n_rows = terms.shape
        self.n_strata = sums.shape[1]
        self.whole_sizes = np.bincount(strata).astype(np.float64)
        self.missing = np.empty(self.n_rows, np.intp)
        self.factor = np.zeros((self.n_terms, self.n_terms))
        self.sums = np.zeros((self.n_terms, self.n_strata))
        self.sizes, self.means = np.empty((2, self.n_strata))
        self.loadings, self.inverses = np.empty((2, self.n_terms + 1))  # never empty
        self.lost = np.empty((self.n_terms, self.n_rows + self.n_strata))


cdef void _find_missing(_Model model, const double *x, Sums *found) noexcept nogil:
    """List the missing rows. Count the rows that are compared, and the df that strata leave."""
    cdef intp n_missing = 0, i, s
    cdef intp *missing = &model.missing[0]
    for i in range(model.n_rows):
        missing[n_missing] = i
        n_missing += isnan(x[i])  # without a branch: a row that is present is overwritten
    model.n_missing = n_missing
    found.x[0] = found.df_residual = found.n
    for s in range(model.n_strata):
        model.sizes[s] = model.whole_sizes[s]
    if model.n_strata:
        for i in range(n_missing):
            model.sizes[model.strata[missing[i]]] -= 1
    for s in range(model.n_strata):
        found.x[0] -= model.sizes[s] == 1  # a row that is alone has no residual
        found.df_residual -= model.sizes[s] > 0
        model.sizes[s] = max(model.sizes[s], 1)


cdef vectorised _downdate(_Model model, bint *precise) noexcept nogil:
    """Take the missing rows out of the terms' Gram matrix, centre it, and factorise it."""
    cdef intp n_missing = model.n_missing, n_strata = model.n_strata, a, b, i, s
    cdef double determinant = 1, least_share = 1, pivot
    cdef double *row
    for a in range(model.n_terms):
        for i in range(n_missing):
            model.lost[a, i] = model.terms[a, model.missing[i]]
        for s in range(n_strata):
            model.sums[a, s] = model.whole_sums[a, s]
        if n_strata:
            for i in range(n_missing):
                model.sums[a, model.strata[model.missing[i]]] -= model.lost[a, i]
        for s in range(n_strata):
            model.lost[a, n_missing + s] = model.sums[a, s] / sqrt(model.sizes[s])
        row = &model.factor[a, 0]
        for b in range(a + 1):
            row[b] = dot(&model.lost[a, 0], &model.lost[b, 0], n_missing + n_strata)
            row[b] = model.whole_gram[a, b] - row[b]
        pivot = row[a] - _substitute(model, row, a)
        model.length, model.inverses[a] = sqrt(pivot), 1 / sqrt(pivot)
        determinant *= pivot / row[a] if pivot > 0 else 0  # of the correlations
        least_share = min(least_share, row[a] / model.whole_gram[a, a])
    # No eigenvalue is below a third of this product.
    precise[0] = determinant * least_share > LEAST_EIGENVALUE


cdef vectorised _orthogonalise(_Model model, double[::1] work, double tol) noexcept nogil:
    """Make the terms orthogonal on the rows that are not missing, by Gram-Schmidt."""
    cdef intp n = model.n_rows, a, i
    cdef double *term
    cdef double size, pivot
    cdef Sums found
    for a in range(model.n_terms):
        term = &model.orthogonal[a, 0]
        work[:] = model.given[a]
        for i in range(model.n_missing):
            work[model.missing[i]] = NAN
        _rescale(work, model.ones, term, &found)
        size = found.squares - dot(&model.ones[0], term, n)**2 / found.n
        if a == 0 and not model.n_strata:  # the term of ones, which `_rescale` made zeros
            model.orthogonal[a, :] = 1
        for _ in range(2):
            _project(model, term, a)
            _add(model, -1, term, a)
            pivot = dot(term, term, n)
            if pivot > size / 2:  # else digits were lost, which a second round wins back
                break
        model.inverses[a] = 1 / sqrt(pivot) if pivot > tol**2 * size else 0
        model.length = sqrt(pivot) * found.scale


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
    """Set the `means` and the first `count` loadings to those of `v`, which is 0 where missing."""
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
    """Add to `v` the fit that the `means` and the first `count` loadings give, times `sign`.

    This overwrites the means and the loadings.
    """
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
    for i in range(model.n_missing):
        v[model.missing[i]] = 0


cdef vectorised _rescale(Vector x, Vector ones, double *d, Sums *found) noexcept nogil:
    """Set `d` to x less its least value, over a power of two near its size; 0 where missing."""
    cdef intp n = 0, i
    cdef double low, high
    low, high = extremes(&x[0], len(x))
    cdef double unit = 2 * unit_for(max(high, -low))
    for i in range(len(x)):
        d[i] = x[i] * unit - low * unit if x[i] == x[i] else 0
        n += x[i] == x[i]
    found.n = n
    found.scale = 1 / unit
    found.squares = dot(d, d, len(x))
    found.mean = low + dot(&ones[0], d, len(x)) / n / unit


cdef vectorised _powers(const double *v, intp n, double *squares, double *sums) noexcept nogil:
    """Square `v`, which sums to 0, and set the sums of its powers 1 to 4."""
    for i in range(n):
        squares[i] = v[i] * v[i]
    sums[1], sums[2] = 0, dot(v, v, n)
    sums[3], sums[4] = dot(squares, v, n), dot(squares, squares, n)


cdef vectorised _describe(
    const double *x, const double *y, const double *spread, intp n, double *work, Sums *found
) noexcept nogil:
    """Set the sums that depend on the residuals `x`, given the powers of `y`."""
    _powers(x, n, work, found.x)
    found.y[0] = found.x[0]
    found.product = dot(x, y, n)
    found.by_spread = dot(work, spread, n)
    cdef double slope = found.product / found.y[2] if found.y[2] else 0
    found.residual = found.x[2] - slope * found.product
    if found.residual < found.x[2] / 2:  # the difference would lose digits
        for i in range(n):
            work[i] = x[i] - slope * y[i]
        found.residual = dot(work, work, n)


def regress_columns(
    const double[::1, :] x,  # (n_rows, n_columns)
    tuple kernel_model,  # a `Design.kernel_model`
    intp n_adjusted,  # so many terms are covariates, and the rest are the target's
    bint directed,  # whether the target is one term
    intp n_kept,  # at most 2
    double tol,  # unless 0, the terms may be any, and one that adds a smaller share is dropped
):
    """Return the `Sums` of each column, and the first `n_kept` of the residuals x and y.

    The residuals are NaN in missing rows, and in rows that are alone in their stratum. Unless
    `directed`, y is the part of x that the target explains. If `tol` is 0 and a column's missing
    rows leave the terms all but dependent, its `df_effect` is NaN and its other results are void.
    """
    cdef _Model model = _Model(*kernel_model)
    cdef intp n = len(x), a, i, j, k
    cdef Sums[::1] sums = np.empty(x.shape[1], RESIDUAL_SUMS)
    cdef double[:, :, ::1] kept = np.empty((n_kept, x.shape[1], n))
    cdef double[::1] residuals, y, spread, work
    cdef Sums found
    cdef bint other_rows  # whether the column may have other rows than the one before
    cdef bint precise = True
    residuals, y, spread, work, model.ones = np.ones((5, n))
    if tol:
        model.given, model.orthogonal = model.terms, np.empty_like(model.terms)
        model.terms = model.orthogonal
    with nogil:
        for j in range(x.shape[1]):
            _rescale(x[:, j], model.ones, &residuals[0], &found)
            other_rows = j == 0 or model.n_missing > 0 or found.n < n
            if other_rows:
                _find_missing(model, &x[0, j], &found)
                if tol:
                    _orthogonalise(model, work, tol)
                else:
                    _downdate(model, &precise)
                found.df_effect = 0 if precise or not found.n else NAN
                for a in range(model.n_terms):
                    found.df_residual -= model.inverses[a] > 0
                    found.df_effect += model.inverses[a] > 0 and a >= n_adjusted
            if not precise:
                sums[j] = found
                continue
            _project(model, &residuals[0], n_adjusted if directed else model.n_terms)
            _add(model, -1, &residuals[0], n_adjusted)
            if other_rows or not directed:
                # Build y from the target's loadings alone, and then the spread from y ** 2.
                model.means[:] = 0
                model.loadings[:n_adjusted] = 0
                y[:] = 0
                spread[:] = 0
                if directed:
                    model.loadings[n_adjusted] = model.length
                _add(model, 1, &y[0], model.n_terms)
                if 2 * found.n < n:  # taking so many rows out has cost digits
                    _project(model, &y[0], n_adjusted)
                    _add(model, -1, &y[0], n_adjusted)
                _powers(&y[0], n, &work[0], found.y)
                _project(model, &work[0], n_adjusted)
                _add(model, 1, &spread[0], n_adjusted)
            _describe(&residuals[0], &y[0], &spread[0], n, &work[0], &found)
            sums[j] = found
            for k in range(n_kept):
                kept[k, j, :] = y if k else residuals
                for i in range(model.n_missing):
                    kept[k, j, model.missing[i]] = NAN
                for i in range(len(model.strata)):
                    kept[k, j, i] = kept[k, j, i] if model.sizes[model.strata[i]] > 1 else NAN
    return sums.base, *kept.base.transpose(0, 2, 1)


def residual_sums(const double[::1, :] x, const double[::1, :] y, const double[::1, :] spread):
    """Return the `Sums` that follow from given residuals, and 0 in the other fields.

    `y` and `spread` have a column for each of `x`, or one for all.
    """
    cdef Sums[::1] sums = np.zeros(x.shape[1], RESIDUAL_SUMS)
    cdef double[::1] work = np.empty(len(x))
    cdef intp j, k
    with nogil:
        for j in range(x.shape[1]):
            k = j % y.shape[1]
            _powers(&y[0, k], len(x), &work[0], sums[j].y)
            _describe(&x[0, j], &y[0, k], &spread[0, k], len(x), &work[0], &sums[j])
    return sums.base
