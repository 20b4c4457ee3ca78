from libc.math cimport M_SQRT1_2, erfc

from skfdr._kernels._types cimport Vector, intp

cdef enum:
    MOST_POINTS = 32  # the error of condensing is then below that of a saddlepoint

cdef struct Margin:
    # One side of a permutation test, condensed to a few points and standardised.
    intp size  # the number of points
    double value[MOST_POINTS]  # ascending, with mean 0 and variance 1
    double count[MOST_POINTS]  # the samples at each value, which may be a fraction
    double n  # the sum of the counts
    double step  # the spacing of the values' lattice, in deviations
    double mean, sd  # of the values before they were standardised

cdef double SLACK
cdef double largest_sum(
    const double *, const double *, intp, const double *, const double *, intp
) noexcept nogil
cdef void condense(Vector, Vector, bint, Margin *) noexcept nogil


cdef inline double normal_tail(double z) noexcept nogil:
    return erfc(z * M_SQRT1_2) / 2
