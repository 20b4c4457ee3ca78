"""The tail of T = sum of x[i] * y[permutation[i]], by Skovgaard's (1987) double saddlepoint.

Let each sample take the value y[k] on its own, with the chance exp(lam[k]). Given that each value
is taken as often as it occurs, that is a random permutation. T and those counts have the joint
cumulant generating function

    K(lam, theta) = sum over i of log sum over k of exp(lam[k] + theta * x[i] * y[k]),

and the saddlepoint is where its gradient equals the counts and the observed T. The last count is
fixed by the others, so its lam is 0, and theta takes its place in the vectors below.
"""

from libc.math cimport exp, fabs, fmax, fmin, log, sinh, sqrt

from skfdr._kernels._margins cimport MOST_POINTS, SLACK, Margin, largest_sum, normal_tail
from skfdr._kernels._types cimport intp

LEAST_DEVIATE = 0.1  # at the mean the formula is 0 / 0, and the normal tail serves

cdef intp MOST_STEPS = 100  # of Newton's method, which as a rule takes three to six
cdef double CONVERGED = 1e-4  # twice the gain left in the rate
cdef double FIRST_REACH = 8  # the most that an exponent moves in a step, so that no chance vanishes
cdef double RIDGE = 1e-10
cdef double LONGEST_JUMP = 2  # in deviations: a longer one splits a distribution into lumps

ctypedef double[MOST_POINTS][MOST_POINTS] Square

cdef struct Tilt:
    double point[MOST_POINTS]  # lam, and theta
    double value  # of K
    double gradient[MOST_POINTS]
    Square hessian  # its lower triangle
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
    cdef double rate = _solve(x, &levels, t, &tilt)

    # The counts are likelier to come out right under the tilt, where they vary less.
    cdef double ratio = sqrt(_null_determinant(&levels) / _determinant(tilt.hessian, last))
    cdef double variance = _smooth_variance(x, &levels, &tilt) / ratio**2
    cdef double tail = fmin(tail_at(tilt.point[last], rate, variance, step), exp(-rate) * ratio)
    return fmin(tail, 1)


cdef double _solve(const Margin *x, const Margin *y, double t, Tilt *tilt) noexcept nogil:
    """Find the saddlepoint by Newton's method, and return the rate there.

    The rate is concave, and its maximum is sought. So stopping short can only raise the tail.
    """
    cdef double[MOST_POINTS] goal, best, step, slope
    cdef Square factor
    cdef intp last = y.size - 1, k, _
    cdef double rate = 0, at_null = 0, trial, reach, furthest, gain
    cdef double x_size = fmax(-x.value[0], x.value[x.size - 1])
    for k in range(y.size):
        at_null += y.count[k] * log(y.count[k] / y.n)
        goal[k] = y.count[k] if k < last else t
        best[k] = log(y.count[k] / y.count[last])
        step[k] = 0 if k < last else t / y.n  # where theta would be for normal data
    for _ in range(MOST_STEPS):
        reach = furthest = 0
        for k in range(y.size):
            trial = fabs(step[k]) * (k < last) + fabs(step[last] * y.value[k]) * x_size
            reach = fmax(reach, trial)
            furthest = fmax(furthest, fabs(best[last] * y.value[k]) * x_size)
        for k in range(y.size):
            step[k] /= fmax(reach / (FIRST_REACH + furthest), 1)
            tilt.point[k] = best[k] + step[k]
        _cumulants(x, y, tilt)
        trial = -tilt.value - at_null
        for k in range(y.size):
            trial += tilt.point[k] * goal[k]
        if not trial >= rate - CONVERGED / 100:
            for k in range(y.size):
                step[k] /= 4
            continue
        rate = trial
        for k in range(y.size):
            best[k] = tilt.point[k]
            step[k] = slope[k] = goal[k] - tilt.gradient[k]
        _cholesky(tilt.hessian, y.size, RIDGE, factor)
        _substitute(factor, y.size, step)
        gain = 0
        for k in range(y.size):
            gain += slope[k] * step[k]
        if gain < CONVERGED:
            return rate
    tilt.point[last] = 0  # which leaves Chernoff's bound
    return rate


