from skfdr._kernels._types cimport intp

cdef struct Cumulants:
    double mean, variance


cdef class Sum:
    cdef Cumulants at(self, double theta) noexcept nogil
    cdef double cgf(self) noexcept nogil
    cdef double tail(self, double t, double step) noexcept nogil


cdef class Outcomes(Sum):
    cdef intp size
    cdef double[::1] factors, counts  # of each term, and how often the term occurs
    cdef double[::1] mgfs, means, variances  # of each term, at the last theta
    cdef double[:, ::1] chances  # (n_outcomes, n_terms)
    cdef const double[:] numbers  # the value of each outcome
    cdef double floored(self, double tail) noexcept nogil
