"""The tail of T = sum of x[i] * y[permutation[i]], by Skovgaard's (1987) double saddlepoint.

Let each sample take the value y[k] on its own, with the chance exp(lam[k]). Given that each value
is taken as often as it occurs, that is a random permutation. T and those counts have the joint
cumulant generating function

    K(lam, theta) = sum over i of log sum over k of exp(lam[k] + theta * x[i] * y[k]),

and the saddlepoint is where its gradient equals the counts and the observed T. The last count is
fixed by the others, so its lam is 0, and theta takes its place in the vectors below.
"""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, log, sinh, sqrt

from skfdr._kernels._margins cimport MOST_POINTS, SLACK, Margin, largest_sum, normal_tail
from skfdr._kernels._types cimport dot, intp, vectorised

LEAST_DEVIATE = 0.1  # at the mean the formula is 0 / 0, and the normal tail serves

cdef intp MOST_STEPS = 100  # of Newton's method, which as a rule takes three to six
cdef double CONVERGED = 1e-4  # twice the gain left in the rate
cdef double FIRST_REACH = 8  # the most that an exponent moves in a step, so that no chance vanishes
cdef double RIDGE = 1e-10
cdef double GOSPER = 1. / 6  # added to a variance, keeps Stirling's formula right as that goes to 0
cdef double LONGEST_JUMP = 2  # in deviations: a longer one splits a distribution into lumps

ctypedef double[MOST_POINTS] Row
ctypedef double[MOST_POINTS][MOST_POINTS] Square

cdef struct Tilt:
    Row point  # lam, and theta
    double value  # of K
    Row gradient
    Square hessian, factor  # its lower triangle, and what `_factorise` makes of that
    Square chance  # of each y, for each x


cdef double tail_at(double theta, double rate, double variance, double step) noexcept nogil:
    """Return Barndorff-Nielsen's form of the tail, on a lattice with this `step` (Daniels 1987).

    It is NaN where the formula breaks down, so callers take Chernoff's bound if that is smaller.
    """
    cdef double w = sqrt(2 * rate)
    cdef double u = 2 * sinh(theta * step / 2) / step * sqrt(variance)
    return normal_tail(w + log(u / w) / w)


cdef double double_saddlepoint(
    const Margin *x, const Margin *y, double t, double most
) noexcept nogil:
    """Return the chance that T is at least `t`. Before condensing, it could reach `most`."""
    cdef double n = x.n, largest = largest_sum(x.value, x.count, x.size, y.value, y.count, y.size)
    most = fmax(most, largest)
    # Condensing keeps three moments. What it takes off the largest T thus enters at the 4th power.
    t -= (most - largest) * (fmax(t, 0) / most)**4
    t = fmin(t, largest - SLACK * sqrt(n))
    # Gaps between outliers are no lattice: half a step reaches no further than to the largest T.
    cdef double step = fmin(x.step * y.step, 2 * (largest - t))
    t -= step / 2
    if not t * sqrt(n - 1) / n > LEAST_DEVIATE:
        return normal_tail(t * sqrt(n - 1) / n)

    cdef Margin levels = y[0] if y.size <= x.size else x[0]
    if y.size > x.size:  # T treats both sides alike, and the work grows with the cube of the levels
        x = y
    cdef intp last = levels.size - 1, k
    for k in range(last):  # the commonest level goes last
        if levels.count[k] > levels.count[last]:
            levels.count[k], levels.count[last] = levels.count[last], levels.count[k]
            levels.value[k], levels.value[last] = levels.value[last], levels.value[k]
    cdef Tilt tilt
    cdef double rate = _solve(x, &levels, t, &tilt), variance
    _smooth_variance(x, &levels, &tilt, &variance)

    # The counts are likelier to come out right under the tilt, where they vary less.
    cdef double determinant = _factorise(tilt.hessian, last, GOSPER, tilt.factor)
    cdef double ratio = sqrt(_null_determinant(&levels) / determinant)
    cdef double tail = tail_at(tilt.point[last], rate, variance / ratio**2, step)
    return fmin(fmin(tail, exp(-rate) * ratio), 1)


