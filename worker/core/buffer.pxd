cimport cython


@cython.final
cdef class Buffer:
    cdef char* data
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity

    cdef char* extend(self, Py_ssize_t size) except *
    cdef void append(self, long long value) except *
    cdef bytes drain(self)
