"""The tail of a sum of independent terms, by a saddlepoint."""

import numpy as np

from libc.math cimport INFINITY, M_LN2, M_LOG2E, exp, expm1, fabs, fmax, fmin, log, log1p, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from skfdr._kernels._margins cimport SLACK, normal_tail
from skfdr._kernels._saddlepoint cimport LEAST_DEVIATE, tail_at
from skfdr._kernels._types cimport dot, intp, vectorised

cdef intp MOST_STEPS = 60
cdef double CONVERGED = 0.05  # in deviations of the tilted sum, from where a parabola ends the way


cdef class Sum:
    cdef Cumulants at(self, double theta) noexcept nogil:
        """Return the cumulants of the sum when it is tilted by `theta`."""

    cdef double tail(self, double t, double step) noexcept nogil:
        """Return the chance that the sum is `t` or more above its mean."""
        cdef Cumulants null = self.at(0), tilted = null
        cdef double sd = sqrt(null.variance), theta = 0, low = 0, high = INFINITY, rate = 0
        cdef double missing = t - SLACK * sd - step / 2, last, tail
        if not missing > LEAST_DEVIATE * sd:
            return normal_tail(missing / sd)
        t = null.mean + missing
        # Newton's method, kept within what is known to lie on either side of the saddlepoint.
        for _ in range(MOST_STEPS):
            theta = fmin(theta + missing / tilted.variance, 4 * theta if theta else INFINITY)
            if not low < theta < high:
                theta = (low + high) / 2 if high < INFINITY else 2 * low
            tilted = self.at(theta)
            missing = t - tilted.mean
            if fabs(missing) <= CONVERGED * min(theta * sd, 1)**2 * sqrt(tilted.variance):
                rate = theta * t - tilted.value
                last = missing / tilted.variance
                tail = tail_at(theta + last, rate + last * missing / 2, tilted.variance, step)
                return fmin(tail, exp(-rate))
            if missing > 0:
                low = theta
                rate = theta * t - tilted.value
            else:
                high = theta
        return exp(-rate)  # Chernoff's bound holds at any theta


cdef class Signs(Sum):
    """The `sizes` before `stop`, each `counts` times, with random signs."""

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef Cumulants total = Cumulants(0, 0, 0)
        cdef double odds
        for i in range(self.stop):
            odds = exp(-2 * theta * self.sizes[i])  # of a minus
            total.value += self.counts[i] * (theta * self.sizes[i] + log1p(odds) - M_LN2)
            total.mean += self.counts[i] * self.sizes[i] * (1 - odds) / (1 + odds)
            total.variance += self.counts[i] * self.sizes[i]**2 * 4 * odds / (1 + odds)**2
        return total


cdef inline double _exp(double x) noexcept nogil:
    """Return ``2**k * exp(rest)``. Unlike a call to C's, this lets a loop be vectorised."""
    x = 710.5 if x > 710.5 else x  # these two give the exponents of infinity and of 0
    x = -708.5 if x < -708.5 else x
    cdef double rounder = 1.5 * 2.**52 + 1022  # a sum then ends in the exponent of 2**k / 2
    cdef double power = x * M_LOG2E + rounder, rest = x - (power - rounder) * M_LN2, series = 1
    cdef uint64_t bits
    cdef int degree
    for degree in range(12, 0, -1):  # Taylor's, to the last digit
        series = 1 + series * (rest * (1. / degree))
    memcpy(&bits, &power, sizeof(bits))
    bits <<= 52
    memcpy(&power, &bits, sizeof(bits))
    return power * (2 * series)


cdef vectorised _add_outcome(
    intp size, double theta, double number, const double *factors, const double *chances,
    double *weights, double *firsts, double *seconds,
) noexcept nogil:
    """Add to each term's tilted sums of the powers 0, 1 and 2."""
    cdef double term, tilted
    for i in range(size):
        term = factors[i] * number
        tilted = chances[i] * (_exp(theta * term) if theta else 1)
        weights[i] += tilted
        firsts[i] += tilted * term
        seconds[i] += tilted * term * term


