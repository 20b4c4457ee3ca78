"""The permutation tail of a correlation, by counting or by a saddlepoint.

Both variables, x and y, are standardised, so the correlation is T / n with T = sum of x[i] * y[i].
Start at `permutation_tail`, near the end.

- Where one variable takes two values, as two classes do, T is a multiple of the sum of a random
  subset of the other variable: of k samples or, for pairs, of those whose sign is positive.
  `_Subsets.tail` counts the subsets exactly if they are few. Otherwise it conditions on the
  outliers, and `_Subsets._core_tail` gives the other values to `double_saddlepoint`.
- Otherwise `_general_tail` calls `double_saddlepoint`, and raises its result to two lower bounds
  that hold the lumps which outliers make.

Each variable comes as a `ValueCounts`: feature j has the ascending values
``values[pointers[j]:pointers[j + 1]]``, and `counts` says how often each occurs.
"""

import numpy as np

cimport cython
from libc.math cimport M_LN2, M_PI, NAN, exp, fabs, isnan, lgamma, log, rint, sqrt

from skfdr._kernels._independent cimport Outcomes
from skfdr._kernels._margins cimport SLACK, Margin, condense, largest_sum, normal_tail
from skfdr._kernels._saddlepoint cimport double_saddlepoint
from skfdr._kernels._types cimport Vector, dot, intp, unit_for, vectorised

# Counting this many subsets takes about as long as ten saddlepoints.
cdef intp MOST_SUBSETS = 2000
cdef intp MOST_STEPS = 4 * MOST_SUBSETS  # of an exact count, before it gives up
cdef double UNKNOWN = -1  # in place of a chance
cdef intp MOST_OUTLIER_WAYS = 32  # ways to take outliers; each way may need a saddlepoint
cdef double FAR_OUT = 4.5  # deviations; a variable with a value beyond needs a fine margin
cdef double EQUAL = 1 + 1e-6  # tails within this ratio may differ by rounding alone
cdef double TIE_BREAK = 1e-3  # a weight that decides only where the other term is about 0
cdef double UNDERFLOW = 1e-250  # above this, a chance has the digits to give the next by a ratio

cdef enum:
    TABLED = 4096  # from here, one term of Stirling's series gives every digit
cdef double[TABLED] LOG_FACTORIALS  # C's lgamma is slow, and writes to a global variable
LOG_FACTORIALS[:] = [lgamma(whole + 1) for whole in range(TABLED)]


cdef inline double _log_factorial(double whole) noexcept nogil:
    if 0 <= whole < TABLED - 1:
        return LOG_FACTORIALS[<intp>(whole + 0.5)]
    return (whole + 0.5) * log(whole) - whole + log(2 * M_PI) / 2 + 1 / (12 * whole)


cdef inline double _log_choose(double n, double k) noexcept nogil:
    return _log_factorial(n) - _log_factorial(k) - _log_factorial(n - k)


cdef inline double _hypergeometric(
    double taken, double marked, double others, double k, double last
) noexcept nogil:
    """Return the chance that `taken` of `k` random samples are among the `marked` ones.

    `last` is the chance of one fewer, or 0 if that is not known.
    """
    if last > UNDERFLOW:
        return last * ((marked - taken + 1) * (k - taken + 1) / (taken * (others - k + taken)))
    if marked == 1:
        return (k if taken else others + 1 - k) / (others + 1)
    cdef double log_ways = _log_choose(marked, taken) + _log_choose(others, k - taken)
    return exp(log_ways - _log_choose(marked + others, k))


cdef inline double _binomial(double taken, double marked, double last) noexcept nogil:
    """Return the chance of `taken` heads in `marked` tosses. `last` is of one fewer, or 0."""
    if last > UNDERFLOW:
        return last * ((marked - taken + 1) / taken)
    return 0.5 if marked == 1 else exp(_log_choose(marked, taken) - marked * M_LN2)


