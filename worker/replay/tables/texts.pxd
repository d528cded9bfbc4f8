cimport cython
from libc.stdint cimport int64_t


ctypedef int64_t* BoundPtr


@cython.final
cdef class Texts:
    cdef readonly bytes joined
    cdef readonly Py_ssize_t shortest
    cdef bytes _bounds
    cdef BoundPtr _starts
    cdef Py_ssize_t _count
    cdef list _strings

    cdef bytes encoded(self, Py_ssize_t index)
    cpdef list strings(self)