cdef double _solve(const Margin *x, const Margin *y, double t, Tilt *tilt) noexcept nogil:
    """Find the saddlepoint by Newton's method, and return the rate there.

    The rate is concave, and its maximum is sought. So stopping short can only raise the tail.
    """
    cdef Row goal, best, step, slope
    cdef intp last = y.size - 1, k, _
    cdef double rate = 0, at_null = y.n * log(y.count[last] / y.n), trial, reach, furthest
    cdef double x_size = max(-x.value[0], x.value[x.size - 1])
    for k in range(y.size):
        goal[k] = y.count[k] if k < last else t
        best[k] = log(y.count[k] / y.count[last])
        at_null += y.count[k] * best[k]
        step[k] = 0 if k < last else t / y.n  # where theta would be for normal data
    for _ in range(MOST_STEPS):
        reach = furthest = 0
        for k in range(y.size):
            trial = fabs(step[k]) * (k < last) + fabs(step[last] * y.value[k]) * x_size
            reach = max(reach, trial)
            furthest = max(furthest, fabs(best[last] * y.value[k]) * x_size)
        for k in range(y.size):
            step[k] /= max(reach / (FIRST_REACH + furthest), 1)
            tilt.point[k] = best[k] + step[k]
        _cumulants(x, y, tilt)
        _factorise(tilt.hessian, y.size, RIDGE, tilt.factor)
        trial = dot(tilt.point, goal, y.size) - tilt.value - at_null
        if not trial >= rate - CONVERGED / 100:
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
    tilt.point[last] = 0  # which leaves Chernoff's bound
    return rate


cdef vectorised _cumulants(const Margin *x, const Margin *y, Tilt *tilt) noexcept nogil:
    """Work out K, its gradient and its Hessian at the tilt's point."""
    cdef intp size = x.size, last = y.size - 1, i, k, other
    cdef Row top, total, mean, variance, expected, deviation  # for each x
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
        top[i] += inline_log(total[i])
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


cdef vectorised _smooth_variance(
    const Margin *x, const Margin *y, Tilt *tilt, double *variance
) noexcept nogil:
    """Find the variance of the tilted T, given the counts, with its long jumps cut short.

    A rare meeting of two outliers adds much variance, yet does nothing to spread the chances near
    the observed T. Cutting it, as in Huber's (1964) estimate of scale, can only raise the tail.
    """
    cdef Square jumps
    cdef Row slopes  # of T on the counts
    cdef Row mean, squares  # for each x
    cdef intp size = x.size, last = y.size - 1, i, k, _
    cdef double earlier = INFINITY, longest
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
        longest = LONGEST_JUMP**2 * earlier
        for i in range(size):
            squares[i] = 0
        for k in range(y.size):
            for i in range(size):
                squares[i] += tilt.chance[k][i] * min((jumps[k][i] - mean[i])**2, longest)
        variance[0] = dot(x.count, squares, size)
        if variance[0] > 0.99 * earlier:
            break
        earlier = variance[0]


cdef double _null_determinant(const Margin *y) noexcept nogil:
    """Return the determinant of the multinomial's covariance, with `GOSPER` as its ridge."""
    cdef double determinant = 1, shared = 1
    for k in range(y.size - 1):
        determinant *= y.count[k] + GOSPER
        shared -= y.count[k]**2 / (y.count[k] + GOSPER) / y.n
    return determinant * shared


cdef double _factorise(Square matrix, intp size, double ridge, Square factor) noexcept nogil:
    """Return the determinant of ``matrix + ridge * I = L D L'``. The factor gets L and 1 / D."""
    cdef intp i, j, k
    cdef double determinant = 1, left
    for j in range(size):
        for i in range(j, size):
            left = matrix[i][j]
            for k in range(j):
                left -= factor[i][k] * factor[k][j]
            if i > j:  # the upper triangle is D L'
                factor[i][j], factor[j][i] = left * factor[j][j], left
            else:
                factor[j][j] = 1 / max(ridge, left + ridge)
        determinant /= factor[j][j]
    return determinant


cdef void _substitute(Square factor, intp size, double *vector) noexcept nogil:
    """Multiply the vector by the inverse of the matrix that was factorised."""
    cdef intp i, k
    for k in range(size):
        for i in range(k + 1, size):
            vector[i] -= factor[i][k] * vector[k]
        vector[k] *= factor[k][k]
    for k in range(size - 1, 0, -1):
        for i in range(k):
            vector[i] -= factor[k][i] * vector[k]