@cython.final
cdef class _Variable:
    """The standardised values of one feature, or of the target beside it."""

    cdef Vector all_values, all_counts  # of every feature
    cdef const intp[::1] pointers
    cdef double[::1] values, counts  # of the feature that `_load` took last
    cdef double[::1] work
    cdef intp size  # the number of its distinct values
    cdef bint is_whole, is_far  # whether the counts are whole, and a value is far out
    cdef Margin[2] margins  # coarse and fine; of size 0 until they are needed

    def __init__(self, value_counts):
        self.all_values, self.all_counts, self.pointers = value_counts
        cdef intp most = 1, j
        for j in range(len(self.pointers) - 1):
            most = max(most, self.pointers[j + 1] - self.pointers[j])
        self.values, self.counts, self.work = np.empty(most), np.empty(most), np.empty(most)

    cdef Margin *margin(self, bint fine) noexcept nogil:
        if not self.margins[fine].size:
            condense(self.values[:self.size], self.counts, fine, &self.margins[fine])
        return &self.margins[fine]


cdef vectorised _load(_Variable variable, intp j, double sign, double n) noexcept nogil:
    """Give ``sign`` times the values of feature `j` mean 0 and variance 1 among `n` samples."""
    if len(variable.pointers) <= 2:  # one column serves all features
        j = 0
    cdef intp start = variable.pointers[j], size = variable.pointers[j + 1] - start, i, k
    variable.size = size
    variable.margins[0].size = variable.margins[1].size = 0
    if size < 2:
        return
    given, given_counts = &variable.all_values[start], &variable.all_counts[start]
    values, counts, work = &variable.values[0], &variable.counts[0], &variable.work[0]
    cdef double unit = sign * unit_for(max(fabs(given[0]), fabs(given[size - 1])))
    cdef double origin = given[size // 2] * unit
    for i in range(size):
        k = i if sign > 0 else size - 1 - i
        values[i], counts[i], work[i] = given[k] * unit - origin, given_counts[k], 1
    cdef double total = dot(counts, work, size)
    cdef double mean = dot(counts, values, size) / total
    for i in range(size):
        work[i] = (values[i] - mean)**2
    cdef double scale = sqrt(total / dot(counts, work, size))
    cdef double share = n / total
    for i in range(size):
        values[i] = (values[i] - mean) * scale
    variable.size = size = _merge_close(values, counts, size, n)
    cdef intp fractions = 0  # a loop that stopped at the first would not be vectorised
    for i in range(size):
        counts[i] *= share  # last, so that equal counts stay so however rounding split a value
        fractions += counts[i] != rint(counts[i])
    variable.is_whole = not fractions
    variable.is_far = max(-values[0], values[size - 1]) > FAR_OUT


cdef double _third_moment(_Variable variable) noexcept nogil:
    """Return the sum of the cubes of the standardised values."""
    cdef double total = 0, value
    for i in range(variable.size):
        value = variable.values[i]
        total += variable.counts[i] * value * value * value
    return total


cdef inline intp _merge_close(double *values, double *counts, intp size, double n) noexcept nogil:
    """Join values that could not move a sum by half of the `SLACK`, and return how many remain."""
    cdef double tie = SLACK / sqrt(n) / 4
    cdef intp close = 0, last = 0, i
    for i in range(1, size):  # a vectorised look, which as a rule spares the loop below
        close += values[i] - values[i - 1] < tie
    if not close:
        return size
    for i in range(1, size):
        if values[i] - values[last] < tie:
            counts[last] += counts[i]
        else:
            last += 1
            values[last], counts[last] = values[i], counts[i]
    return last + 1


cdef struct Step:  # a sum over how often one value is taken, of the tails of the other values
    intp outer  # the place of that value
    intp low, high  # the others are from `low` to `high`
    double others  # the number of their samples
    double k, t  # of all these samples, k must add up to t
    double taken  # how often the value is taken in the next term
    double chance, last_tail  # the two factors of the last term
    double tail  # the sum so far


@cython.final
cdef class _Subsets:
    """The sum of a random subset of a variable's samples: of k of them or, if `paired`, of any.

    The tail is a recursion. It conditions on how often the outermost value is taken, which is
    hypergeometric or binomial, and goes on with the other values. It ends where the answer is
    certain, or where only the core is left: the central values, whose tail is a saddlepoint's.
    It can be thousands of steps deep, so it keeps its own stack: a thread's may be small.
    """

    cdef double[::1] values, counts  # of the variable, ascending
    cdef double[::1] counts_below, sums_below  # the number and the sum of the samples below each
    cdef bint paired
    cdef bint from_top  # whether the largest value always counts as the outermost
    cdef intp core_size  # the number of values in the core; 0 to count every subset
    cdef Margin core
    cdef Outcomes signs  # the core of pairs, as a sum with random signs
    cdef Step *steps  # those that are begun and not complete
    cdef unsigned char[::1] memory  # which holds them

    def __init__(self, _Variable variable, bint paired):
        self.values, self.counts, self.paired = variable.values, variable.counts, paired
        self.counts_below, self.sums_below = np.zeros((2, len(variable.values) + 1))
        self.memory = np.empty((min(len(variable.values), MOST_STEPS) + 1) * sizeof(Step), np.uint8)
        self.steps = <Step *>&self.memory[0]
        if paired:
            halves = np.full((2, len(variable.values)), 0.5)
            self.signs = Outcomes(variable.values, variable.counts, halves, np.array([1., -1.]))

    cdef double tail(self, intp size, double k, double t) noexcept nogil:
        """Return the chance that `k` samples of the first `size` values add up to `t` or more."""
        cdef double ways = 1, most_ways = 1, count = 0, total = 0, squares = 0, tail = NAN
        cdef double choices, log_ways, counted
        cdef intp i
        self.from_top = self.paired
        for i in range(size):
            count += self.counts[i]
            total += self.counts[i] * self.values[i]
            squares += self.counts[i] * self.values[i]**2
            self.counts_below[i + 1], self.sums_below[i + 1] = count, total
            if ways <= MOST_SUBSETS:  # the commonest value takes what is left
                choices = min(self.counts[i], k) + 1
                ways *= min(choices, most_ways)
                most_ways = max(choices, most_ways)
        if size > 2 and ways > MOST_SUBSETS:
            self._choose_core(size, k, squares)
            tail = self._tail(size, k, t, MOST_SUBSETS)
            # Far out, the subsets that reach t may still be few.
            log_ways = (count - self.counts[0]) * M_LN2 if self.paired else _log_choose(count, k)
            if not 0 < tail < MOST_SUBSETS * exp(-log_ways):
                return tail
            self.from_top = True
        self.core_size = 0
        counted = self._tail(size, k, t, MOST_STEPS)
        return tail if isnan(counted) else counted

    cdef void _choose_core(self, intp size, double k, double squares) noexcept nogil:
        """Set the core: all values but those beyond a gap that the others' sum cannot bridge."""
        cdef intp low = 0, high = size, core_low = 0, core_high = size, outer
        cdef double total = self.counts_below[size], ways = 1, gap, inner_sum, inner_count
        cdef double variance  # of the sum of a subset of the inner values
        while high - low > 2:
            outer = self._outer(low, high)
            ways *= min(self.counts[outer], k) + 1
            if ways > MOST_OUTLIER_WAYS:
                break
            if outer == low:
                gap = self.values[low + 1] - self.values[low]
                low += 1
            else:
                gap = self.values[high - 1] - self.values[high - 2]
                high -= 1
            squares -= self.counts[outer] * self.values[outer]**2
            if self.paired:
                variance = squares / 4
            else:
                inner_sum = self.sums_below[high] - self.sums_below[low]
                inner_count = self.counts_below[high] - self.counts_below[low]
                variance = (squares - inner_sum**2 / inner_count) * k / total * (1 - k / total)
            if gap * gap > variance:
                core_low, core_high = low, high
        self.core_size = core_high - core_low
        condense(self.values[core_low:core_high], self.counts[core_low:core_high], True, &self.core)

    cdef inline intp _outer(self, intp low, intp high) noexcept nogil:
        """Return the place of the outermost value: the end that is further from the mean."""
        cdef double mean = self.sums_below[high] - self.sums_below[low]
        mean /= self.counts_below[high] - self.counts_below[low]
        cdef bint upper = self.from_top or 2 * mean <= self.values[low] + self.values[high - 1]
        return high - 1 if upper else low

    cdef double _tail(self, intp size, double k, double t, intp most_steps) noexcept nogil:
        """Return the tail for the first `size` values; NaN if that takes too many steps."""
        cdef double tail = self._tail_at_once(0, size, k, t)
        if tail != UNKNOWN:
            return tail
        cdef Step *step = self.steps
        cdef intp n_steps = 1
        self._begin(step, 0, size, k, t)
        while n_steps <= most_steps:
            if step.taken > min(self.counts[step.outer], step.k):  # its sum is complete
                if step == self.steps:
                    return step.tail
                self._add(step - 1, step.tail)
                step -= 1
                continue
            k, t = step.k - step.taken, step.t - step.taken * self.values[step.outer]
            if step.last_tail == 1 and step.outer == step.high:
                tail = 1  # more of the highest value cannot lower the sum
            else:
                tail = self._tail_at_once(step.low, step.high, k, t)
            if tail == UNKNOWN:
                self._begin(step + 1, step.low, step.high, k, t)
                step += 1
                n_steps += 1
            else:
                self._add(step, tail)
        return NAN

    cdef inline double _tail_at_once(self, intp low, intp high, double k, double t) noexcept nogil:
        """Return the tail for the values from `low` to `high`, or UNKNOWN if it needs a step."""
        cdef double start = self.counts_below[low], stop = self.counts_below[high]
        cdef double lowest = self._sum_up_to(start + k, low, high) - self.sums_below[low]
        if t <= (0 if self.paired else lowest):
            return 1
        cdef double left_out = 0 if self.paired else self._sum_up_to(stop - k, low, high)
        if high - low == 1 or t > self.sums_below[high] - left_out:
            return 0
        return self._core_tail(k, t) if high - low == self.core_size else UNKNOWN

    cdef inline void _begin(
        self, Step *step, intp low, intp high, double k, double t
    ) noexcept nogil:
        """Set the outermost of the values from `low` to `high` apart from the others."""
        step.outer = self._outer(low, high)
        step.low = low + 1 if step.outer == low else low
        step.high = high if step.outer == low else high - 1
        step.others = self.counts_below[high] - self.counts_below[low] - self.counts[step.outer]
        step.k, step.t = k, t
        step.taken = 0 if self.paired else max(k - step.others, 0)
        step.chance = step.last_tail = step.tail = 0

    cdef inline void _add(self, Step *step, double tail) noexcept nogil:
        """Weigh the other values' `tail` by the chance that the outermost is taken so often."""
        cdef double marked = self.counts[step.outer]
        if step.chance or tail:  # no chance is needed before the first that counts
            if self.paired:
                step.chance = _binomial(step.taken, marked, step.chance)
            else:
                step.chance = _hypergeometric(step.taken, marked, step.others, step.k, step.chance)
        step.tail += step.chance * tail
        step.last_tail = tail
        step.taken += 1

    cdef inline double _sum_up_to(self, double count, intp low, intp high) noexcept nogil:
        """Return the sum of the `count` lowest samples, the last of which is in `low:high`."""
        cdef intp middle
        while high - low > 1:
            middle = (low + high) // 2
            if self.counts_below[middle] <= count:
                low = middle
            else:
                high = middle
        return self.sums_below[low] + (count - self.counts_below[low]) * self.values[low]

    cdef double _core_tail(self, double k, double t) noexcept nogil:
        """Return the saddlepoint's chance that a subset of the core adds up to `t` or more."""
        cdef double n = self.core.n
        if self.paired:
            self.signs.size = self.core_size
            return self.signs.tail(2 * t - n * self.core.mean, 2 * self.core.step * self.core.sd)
        cdef Margin classes  # the standardised indicator of the subset
        classes.size, classes.n = 2, n
        classes.step = n / sqrt(k * (n - k))
        classes.value[0], classes.count[0] = -k / n * classes.step, n - k
        classes.value[1], classes.count[1] = (n - k) / n * classes.step, k
        t = (t - k * self.core.mean) / self.core.sd * classes.step
        return double_saddlepoint(&self.core, &classes, t, 0)  # the largest sums are counted


cdef double _general_tail(_Variable x, _Variable y, double n, double t) noexcept nogil:
    """Return P(T >= t) by the double saddlepoint, or by a lower bound where that is larger."""
    cdef double most = largest_sum(
        &x.values[0], &x.counts[0], x.size, &y.values[0], &y.counts[0], y.size
    )
    # Where a few far values must find the right partners, those have to be told apart.
    cdef bint fine = (x.is_far or y.is_far) and t > most / 2
    cdef double tail = double_saddlepoint(
        x.margin(fine or x.is_far), y.margin(fine or y.is_far), t, most
    )
    tail = max(tail, _by_partner(x, y, n, t, most), _by_partner(y, x, n, t, most))
    return _floored(tail, x, y, n, t)


cdef double _by_partner(_Variable x, _Variable y, double n, double t, double most) noexcept nogil:
    """Bound P(T >= t) from below, by conditioning on the y that the most extreme x meets.

    An outlier that meets an outlier makes a lump, which a saddlepoint smooths away. The sum of the
    other samples is taken as normal, within two deviations and half way to its largest value.
    """
    cdef bint top = x.values[x.size - 1] * EQUAL > -x.values[0]  # a pair's residuals tie
    cdef double outlier = x.values[x.size - 1 if top else 0], tail = 0
    cdef double x_squares = max(n - outlier**2 * n / (n - 1), 0)  # the others' sum of squares
    cdef double mean, sd, reach  # of T, given the outlier's partner
    cdef intp i, k
    if (outlier * y.values[y.size - 1 if top else 0])**2 < 4 * x_squares:
        return 0  # no jump is of two deviations
    for i in range(y.size):
        k = y.size - 1 - i if top else i
        mean = outlier * y.values[k] * n / (n - 1)
        if t - mean > 2 * sqrt(x_squares * n / (n - 2)):
            break
        sd = sqrt(x_squares * max(n - y.values[k]**2 * n / (n - 1), 0) / (n - 2))
        reach = max(min(2, (most + SLACK - mean) / sd / 2), 0)  # or 0 / 0, if nothing varies
        if t - mean < reach * sd:
            tail += y.counts[k] / n * (normal_tail((t - mean) / sd) - normal_tail(reach))
    return tail


cdef double _floored(double tail, _Variable x, _Variable y, double n, double t) noexcept nogil:
    """Raise the tail to the chance that a few extremes meet, and the others do nothing unusual.

    One pair after another is set aside, from the end at which it adds most. The sum of the others
    is taken as normal, within a deviation of its mean.
    """
    # Index 0 is the low end, and 1 the high end.
    cdef intp[2] i = [0, x.size - 1], k = [0, y.size - 1]  # the outermost values that are left
    cdef double[2] x_used = [0, 0], y_used = [0, 0]  # their samples that have been set aside
    cdef double[2] gain
    cdef double x_sum = 0, y_sum = 0, x_squares = n, y_squares = n  # of the samples that are left
    cdef double chance = 1, u, v, x_left, y_left, both, variance, shortfall
    cdef intp end, inwards
    while chance > tail and n > 1 and i[0] <= i[1] and k[0] <= k[1]:
        for end in range(2):
            gain[end] = (x.values[i[end]] - x_sum / n) * (y.values[k[end]] - y_sum / n)
        end = 1 if gain[1] + SLACK > gain[0] else 0  # rounding must not break a tie
        u, x_left = x.values[i[end]], x.counts[i[end]] - x_used[end]
        v, y_left = y.values[k[end]], y.counts[k[end]] - y_used[end]
        both = min(x_left, y_left, 1)
        chance *= min(max(x_left, y_left) / n, 1)**both
        n -= both
        t -= both * u * v
        x_sum -= both * u
        y_sum -= both * v
        x_squares -= both * u * u
        y_squares -= both * v * v

        inwards = -1 if end else 1
        if x_left > both:
            x_used[end] += both
        else:
            x_used[end] = 0
            i[end] += inwards
        if y_left > both:
            y_used[end] += both
        else:
            y_used[end] = 0
            k[end] += inwards

        variance = (x_squares - x_sum**2 / n) * (y_squares - y_sum**2 / n) / max(n - 1, 1)
        shortfall = t - x_sum * y_sum / n
        if shortfall <= 0 or shortfall * shortfall < variance:
            tail = max(tail, chance * normal_tail(shortfall / sqrt(max(variance, 0))))
    return tail


cdef double _other_tail(_Variable x, _Variable y, double n, double tail) noexcept nogil:
    """Return the largest lower tail that can occur and is at most `tail`, or else `tail` itself.

    Blaker (2000) adds this to the upper tail, in place of doubling that.
    """
    if not (x.is_whole and y.is_whole and tail > UNDERFLOW):
        return tail
    if x.size > 2 or y.size > 2:
        return 0 if _lowest_is_likelier(x, y, n, tail * EQUAL) else tail
    # Both variables take two values, so this is Fisher's exact test.
    cdef double marked = x.counts[1], others = x.counts[0], k = y.counts[1], chance = 0, lower = 0
    cdef double taken = max(k - others, 0)
    while taken <= min(marked, k):
        chance = _hypergeometric(taken, marked, others, k, chance)
        if lower + chance > tail * EQUAL:
            break
        lower += chance
        taken += 1
    return lower


cdef bint _lowest_is_likelier(_Variable x, _Variable y, double n, double tail) noexcept nogil:
    """Say whether the chance that the values pair in opposite orders is above `tail`."""
    cdef intp i = 0, k = y.size - 1
    cdef double x_left = x.counts[i], y_left = y.counts[k], both
    cdef double excess = -log(tail)  # the log of the chance so far, over the tail
    while excess > 0 and i < x.size - 1 and k > 0:
        # The fewer of the two must all find their partners among the others.
        both = min(x_left, y_left)
        excess += _log_choose(max(x_left, y_left), both) - _log_choose(n, both)
        n -= both
        if x_left > both:
            x_left -= both
        else:
            i += 1
            x_left = x.counts[i]
        if y_left > both:
            y_left -= both
        else:
            k -= 1
            y_left = y.counts[k]
    return excess > 0


def permutation_tail(
    x_value_counts, y_value_counts,  # each with a column for each feature, or one for all
    const double[:] r,  # these three of shape (n_features,)
    const double[:] signs,
    const double[:] n,  # the counts are scaled to add up to this
    bint two_sided=False,
):
    """Return the chance of a correlation as high as `r`, or as low where the sign is -1.

    If `two_sided`, add the chance of one in the other tail that is at least as rare.
    """
    cdef _Variable x = _Variable(x_value_counts), y = _Variable(y_value_counts)
    cdef _Variable minus_y = _Variable(y_value_counts)
    cdef _Subsets of_x = _Subsets(x, False), of_y = _Subsets(y, False)
    cdef double[::1] tails = np.empty(len(r))
    cdef bint shared = len(y.pointers) == 2, mirrored
    cdef double t
    cdef intp j
    with nogil:
        for j in range(len(r)):
            _load(x, j, signs[j], n[j])
            if not shared or j == 0 or n[j] != n[j - 1]:
                _load(y, j, 1, n[j])
                minus_y.size = 0  # until it is needed
            t = signs[j] * r[j] * n[j] - SLACK * sqrt(n[j])
            if x.size < 2 or y.size < 2 or isnan(t):
                tails[j] = 1
                continue
            mirrored = False
            if x.is_whole and y.is_whole and y.size == 2:
                tails[j] = of_x.tail(x.size, y.counts[1], t / (y.values[1] - y.values[0]))
            elif x.is_whole and y.is_whole and x.size == 2:
                tails[j] = of_y.tail(y.size, x.counts[1], t / (x.values[1] - x.values[0]))
            elif _third_moment(x) + TIE_BREAK * _third_moment(y) > 0:
                tails[j] = _general_tail(x, y, n[j], t)
            else:
                # Reversing both leaves the tail as it is, but not quite its approximation. So they
                # always face one way, whichever class is called the later.
                _load(x, j, -signs[j], n[j])
                if not minus_y.size:
                    _load(minus_y, j, -1, n[j])
                tails[j] = _general_tail(x, minus_y, n[j], t)
                mirrored = True
            if two_sided and mirrored:
                tails[j] = min(tails[j] + _other_tail(x, minus_y, n[j], tails[j]), 1)
            elif two_sided:
                tails[j] = min(tails[j] + _other_tail(x, y, n[j], tails[j]), 1)
    return tails.base


def sign_flip_tail(x_value_counts, const double[:] r, const double[:] n):
    """Return the chance of a correlation as high as `r` when `n` pairs are each swapped at random.

    The value counts are of each row less the mean of its pair, so they are symmetric about 0.
    """
    cdef _Variable x = _Variable(x_value_counts)
    cdef _Subsets subsets = _Subsets(x, True)
    cdef double[::1] tails = np.empty(len(r))
    cdef double total
    cdef intp size, i, j
    with nogil:
        for j in range(len(r)):
            _load(x, j, 1, 2 * n[j])
            # The sizes of the differences, after a 0 for all that are not surely positive.
            size = 1
            total = 0
            for i in range(1, x.size):
                if x.values[i] > SLACK / n[j]:
                    x.values[size], x.counts[size] = x.values[i], rint(x.counts[i])
                    total += x.values[size] * x.counts[size]
                    size += 1
            x.values[0], x.counts[0] = 0, n[j]
            # The signed sum is twice the sum of the positive ones, less the total.
            tails[j] = subsets.tail(size, n[j], (r[j] * n[j] - SLACK * sqrt(n[j]) + total) / 2)
    return tails.base
