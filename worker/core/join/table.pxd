cimport cython

from worker.core.buffer cimport ByteVector
from worker.core.ids cimport Digest
from worker.core.join.entry cimport Entry
from worker.core.join.generation cimport Generation


@cython.final
cdef class Request:
    cdef ByteVector asked, held  # digests
    cdef object lookup


@cython.final
cdef class Table:
    cdef Generation young
    cdef Generation old
    cdef ByteVector changed_places
    cdef object cold

    cdef Request ask(self, ByteVector digests)
    cdef receive(self, Request request)
    cdef void prefetch(self, Digest id) noexcept
    cdef object look_up(self, ByteVector digests)
    cdef Entry* find(self, Digest id) noexcept
    cdef Entry* open(self, Digest id) except NULL
    cdef touch(self, Entry* entry)
