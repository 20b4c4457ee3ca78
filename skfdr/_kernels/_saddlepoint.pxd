from skfdr._kernels._margins cimport Margin

cdef double LEAST_DEVIATE
cdef double tail_at(double, double, double, double) noexcept nogil
cdef double double_saddlepoint(const Margin *, const Margin *, double, double) noexcept nogil
