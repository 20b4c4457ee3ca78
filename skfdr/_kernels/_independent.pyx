"""The tail of a sum S of independent terms, by a single saddlepoint.

With K the cumulant generating function of S, the saddlepoint theta solves K'(theta) = t. Then
rate = theta * t - K(theta), and the tail follows from theta, the rate and K''(theta) by the formula
and the continuity correction that `_saddlepoint` sets out.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, fmax, fmin, log1p, sqrt

from skfdr._kernels._margins cimport SLACK, normal_tail
from skfdr._kernels._saddlepoint cimport LEAST_DEVIATE, inline_exp, inline_log, tail_at
from skfdr._kernels._types cimport dot, intp, vectorised

cdef intp MOST_STEPS = 60  # of Newton's method or bisection, which has every digit by then
cdef double CONVERGED = 0.05  # in tilted deviations: from so near, K is taken as a parabola


cdef class Sum:
    """A sum of independent terms. A subclass gives K and its first two derivatives."""

    cdef Cumulants at(self, double theta) noexcept nogil:
        """Return K'(theta) and K''(theta), which are the mean and variance of the tilted sum."""

    cdef double cgf(self) noexcept nogil:
        """Return K at the last `theta` that `at` was given. This may use up what `at` left."""

    cdef double tail(self, double t, double step) noexcept nogil:
        """Return P(S >= mean + t), where S lies on a lattice with the spacing `step`."""
        cdef Cumulants null = self.at(0), tilted = null
        cdef double sd = sqrt(null.variance), theta = 0, last_step, rate, tail
        cdef double low = 0, high = INFINITY  # the saddlepoint lies between these
        cdef double shortfall = t - SLACK * sd - step / 2  # t - K'(theta)
        if not shortfall > LEAST_DEVIATE * sd:
            return normal_tail(shortfall / sd)
        t = null.mean + shortfall
        # Newton's method, with bisection where a step would leave the bracket.
        for _ in range(MOST_STEPS):
            theta = fmin(theta + shortfall / tilted.variance, 4 * theta if theta else INFINITY)
            if not low < theta < high:
                theta = (low + high) / 2 if high < INFINITY else 2 * low
            tilted = self.at(theta)
            shortfall = t - tilted.mean
            if fabs(shortfall) <= CONVERGED * min(theta * sd, 1)**2 * sqrt(tilted.variance):
                rate = theta * t - self.cgf()
                last_step = shortfall / tilted.variance
                tail = tail_at(
                    theta + last_step, rate + last_step * shortfall / 2, tilted.variance, step
                )
                return fmin(tail, exp(-rate))
            if shortfall > 0:
                low = theta
            else:
                high = theta
        self.at(low)
        return fmin(exp(self.cgf() - low * t), 1)  # Chernoff's bound holds at any theta


cdef class Outcomes(Sum):
    """The sum of ``factors[i] * numbers[k]`` over `size` terms, each with a random outcome k."""

    def __init__(self, factors, counts, chances, numbers):
        self.factors, self.counts, self.chances, self.numbers = factors, counts, chances, numbers
        self.size = len(factors)
        self.mgfs, self.means, self.variances = np.empty((3, self.size))

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef Cumulants total
        _tilt(self, theta, &total)
        return total

    cdef double cgf(self) noexcept nogil:
        _take_logs(&self.mgfs[0], self.size)
        return dot(&self.counts[0], &self.mgfs[0], self.size)

    cdef double floored(self, double tail) noexcept nogil:
        """Return the tail, or the chance of the largest sum if that is more."""
        cdef intp i = 0, best, k
        cdef double chance = 1, each, count
        while i < self.size and not chance <= tail:
            best = 0
            for k in range(len(self.chances)):
                if self.factors[i] * (self.numbers[k] - self.numbers[best]) > 0:
                    best = k
            each, count = self.chances[best, i], self.counts[i]
            if self.factors[i]:
                chance *= each if count == 1 else each**count
            i += 1
        return fmax(tail, chance)


