from skfdr._kernels._types cimport Vector

cdef struct Cumulants:
    # The cumulant generating function at some theta, and its first two derivatives.
    double value, mean, variance


cdef class Sum:
    cdef Cumulants at(self, double theta) noexcept nogil
    cdef double tail(self, double t, double step) noexcept nogil


cdef class Signs(Sum):
    cdef Vector sizes, counts
    cdef Py_ssize_t stop
