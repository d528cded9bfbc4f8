cimport cython

from worker.core.buffer cimport ByteVector
from worker.core.ids cimport Digest
from worker.core.join.entry cimport Entry
from worker.core.join.generation cimport Generation


@cython.final
cdef class Table:
    cdef Generation young
    cdef Generation old
    cdef ByteVector changed_places
    cdef object cold

    cdef prefetch(self, ByteVector digests)
    cdef Entry* find(self, Digest id) noexcept
    cdef Entry* open(self, Digest id) except NULL
    cdef touch(self, Entry* entry)
