from libc.math cimport M_LN2, M_LOG2E, M_SQRT1_2
from libc.stdint cimport uint64_t

from skfdr._kernels._margins cimport Margin

cdef double LEAST_DEVIATE
cdef double tail_at(double, double, double, double) noexcept nogil
cdef double double_saddlepoint(const Margin *, const Margin *, double, double) noexcept nogil

cdef union Number:
    double value
    uint64_t bits


# Unlike calls to C's exp and log, these two let a loop be vectorised.
cdef inline double inline_exp(double x) noexcept nogil:
    """Return exp(x) to 15 digits, as ``2**k * exp(rest)`` with Pade's approximant for the rest."""
    x = min(max(x, -708.5), 710.5)  # these give the exponents of 0 and of infinity
    cdef double rounder = 1.5 * 2.**52 + 1022  # a sum then ends in the exponent of 2**k / 2
    cdef Number power = Number(value=x * M_LOG2E + rounder)
    cdef double rest = x - (power.value - rounder) * M_LN2, square = rest * rest
    cdef double even = 30240 + square * (3360 + square * 30)
    cdef double odd = rest * (15120 + square * (420 + square))
    power.bits <<= 52
    return power.value * (2 * (even + odd) / (even - odd))


cdef inline double inline_log(double x) noexcept nogil:
    """Return log(x) as ``k * log(2) + log(rest)``, where log(rest) is the series of 2 atanh(s)."""
    cdef Number rest = Number(value=x), lowered = Number(value=x * M_SQRT1_2)
    cdef int k = <int>(lowered.bits >> 52) - 1022, degree
    rest.bits -= <uint64_t>k << 52  # which leaves it within a factor sqrt(2) of 1
    cdef double s = (rest.value - 1) / (rest.value + 1), series = 2. / 17
    for degree in range(15, 0, -2):
        series = series * (s * s) + 2. / degree
    return k * M_LN2 + s * series
