cimport cython

from worker.core.decode.parts cimport MessageParts


@cython.final
cdef class Field:
    cdef readonly str setting
    cdef readonly str text
    cdef str part
    cdef tuple steps
    cdef str plain_name

    cpdef object find(self, MessageParts parts)
    cpdef object find_exact(self, MessageParts parts)
    cpdef object read(self, object found, object reader)
    cdef object _follow(self, MessageParts parts)
