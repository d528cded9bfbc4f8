cimport cython


@cython.final
cdef class Outline:
    cdef bytes data
    cdef Py_ssize_t start
    cdef Py_ssize_t end
    cdef dict found

    cdef object step(self, object step)
    cdef object stand_in(self)
    cdef Py_ssize_t _find(self, Py_ssize_t start, bytes name) except -2
    cdef object _item(self, Py_ssize_t index)
    cdef object _first_where(self, object where)
    cdef object _node(self, Py_ssize_t start)


cdef object stand_in_for(const unsigned char* text, Py_ssize_t size)
