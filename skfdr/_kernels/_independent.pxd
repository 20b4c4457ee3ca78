from skfdr._kernels._types cimport intp

cdef struct Cumulants:
    double mean, variance


cdef class Sum:
    cdef Cumulants at(self, double theta) noexcept nogil
    cdef double generating(self) noexcept nogil
    cdef double tail(self, double t, double step) noexcept nogil


cdef class Outcomes(Sum):
    cdef intp size
    cdef double[::1] factors, counts, weights, means, variances  # of each term
    cdef double[:, ::1] chances  # (n_outcomes, n_terms)
    cdef const double[:] numbers  # of each outcome
    cdef double floored(self, double tail) noexcept nogil
