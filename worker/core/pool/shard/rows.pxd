cimport cython
from libc.stdint cimport uint32_t


cdef struct Row:
    double score, weight
    double place  # from 0 for the oldest to 1
    uint32_t user, positive


ctypedef Row* RowPtr


@cython.final
cdef class Rows:
    cdef bytearray memory
    cdef Row* first
    cdef Py_ssize_t size
