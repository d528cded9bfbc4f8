cimport cython
from libc.stdint cimport uint32_t

from worker.core.buffer cimport ByteVector
from worker.core.join.entry cimport Entry
from worker.core.join.generation cimport Generation
from worker.core.record cimport Record


@cython.final
cdef class Table:
    cdef Generation young
    cdef Generation old
    cdef ByteVector changed_places
    cdef object cold

    cdef prefetch(self, list[Record] records)
    cdef Entry* open(self, Record record) except *
    cdef touch(self, Entry* entry)
    cdef Entry* copy_in(self, Entry* entry) except *
    cdef warm(self, bytes event_id, bytes value)
