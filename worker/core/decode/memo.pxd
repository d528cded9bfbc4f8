cimport cython

from worker.core.decode.field cimport Field
from worker.core.decode.parts cimport MessageParts


@cython.final
cdef class Choice:
    cdef Field field
    cdef object reader
    cdef dict answers

    cdef int read(self, MessageParts parts) except -1
    cdef bint holds(self, MessageParts parts) except -1
    cdef int _answer(self, object found) except -1


@cython.final
cdef class RouteReader:
    cdef list fields
    cdef Py_ssize_t model_fields
    cdef str default_model
    cdef list segment_names
    cdef dict routes
    cdef Py_ssize_t remembered

    cdef bytes route(self, MessageParts parts)
