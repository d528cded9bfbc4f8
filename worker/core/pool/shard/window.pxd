cimport cython
from libc.stdint cimport int64_t

from auc_engine.exact cimport Exact
from worker.core.pool.shard.heap cimport PartitionHeap
from worker.core.pool.shard.part cimport Part
from worker.core.pool.rules.sudden cimport SuddenDrop
from worker.core.pool.shard.tree cimport LazyTree
from worker.core.windows.edits cimport Edit, Pair


@cython.final
cdef class PooledWindow:
    cdef readonly object name
    cdef readonly int64_t number
    cdef readonly int64_t pairs_seen
    cdef readonly int64_t held
    cdef readonly int64_t positives
    cdef readonly int64_t part_count
    cdef readonly int64_t horizon
    cdef readonly int64_t cutoff
    cdef public bint unpublished
    cdef public bint unsaved

    # The shard's, by which it knows when to read the window.
    cdef public bint is_watched
    cdef public bint is_idle
    cdef public bint is_retired
    cdef public int64_t busy_ms
    cdef public int64_t looked_at
    cdef public int64_t held_at_look
    cdef public int64_t look_gap
    cdef public int64_t corrections
    cdef public SuddenDrop sudden
    cdef public object forecaster
    cdef public int64_t record_due

    cdef object settings
    cdef list by_partition
    cdef PartitionHeap heap
    cdef LazyTree tree
    cdef bint is_weighted
    cdef bint is_ordered
    cdef int64_t limit
    cdef int64_t part_limit
    cdef int64_t max_age_ms
    cdef double half_life_ms
    cdef int64_t epoch_ms
    cdef int64_t round
    cdef int64_t credit

    cdef int64_t add(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cdef Pair* correct(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cpdef advance(self, int64_t now_ms)
    cpdef Part part_of(self, int64_t partition)
    cdef Exact _settled(self, int64_t now_ms)
    cdef Part _oldest(self)
    cdef _drop_oldest(self, Part part)
    cdef double _weight(self, Pair* pair) noexcept
