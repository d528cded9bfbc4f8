cimport cython
from libc.stdint cimport int64_t

from worker.core.pool.shard.shard cimport Shard
from worker.core.windows.edits cimport Edits


@cython.final
cdef class Inbox:
    cdef readonly int64_t offset
    cdef readonly Py_ssize_t taken, buffered
    cdef readonly object progress, received
    cdef readonly int64_t received_ms

    cdef object records
    cdef Edits edits
    cdef bint is_begun
    cdef int64_t due_ms

    cdef int64_t next_ms(self) noexcept


@cython.final
cdef class ReportMerge:
    cdef readonly list inboxes
    cdef readonly set awaited
    cdef readonly bint insists
    cdef public int64_t room

    cdef Shard shard
    cdef object listener, watermark

    cdef bint _sends_no_holdings(self, Inbox inbox) except *
