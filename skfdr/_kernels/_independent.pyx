"""The tail of a sum of independent terms, by a saddlepoint."""

import numpy as np

from libc.math cimport INFINITY, M_LN2, exp, expm1, fabs, fmax, fmin, log, log1p, sqrt

from skfdr._kernels._margins cimport SLACK, normal_tail
from skfdr._kernels._saddlepoint cimport LEAST_DEVIATE, tail_at
from skfdr._kernels._types cimport intp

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


cdef class _Outcomes(Sum):
    cdef const double[:, :] factors, counts, chances, numbers
    cdef const intp[:, :] rows
    cdef intp feature

    cdef Cumulants at(self, double theta) noexcept nogil:
        cdef Cumulants total = Cumulants(0, 0, 0)
        cdef intp j = self.feature, i, k, row
        cdef double product = 1, term, tilted, weight, first, second, count
        for i in range(self.factors.shape[1]):
            row, count = self.rows[j, i], self.counts[j, i]
            weight = self.chances[row, 0]
            first = second = 0
            for k in range(1, self.chances.shape[1]):
                term = self.factors[j, i] * (self.numbers[j, k] - self.numbers[j, 0])
                tilted = self.chances[row, k] * (exp(theta * term) if theta else 1)
                weight += tilted
                first += tilted * term
                second += tilted * term * term
            first *= 1 / weight
            total.mean += count * first
            total.variance += count * (second * (1 / weight) - first * first)
            if count == 1 and 1e-100 < product * weight < 1e100:
                product *= weight  # one logarithm then serves many terms
            elif count:
                total.value += count * log(weight)
        total.value += log(product)
        return total

    cdef double floored(self, double tail) noexcept nogil:
        """Return the tail, or the chance of the largest sum if that is more."""
        cdef intp j = self.feature, i = 0, best, k
        cdef double chance = 1
        while i < self.factors.shape[1] and not chance <= tail:
            best = 0
            for k in range(self.chances.shape[1]):
                if self.factors[j, i] * (self.numbers[j, k] - self.numbers[j, best]) > 0:
                    best = k
            if self.factors[j, i]:
                chance *= self.chances[self.rows[j, i], best]**self.counts[j, i]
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
    terms.factors, terms.counts, terms.rows = factors, counts, rows
    terms.chances, terms.numbers = chances, numbers
    with nogil:
        for terms.feature in range(len(t)):
            tails[terms.feature] = terms.floored(terms.tail(t[terms.feature], step[terms.feature]))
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
