from libc.math cimport M_SQRT1_2, erfc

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
cdef double largest_sum(
    const double *, const double *, intp, const double *, const double *, intp
) noexcept nogil
cdef void condense(Vector, Vector, bint, Margin *) noexcept nogil


cdef inline double normal_tail(double z) noexcept nogil:
    return erfc(z * M_SQRT1_2) / 2
