"""The tail of T = sum of x[i] * y[permutation[i]], by Skovgaard's (1987) double saddlepoint.

Let each of the n samples take the value y[k] on its own, with a chance in proportion to
exp(lam[k]), and let N[k] count those that do. Given that N equals the counts c of the values of y,
that is a random permutation. Up to a constant, N and T have the cumulant generating function

    K(lam, theta) = sum over i of log sum over k of exp(lam[k] + theta * x[i] * y[k]).

The last count is fixed by the others, so its lam is 0, and theta takes its place in the vectors
below. The saddlepoint (lam, theta) solves K' = (c, t). The null saddlepoint (lam0, 0) solves the
equations for c alone, and has lam0[k] = log(c[k] / c[last]). With K'' the Hessian, and K''_lam its
block for lam,

    rate = (lam . c + theta * t - K(lam, theta)) - (lam0 . c - K(lam0, 0))
    w    = sqrt(2 * rate)
    u    = 2 * sinh(theta * step / 2) / step * sqrt(det K''(lam, theta) / det K''_lam(lam0, 0))

    P(T >= t | N = c) = 1 - Phi(w + log(u / w) / w).

The last line is Barndorff-Nielsen's r* form of the Lugannani-Rice formula. T is taken to lie on a
lattice with the spacing `step`, so t is first lowered by step / 2, and u has the sinh: that is
Daniels's (1987) second continuity correction. As the step goes to 0, the factor becomes theta.

The code departs from the paper in four ways:

- Both variables are condensed to at most `MOST_POINTS` values (see `_margins`); t allows for it.
- det K'' is det K''_lam times the tilted variance of T given N. That variance is winsorised.
- Both determinants of K''_lam have `GOSPER` added to the diagonal, for counts near to 1.
- The result is capped by Chernoff's bound, which also serves where the formula gives NaN.
"""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, log, sinh, sqrt

from skfdr._kernels._margins cimport MOST_POINTS, SLACK, Margin, largest_sum, normal_tail
from skfdr._kernels._types cimport dot, intp, vectorised

LEAST_DEVIATE = 0.1  # nearer to the mean the formula tends to 0 / 0, and the normal tail serves

cdef intp MOST_STEPS = 100  # of Newton's method, which as a rule takes three to six
cdef double CONVERGED = 1e-4  # Newton's decrement, which is twice the gain left in the rate
cdef double FIRST_REACH = 8  # the most that an exponent moves in a step, so that no chance vanishes
cdef double RIDGE = 1e-10  # keeps the Hessian invertible where a chance is all but 0
cdef double GOSPER = 1. / 6  # added to a variance, keeps Stirling's formula right as that goes to 0
cdef double LONGEST_JUMP = 2  # in deviations: a longer one splits a distribution into lumps
cdef double SETTLED = 0.99  # winsorising ends when a round leaves this share of the variance

ctypedef double[MOST_POINTS] Row
ctypedef double[MOST_POINTS][MOST_POINTS] Square

cdef struct Tilt:
    Row point  # (lam, theta)
    double value  # K
    Row gradient  # K'
    Square hessian  # the lower triangle of K''
    Square factor  # what `_factorise` makes of the Hessian
    Square chance  # [k][i]: the tilted chance that a sample with x[i] takes y[k]


cdef double tail_at(double theta, double rate, double variance, double step) noexcept nogil:
    """Return ``1 - Phi(w + log(u / w) / w)``, for a sum on a lattice with the spacing `step`.

    `variance` is what stands under the root in u: K''(theta) for a single saddlepoint, and the
    ratio of determinants for a double one. The result is NaN where the formula breaks down, so
    callers take `fmin` with Chernoff's bound.
    """
    cdef double w = sqrt(2 * rate)
    cdef double u = 2 * sinh(theta * step / 2) / step * sqrt(variance)
    return normal_tail(w + log(u / w) / w)