cdef vectorised _tilt(Outcomes terms, double theta, Cumulants *total) noexcept nogil:
    """Set each term's moment generating function, and its tilted mean and variance."""
    cdef intp size = terms.size, i, k
    cdef double *mgfs = &terms.mgfs[0]
    cdef double *means = &terms.means[0]
    cdef double *variances = &terms.variances[0]
    cdef double number, term, tilted, share
    for i in range(size):  # the numbers are measured from that of the first outcome
        mgfs[i], means[i], variances[i] = terms.chances[0, i], 0, 0
    for k in range(1, len(terms.chances)):
        number = terms.numbers[k] - terms.numbers[0]
        for i in range(size):
            term = terms.factors[i] * number
            tilted = terms.chances[k, i] * (inline_exp(theta * term) if theta else 1)
            mgfs[i] += tilted
            means[i] += tilted * term
            variances[i] += tilted * term * term
    for i in range(size):
        share = 1 / mgfs[i]
        means[i] *= share
        variances[i] = variances[i] * share - means[i]**2
    total.mean = dot(&terms.counts[0], means, size)
    total.variance = dot(&terms.counts[0], variances, size)


cdef vectorised _take_logs(double *v, intp size) noexcept nogil:
    for i in range(size):
        v[i] = inline_log(v[i])


def outcome_sum_tail(
    const double[:, :] factors,  # (n_features, n_terms)
    const double[:, :] counts,  # (n_features, n_terms): how often each term occurs
    const intp[:, :] rows,  # (n_features, n_terms): each term's row of the chances
    const double[:, :] chances,  # (n_rows, n_outcomes)
    const double[:, :] numbers,  # (n_features, n_outcomes)
    const double[:] t,  # (n_features,)
    const double[:] step,  # (n_features,): the spacing of the sum's lattice
):
    """Return, for each feature, P(S >= mean + t) for a sum S of independent terms.

    Term i is ``factors[i] * numbers[k]`` with the chance ``chances[rows[i], k]``.
    """
    cdef intp n_terms = factors.shape[1], n_outcomes = chances.shape[1], i, j, k
    cdef Outcomes terms = Outcomes(*np.empty((2, n_terms)), np.empty((n_outcomes, n_terms)), None)
    cdef double[::1] tails = np.empty(len(t))
    with nogil:
        for j in range(len(t)):
            terms.numbers = numbers[j]
            for i in range(n_terms):
                terms.factors[i], terms.counts[i] = factors[j, i], counts[j, i]
            if j == 0 or rows.strides[0]:  # with a stride of 0, all features share their rows
                for k in range(n_outcomes):
                    for i in range(n_terms):
                        terms.chances[k, i] = chances[rows[j, i], k]
            tails[j] = terms.floored(terms.tail(t[j], step[j]))
    return tails.base


cdef class _Counts(Sum):
    """The sum of a factor a times a negative binomial count, over the terms of one `feature`.

    With the mean mu and the dispersion phi, a term's K is -log(1 - phi mu expm1(theta a)) / phi.
    """

    cdef const double[:, :] factors, means, dispersions
    cdef intp feature
    cdef double value  # of K

    cdef double cgf(self) noexcept nogil:
        return self.value

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef Cumulants total = Cumulants(0, 0)
        cdef intp j = self.feature, i
        cdef double growth, used, mean
        self.value = 0
        for i in range(self.factors.shape[1]):
            growth = expm1(theta * self.factors[j, i])
            used = self.dispersions[j, i] * self.means[j, i] * growth
            if not used < 1:  # K is infinite from here on
                return Cumulants(INFINITY, 0)
            mean = self.means[j, i] * (growth + 1) / (1 - used)
            self.value += self.means[j, i] * growth * (log1p(-used) / -used if used else 1)
            total.mean += self.factors[j, i] * mean
            total.variance += self.factors[j, i]**2 * mean * (1 + self.dispersions[j, i] * mean)
        return total


def count_sum_tail(
    const double[:, :] factors,  # these three of shape (n_features, n_terms)
    const double[:, :] means,
    const double[:, :] dispersions,  # 0 for Poisson counts
    const double[:] t,  # (n_features,)
    const double[:] step,  # (n_features,): the spacing of the sum's lattice
):
    """Return, for each feature, P(S >= mean + t) for S = sum of factor * a count.

    The counts are independent and negative binomial.
    """
    cdef _Counts terms = _Counts()
    cdef double[::1] tails = np.empty(len(t))
    terms.factors, terms.means, terms.dispersions = factors, means, dispersions
    with nogil:
        for terms.feature in range(len(t)):
            tails[terms.feature] = terms.tail(t[terms.feature], step[terms.feature])
    return tails.base