cdef class _Outcomes(Sum):
    cdef const double[:, :] numbers
    cdef double[::1] factors, counts, weights, means, variances  # of each term of one feature
    cdef double[:, ::1] chances  # (n_outcomes, n_terms)
    cdef intp feature

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef intp size = len(self.factors), j = self.feature, i, k
        cdef double value = 0, product = 1
        for i in range(size):  # the numbers are measured from that of the first outcome
            self.weights[i], self.means[i], self.variances[i] = self.chances[0, i], 0, 0
        for k in range(1, len(self.chances)):
            _add_outcome(
                size, theta, self.numbers[j, k] - self.numbers[j, 0], &self.factors[0],
                &self.chances[k, 0], &self.weights[0], &self.means[0], &self.variances[0],
            )
        for i in range(size):
            self.means[i] /= self.weights[i]
            self.variances[i] = self.variances[i] / self.weights[i] - self.means[i]**2
        for i in range(size if theta else 0):
            if self.counts[i] == 1 and 1e-100 < product * self.weights[i] < 1e100:
                product *= self.weights[i]  # one logarithm then serves many terms
            elif self.counts[i]:
                value += self.counts[i] * log(self.weights[i])
        return Cumulants(
            value + log(product),
            dot(&self.counts[0], &self.means[0], size),
            dot(&self.counts[0], &self.variances[0], size),
        )

    cdef double floored(self, double tail) noexcept nogil:
        """Return the tail, or the chance of the largest sum if that is more."""
        cdef intp j = self.feature, i = 0, best, k
        cdef double chance = 1
        while i < len(self.factors) and not chance <= tail:
            best = 0
            for k in range(len(self.chances)):
                if self.factors[i] * (self.numbers[j, k] - self.numbers[j, best]) > 0:
                    best = k
            if self.factors[i]:
                chance *= self.chances[best, i]**self.counts[i]
            i += 1
        return fmax(tail, chance)


def outcome_sum_tail(
    const double[:, :] factors,  # (n_features, n_terms)
    const double[:, :] counts,  # the same: how many terms there are of each
    const intp[:, :] rows,  # the same: each term's row of the chances
    const double[:, :] chances,  # (n_rows, n_outcomes)
    const double[:, :] numbers,  # (n_features, n_outcomes)
    const double[:] t,  # (n_features,)
    const double[:] step,  # (n_features,): the spacing of the sum's lattice
):
    """Return the chance that the sum of factor * the outcome's number is `t` above its mean."""
    cdef _Outcomes terms = _Outcomes()
    cdef double[::1] tails = np.empty(len(t))
    cdef intp n_terms = factors.shape[1], i, j, k
    terms.factors, terms.counts = np.empty((2, n_terms))
    terms.weights, terms.means, terms.variances = np.empty((3, n_terms))
    terms.chances, terms.numbers = np.empty((chances.shape[1], n_terms)), numbers
    with nogil:
        for j in range(len(t)):
            terms.feature = j
            for i in range(n_terms):
                terms.factors[i], terms.counts[i] = factors[j, i], counts[j, i]
            for k in range(chances.shape[1]):
                for i in range(n_terms):
                    terms.chances[k, i] = chances[rows[j, i], k]
            tails[j] = terms.floored(terms.tail(t[j], step[j]))
    return tails.base


cdef class _Counts(Sum):
    cdef const double[:, :] factors, means, dispersions
    cdef intp feature

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef Cumulants total = Cumulants(0, 0, 0)
        cdef intp j = self.feature, i
        cdef double growth, used, mean
        for i in range(self.factors.shape[1]):
            growth = expm1(theta * self.factors[j, i])
            used = self.dispersions[j, i] * self.means[j, i] * growth
            if not used < 1:
                return Cumulants(INFINITY, INFINITY, 0)
            mean = self.means[j, i] * (growth + 1) / (1 - used)
            total.value += self.means[j, i] * growth * (log1p(-used) / -used if used else 1)
            total.mean += self.factors[j, i] * mean
            total.variance += self.factors[j, i]**2 * mean * (1 + self.dispersions[j, i] * mean)
        return total


def count_sum_tail(
    const double[:, :] factors,  # these three of shape (n_features, n_terms)
    const double[:, :] means,
    const double[:, :] dispersions,  # 0 for Poisson counts
    const double[:] t,  # (n_features,)
    const double[:] step,  # (n_features,)
):
    """Return the same for the sum of factor * a negative binomial count."""
    cdef _Counts terms = _Counts()
    cdef double[::1] tails = np.empty(len(t))
    terms.factors, terms.means, terms.dispersions = factors, means, dispersions
    with nogil:
        for terms.feature in range(len(t)):
            tails[terms.feature] = terms.tail(t[terms.feature], step[terms.feature])
    return tails.base
