from libc.stdint cimport int64_t

from worker.core.pool.shard.window cimport PooledWindow
from worker.core.windows.edits cimport Edit


cdef class WatchedWindow(PooledWindow):
    cdef readonly bint is_watched
    cdef public bint is_idle
    cdef public bint is_retired
    cdef public int64_t busy_ms
    cdef public int64_t looked_at
    cdef public int64_t held_at_look
    cdef public int64_t corrections
    cdef int64_t look_gap
    cdef int64_t every
    cdef object shard

    cdef take(self, int64_t partition, Edit* edit, int64_t now_ms)
