cimport cython

from worker.core.decode.parts cimport MessageParts


@cython.final
cdef class ScoresReader:
    cdef list fields, names
    cdef dict places
    cdef object classes

    cdef bytes read(self, MessageParts parts)
    cdef list _in_order(self, dict by_name)