cdef void _cumulants(const Margin *x, const Margin *y, Tilt *tilt) noexcept nogil:
    """Work out K, its gradient and its Hessian at the tilt's point."""
    cdef intp last = y.size - 1, i, k, other
    cdef double top, total, mean, expected, deviation
    cdef double *chance
    tilt.value = 0
    for k in range(y.size):
        tilt.gradient[k] = 0
        for other in range(k + 1):
            tilt.hessian[k][other] = 0
    for i in range(x.size):
        chance = tilt.chance[i]
        top = chance[last] = tilt.point[last] * x.value[i] * y.value[last]
        for k in range(last):
            chance[k] = tilt.point[k] + tilt.point[last] * x.value[i] * y.value[k]
            top = max(top, chance[k])
        total = mean = 0
        for k in range(y.size):
            chance[k] = exp(chance[k] - top) if chance[k] < top else 1
            total += chance[k]
        for k in range(y.size):
            chance[k] *= 1 / total
            mean += chance[k] * y.value[k]
        tilt.value += x.count[i] * (top + log(total))
        tilt.gradient[last] += x.count[i] * x.value[i] * mean
        for k in range(y.size):
            expected = x.count[i] * chance[k]
            deviation = x.value[i] * (y.value[k] - mean)
            tilt.hessian[last][last] += expected * deviation * deviation
            if k < last:
                tilt.gradient[k] += expected
                tilt.hessian[last][k] += expected * deviation
                tilt.hessian[k][k] += expected
                for other in range(k + 1):
                    tilt.hessian[k][other] -= expected * chance[other]


cdef double _smooth_variance(const Margin *x, const Margin *y, Tilt *tilt) noexcept nogil:
    """Return the variance of the tilted T, given the counts, with its long jumps cut short.

    A rare meeting of two outliers adds much variance, yet does nothing to spread the chances near
    the observed T. Cutting it, as in Huber's (1964) estimate of scale, can only raise the tail.
    """
    cdef Square factor, jumps
    cdef double[MOST_POINTS] slopes  # of T on the counts
    cdef intp last = y.size - 1, i, k, _
    cdef double mean, variance = 1e300, earlier
    for k in range(y.size):
        slopes[k] = tilt.hessian[last][k] if k < last else 0
    _cholesky(tilt.hessian, last, RIDGE, factor)
    _substitute(factor, last, slopes)
    for i in range(x.size):
        mean = 0
        for k in range(y.size):
            mean += tilt.chance[i][k] * (x.value[i] * y.value[k] - slopes[k])
        for k in range(y.size):
            jumps[i][k] = (x.value[i] * y.value[k] - slopes[k] - mean)**2
    for _ in range(MOST_STEPS):
        earlier = variance
        variance = 0
        for i in range(x.size):
            for k in range(y.size):
                mean = min(jumps[i][k], LONGEST_JUMP**2 * earlier)
                variance += x.count[i] * tilt.chance[i][k] * mean
        if variance > 0.99 * earlier:
            break
    return variance


cdef double _determinant(Square covariance, intp size) noexcept nogil:
    """The 1/6, from Gosper's form of Stirling's formula, keeps it right as a variance goes to 0."""
    cdef Square factor
    cdef double determinant = 1
    _cholesky(covariance, size, 1. / 6, factor)
    for k in range(size):
        determinant *= factor[k][k]**2
    return determinant


cdef double _null_determinant(const Margin *y) noexcept nogil:
    """Return the same for the multinomial counts."""
    cdef double determinant = 1, shared = 1
    for k in range(y.size - 1):
        determinant *= y.count[k] + 1. / 6
        shared -= y.count[k]**2 / (y.count[k] + 1. / 6) / y.n
    return determinant * shared


cdef void _cholesky(Square matrix, intp size, double ridge, Square factor) noexcept nogil:
    """Factorise ``matrix + ridge * I``."""
    cdef intp i, j, k
    cdef double left
    for i in range(size):
        for j in range(i + 1):
            left = matrix[i][j]
            for k in range(j):
                left -= factor[i][k] * factor[j][k]
            factor[i][j] = left / factor[j][j] if j < i else sqrt(fmax(left + ridge, ridge))


cdef void _substitute(Square factor, intp size, double *vector) noexcept nogil:
    """Multiply the vector by the inverse of the matrix that was factorised."""
    cdef intp i, k
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i][k] * vector[k]
        vector[i] /= factor[i][i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k][i] * vector[k]
        vector[i] /= factor[i][i]