cdef double double_saddlepoint(
    const Margin *x, const Margin *y, double t, double most
) noexcept nogil:
    """Return P(T >= t). `most` is the largest T before x and y were condensed, or 0 to ignore."""
    cdef double n = x.n
    cdef double largest = largest_sum(x.value, x.count, x.size, y.value, y.count, y.size)
    most = fmax(most, largest)
    # Condensing keeps three moments. What it takes off the largest T thus enters at the 4th power.
    t -= (most - largest) * (fmax(t, 0) / most)**4
    t = fmin(t, largest - SLACK * sqrt(n))
    # Gaps between outliers are no lattice: half a step reaches no further than to the largest T.
    cdef double step = fmin(x.step * y.step, 2 * (largest - t))
    t -= step / 2
    cdef double deviate = t * sqrt(n - 1) / n  # T has mean 0 and variance n^2 / (n - 1)
    if not deviate > LEAST_DEVIATE:
        return normal_tail(deviate)

    # T treats both variables alike, and the work grows with the cube of the number of values of y.
    # So the one with fewer values plays y, under the name `levels`.
    cdef Margin levels
    if y.size <= x.size:
        levels = y[0]
    else:
        levels = x[0]
        x = y
    cdef intp last = levels.size - 1, k
    for k in range(last):  # the commonest level goes last
        if levels.count[k] > levels.count[last] + SLACK:  # rounding must not break a tie
            levels.count[k], levels.count[last] = levels.count[last], levels.count[k]
            levels.value[k], levels.value[last] = levels.value[last], levels.value[k]
    cdef Tilt tilt
    cdef double rate = _solve(x, &levels, t, &tilt)
    cdef double theta = tilt.point[last]
    cdef double variance  # det K'' / det K''_lam at the saddlepoint, but for the winsorising
    _winsorised_variance(x, &levels, &tilt, &variance)

    # These are the determinants of K''_lam at the two saddlepoints.
    cdef double det_tilted = _factorise(tilt.hessian, last, GOSPER, tilt.factor)
    cdef double det_null = _null_determinant(&levels)
    cdef double tail = tail_at(theta, rate, variance * det_tilted / det_null, step)
    # The root is P(N = c) under the tilt, where the counts vary less, over P(N = c) without it.
    cdef double chernoff = exp(-rate) * sqrt(det_null / det_tilted)
    return fmin(fmin(tail, chernoff), 1)


cdef double _solve(const Margin *x, const Margin *y, double t, Tilt *tilt) noexcept nogil:
    """Solve K' = (c, t) by Newton's method. Leave `tilt` at the saddlepoint, and return the rate.

    The rate is concave in (lam, theta), and the saddlepoint is its maximum. So stopping short can
    only raise the tail.
    """
    cdef Row goal  # (c, t)
    cdef Row best, step, slope  # the best point so far, the step from it, and the rate's gradient
    cdef intp last = y.size - 1, k, _
    cdef double rate = 0, trial, move, reach, furthest
    cdef double at_null = y.n * log(y.count[last] / y.n)  # becomes lam0 . c - K(lam0, 0)
    cdef double largest_x = max(-x.value[0], x.value[x.size - 1])
    for k in range(y.size):
        goal[k] = y.count[k] if k < last else t
        best[k] = log(y.count[k] / y.count[last])
        at_null += y.count[k] * best[k]
        step[k] = 0 if k < last else t / y.n  # where theta would be for normal data
    for _ in range(MOST_STEPS):
        # Shorten a step that would move an exponent of K much further than it has come so far.
        reach = furthest = 0
        for k in range(y.size):
            move = fabs(step[last] * y.value[k]) * largest_x
            if k < last:
                move += fabs(step[k])
            reach = max(reach, move)
            furthest = max(furthest, fabs(best[last] * y.value[k]) * largest_x)
        for k in range(y.size):
            step[k] /= max(reach / (FIRST_REACH + furthest), 1)
            tilt.point[k] = best[k] + step[k]
        _cumulants(x, y, tilt)
        _factorise(tilt.hessian, y.size, RIDGE, tilt.factor)
        trial = dot(tilt.point, goal, y.size) - tilt.value - at_null
        if not trial >= rate - CONVERGED / 100:  # the step overshot
            for k in range(y.size):
                step[k] /= 4
            continue
        rate = trial
        for k in range(y.size):
            best[k] = tilt.point[k]
            step[k] = slope[k] = goal[k] - tilt.gradient[k]
        _substitute(tilt.factor, y.size, step)
        if dot(slope, step, y.size) < CONVERGED:
            return rate
    tilt.point[last] = 0  # no convergence: u is then 0, which leaves Chernoff's bound
    return rate


