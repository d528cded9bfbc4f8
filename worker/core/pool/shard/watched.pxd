from libc.stdint cimport int64_t

from worker.core.pool.shard.turns cimport Turns
from worker.core.pool.shard.window cimport PooledWindow
from worker.core.windows.edits cimport Edit


cdef class WatchedWindow(PooledWindow):
    cdef readonly bint is_watched, is_wanted
    cdef public bint is_idle, is_retired
    cdef public int64_t busy_ms, looked_at, held_at_look, corrections
    cdef int64_t look_gap, every
    cdef object shard
    cdef Turns turns

    cdef take(self, int64_t partition, Edit* edit, int64_t now_ms)
