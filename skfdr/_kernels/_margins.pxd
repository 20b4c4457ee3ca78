from libc.math cimport M_PI, M_SQRT1_2, erfc, log

from skfdr._kernels._types cimport Vector, intp

cdef enum:
    MOST_POINTS = 32  # the error of condensing is then below that of a saddlepoint

cdef struct Margin:
    # Ascending values with mean 0 and variance 1, and the samples at each, which may be a fraction.
    intp size
    double value[MOST_POINTS]
    double count[MOST_POINTS]
    double n, step
    double mean, sd  # of the values that it was made from

cdef double SLACK
cdef intp standardise(Vector, Vector, double, double, double[::1], double[::1]) noexcept nogil
cdef double largest_sum(
    const double *, const double *, intp, const double *, const double *, intp
) noexcept nogil
cdef void condense(Vector, Vector, bint, Margin *) noexcept nogil


cdef inline double normal_tail(double z) noexcept nogil:
    return erfc(z * M_SQRT1_2) / 2


cdef inline double log_factorial(double x) noexcept nogil:
    """By Stirling's series, since C's lgamma writes to a global variable."""
    cdef double product = 1
    while x < 20:  # from where three terms give twelve digits
        x += 1
        product *= x
    cdef double series = (1. / 12 - (1. / 360 - 1. / 1260 / (x * x)) / (x * x)) / x
    return (x + 0.5) * log(x) - x + series + log(2 * M_PI / (product * product)) / 2
