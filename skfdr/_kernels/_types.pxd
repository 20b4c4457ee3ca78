from cython cimport floating
from libc.float cimport DBL_MAX, DBL_MIN_EXP
from libc.math cimport INFINITY, frexp, ldexp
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
    RANGES = 32  # running minima and maxima in `extremes`; fewer are not vectorised

ctypedef Py_ssize_t intp
ctypedef const double[::1] Vector

ctypedef fused index:
    int32_t
    int64_t


cdef inline double finite(double value) noexcept nogil:
    """Return the value, or the largest finite number of its sign in place of an infinity."""
    value = value if value < DBL_MAX else DBL_MAX
    return value if value > -DBL_MAX else -DBL_MAX


cdef inline double unit_for(double size) noexcept nogil:
    """Return the power of two that brings `size` near to 1. Multiplying by it rounds nothing."""
    cdef int exponent
    frexp(finite(size), &exponent)
    return ldexp(1, -max(exponent, <int>DBL_MIN_EXP))


cdef inline (double, double) extremes(const floating *x, intp size) noexcept nogil:
    """Return the least and the largest value, ignoring NaN."""
    cdef floating[RANGES] low, high
    cdef intp width = min(RANGES, size), i, k
    low[0], high[0] = INFINITY, -INFINITY
    for k in range(width):
        low[k], high[k] = INFINITY, -INFINITY
    for i in range((size + RANGES - 1) // RANGES):
        chunk = x + min(RANGES * i, size - width)  # the last chunk overlaps the one before
        for k in range(width):
            low[k], high[k] = min(low[k], chunk[k]), max(high[k], chunk[k])
    for k in range(width):
        low[0], high[0] = min(low[0], low[k]), max(high[0], high[k])
    return low[0], high[0]


cdef inline double dot(const double *a, const double *b, intp size) noexcept nogil:
    """Return the dot product, from eight running sums so that no addition waits for another."""
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef intp i, k
    for i in range(size // 8):
        for k in range(8):
            sums[k] += a[8 * i + k] * b[8 * i + k]
    for i in range(size // 8 * 8, size):
        sums[0] += a[i] * b[i]
    return sums[0] + sums[1] + (sums[2] + sums[3]) + (sums[4] + sums[5] + (sums[6] + sums[7]))
