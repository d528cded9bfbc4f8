cimport cython
from libc.stdint cimport uint16_t, uint32_t


cdef struct Row:
    double score, weight
    double place  # from 0 for the oldest to 1
    uint32_t user
    uint16_t positive, label


ctypedef Row* RowPtr


@cython.final
cdef class Rows:
    cdef bytearray memory
    cdef Row* first
    cdef double* scores  # with classes, each row's
    cdef Py_ssize_t size
    cdef readonly Py_ssize_t width
