from libc.float cimport DBL_MAX
from libc.stdint cimport int32_t, int64_t

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 8
    #define VECTORISED __attribute__((target_clones("avx2", "default"))) void
    #else
    #define VECTORISED void
    #endif
    """
    # A function of this type has a second copy with wider vectors, for processors that have them.
    # Both do the same arithmetic in the same order.
    ctypedef void vectorised "VECTORISED"

cdef enum:
    LANES = 8  # numbers that are kept side by side, for vector instructions

ctypedef Py_ssize_t intp
ctypedef const double[::1] Vector

ctypedef fused index:
    int32_t
    int64_t


cdef inline double finite(double value) noexcept nogil:
    value = value if value < DBL_MAX else DBL_MAX
    return value if value > -DBL_MAX else -DBL_MAX


cdef inline double dot(const double *a, const double *b, intp size) noexcept nogil:
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]  # so that no addition waits for the last
    cdef intp i, k
    for i in range(size // 8):
        for k in range(8):
            sums[k] += a[8 * i + k] * b[8 * i + k]
    for i in range(size // 8 * 8, size):
        sums[0] += a[i] * b[i]
    return sums[0] + sums[1] + (sums[2] + sums[3]) + (sums[4] + sums[5] + (sums[6] + sums[7]))
