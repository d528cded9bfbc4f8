cimport cython
from libc.stdint cimport int64_t, uint8_t


cdef enum:
    PAGE_ROWS = 4096
    BLOCK_ROWS = 64
    PAGE_BLOCKS = 64
    QUARTER = 1024  # of the rows


cdef struct Rows:
    int64_t times_ms[PAGE_ROWS]
    int64_t block_due_ms[PAGE_BLOCKS]


ctypedef Rows* RowsPtr
ctypedef int64_t* TallyPtr


@cython.final
cdef class Page:
    cdef Rows* rows
    cdef list payloads
    cdef Py_ssize_t waiting
    cdef int64_t number, due_ms, latest_ms
    cdef bint rows_saved, statuses_saved
    cdef uint8_t statuses[PAGE_ROWS]  # last, so that the rest is near the object's head

    cdef make_rows(self)
    cdef put(self, Py_ssize_t index, int64_t time_ms, int status)
    cdef set_status(self, Py_ssize_t index, int status)
    cdef expire_all(self, int64_t* tally)
    cdef expire(self, int64_t cutoff_ms, int64_t stop, object settle, int64_t* tally)
