cimport cython
from libc.stdint cimport int64_t


# Pairs of a class.
cdef enum:
    ENOUGH = 16
    MOST = 64


@cython.final
cdef class Block:
    cdef readonly int64_t first_ms
    cdef int64_t seen[2]
    cdef int64_t stride[2]
    cdef Py_ssize_t kept[2]
    cdef double scores[2][MOST]
    cdef double weights[2][MOST]

    cpdef clear(self)
    cdef bint add(self, bint positive, double score, double weight, int64_t time_ms) noexcept
    cdef double auc(self) noexcept
    cdef double rarer(self) noexcept
