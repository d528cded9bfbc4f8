cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport Buffer
from worker.core.join.page cimport Page


@cython.final
cdef class Timeline:
    cdef int side
    cdef object cold
    cdef dict pages
    cdef list due_pages
    cdef list dropped_pages
    cdef int64_t due_ms
    cdef int64_t next_row
    cdef Buffer new_rows
    cdef list new_payloads
    cdef Buffer new_marks

    cdef int64_t append(self, int64_t time_ms, int mark, bytes payload) except *
    cdef mark(self, int64_t row, int mark)
    cpdef Py_ssize_t expire(self, int64_t cutoff_ms, object settle) except *
    cdef put(self, int64_t time_ms, int mark, bytes payload)
    cdef set_mark(self, int64_t row, int mark)
    cdef Page loaded(self, object number)
    cdef schedule(self, object number, Page page)
    cdef drop(self, object number)
