from libc.stdint cimport int32_t, int64_t

ctypedef Py_ssize_t intp
ctypedef const double[::1] Vector

ctypedef fused index:
    int32_t
    int64_t
