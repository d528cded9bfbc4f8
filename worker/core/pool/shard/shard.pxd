cimport cython
from libc.stdint cimport int64_t

from worker.core.pool.shard.watched cimport WatchedWindow
from worker.core.windows.edits cimport Edits


@cython.final
cdef class Shard:
    cdef readonly object settings
    cdef readonly dict by_name
    cdef readonly int64_t now_ms, busy_ms, width
    cdef public object on_reading
    cdef public set kinds_off
    cdef public list missed
    cdef public dict skewed
    cdef public int64_t left_out
    cdef readonly object last_left_out

    cdef object counts
    cdef int64_t opened, last_busy_ms, sweep_due_ms

    cdef take(self, int64_t partition, Edits edits, Py_ssize_t number)
    cdef WatchedWindow _find(self, object name, bint may_open)
