cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector
from worker.core.join.page cimport Page


@cython.final
cdef class Timeline:
    cdef int side, status_bits
    cdef object cold
    cdef dict pages
    cdef list cached
    cdef list due_pages, overdue
    cdef int64_t finished_ms, finished_rows
    cdef list dropped_pages
    cdef int64_t due_ms, next_row
    cdef int64_t[3] expired
    cdef ByteVector new_rows
    cdef list new_payloads
    cdef ByteVector new_statuses

    cdef int64_t append(self, int64_t time_ms, int status, bytes payload) except *
    cdef prefetch(self, int64_t row)
    cdef update(self, int64_t row, int status)
    cdef expire(self, int64_t cutoff_ms, int64_t stop_row)
    cdef gather(self, int64_t cutoff_ms)
    cdef expire_page(self, int64_t cutoff_ms, int64_t stop_row, object settle)
    cdef put(self, int64_t time_ms, int status, bytes payload)
    cdef set_status(self, int64_t row, int status)
    cdef Page page_of(self, int64_t row)
    cdef Page loaded(self, object number)
    cdef schedule(self, object number, Page page)
    cdef drop(self, object number)