cdef vectorised _cumulants(const Margin *x, const Margin *y, Tilt *tilt) noexcept nogil:
    """Work out K, its gradient and its Hessian at the tilt's point."""
    cdef intp size = x.size, last = y.size - 1, i, k, other
    # These have an entry for each value of x.
    cdef Row top, total  # the largest exponent, and the sum of the exponentials below it
    cdef Row mean, variance  # of x * y under the tilt
    cdef Row expected, deviation  # the samples that take y[k], and x * y[k] less its mean
    cdef double theta = tilt.point[last], lam
    for i in range(size):
        top[i], total[i], mean[i], variance[i] = -INFINITY, 0, 0, 0
    for k in range(y.size):
        lam = tilt.point[k] if k < last else 0
        for i in range(size):
            tilt.chance[k][i] = lam + theta * y.value[k] * x.value[i]
            top[i] = max(top[i], tilt.chance[k][i])
    for k in range(y.size):
        for i in range(size):
            tilt.chance[k][i] = inline_exp(tilt.chance[k][i] - top[i])
            total[i] += tilt.chance[k][i]
            mean[i] += tilt.chance[k][i] * y.value[k]
    for i in range(size):
        top[i] += inline_log(total[i])  # now one sample's term of K
        total[i] = 1 / total[i]
        mean[i] *= total[i] * x.value[i]
    for k in range(y.size):
        for i in range(size):
            tilt.chance[k][i] *= total[i]
            expected[i] = x.count[i] * tilt.chance[k][i]
            deviation[i] = x.value[i] * y.value[k] - mean[i]
            variance[i] += tilt.chance[k][i] * deviation[i]**2
        if k < last:
            tilt.gradient[k] = dot(x.count, tilt.chance[k], size)
            tilt.hessian[last][k] = dot(expected, deviation, size)
            for other in range(k + 1):
                tilt.hessian[k][other] = -dot(expected, tilt.chance[other], size)
            tilt.hessian[k][k] += tilt.gradient[k]
    tilt.value = dot(x.count, top, size)
    tilt.gradient[last] = dot(x.count, mean, size)
    tilt.hessian[last][last] = dot(x.count, variance, size)


cdef vectorised _winsorised_variance(
    const Margin *x, const Margin *y, Tilt *tilt, double *variance
) noexcept nogil:
    """Set `variance` to that of the tilted T given N, with its long jumps cut short.

    Uncut, it is the variance of T less its regression on N, which is det K'' / det K''_lam.
    A rare meeting of two outliers adds much variance, yet does nothing to spread the chances near
    the observed T. Cutting it, as in Huber's (1964) estimate of scale, can only raise the tail.
    """
    cdef Row slopes  # of the regression of T on N
    cdef Square jumps  # [k][i]: what x[i] with y[k] adds to the residual of that regression
    cdef Row mean, squares  # of the jumps, for each value of x
    cdef intp size = x.size, last = y.size - 1, i, k, _
    cdef double earlier = INFINITY, cap
    for k in range(y.size):
        slopes[k] = tilt.hessian[last][k] if k < last else 0
    _substitute(tilt.factor, last, slopes)
    for i in range(size):
        mean[i] = 0
    for k in range(y.size):
        for i in range(size):
            jumps[k][i] = x.value[i] * y.value[k] - slopes[k]
            mean[i] += tilt.chance[k][i] * jumps[k][i]
    for _ in range(MOST_STEPS):
        cap = LONGEST_JUMP**2 * earlier
        for i in range(size):
            squares[i] = 0
        for k in range(y.size):
            for i in range(size):
                squares[i] += tilt.chance[k][i] * min((jumps[k][i] - mean[i])**2, cap)
        variance[0] = dot(x.count, squares, size)
        if variance[0] > SETTLED * earlier:
            break
        earlier = variance[0]


cdef double _null_determinant(const Margin *y) noexcept nogil:
    """Return det K''_lam(lam0, 0), which is of a multinomial's covariance, with `GOSPER` added."""
    cdef double determinant = 1, shared = 1
    for k in range(y.size - 1):
        determinant *= y.count[k] + GOSPER
        shared -= y.count[k]**2 / (y.count[k] + GOSPER) / y.n
    return determinant * shared


cdef double _factorise(Square matrix, intp size, double ridge, Square factor) noexcept nogil:
    """Return the determinant of ``matrix + ridge * I = L D L'``. The factor gets L and 1 / D."""
    cdef intp i, j, k
    cdef double determinant = 1, entry
    for j in range(size):
        for i in range(j, size):
            entry = matrix[i][j]
            for k in range(j):
                entry -= factor[i][k] * factor[k][j]
            if i > j:  # the upper triangle is D L'
                factor[i][j], factor[j][i] = entry * factor[j][j], entry
            else:
                factor[j][j] = 1 / max(ridge, entry + ridge)
        determinant /= factor[j][j]
    return determinant


cdef void _substitute(Square factor, intp size, double *vector) noexcept nogil:
    """Multiply `vector`, in place, by the inverse of the matrix that `_factorise` was given."""
    cdef intp i, k
    for k in range(size):
        for i in range(k + 1, size):
            vector[i] -= factor[i][k] * vector[k]
        vector[k] *= factor[k][k]
    for k in range(size - 1, 0, -1):
        for i in range(k):
            vector[i] -= factor[k][i] * vector[k]
