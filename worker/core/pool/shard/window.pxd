from libc.stdint cimport int64_t

from auc_engine.aging cimport Aging
from auc_engine.exact cimport Exact
from worker.core.pool.shard.heap cimport PartitionHeap
from worker.core.pool.shard.part cimport Part
from worker.core.pool.shard.tree cimport LazyTree
from worker.core.windows.edits cimport Edit, Pair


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

    cdef object settings
    cdef list by_partition
    cdef PartitionHeap heap
    cdef LazyTree tree
    cdef bint is_weighted
    cdef bint is_ordered
    cdef bint is_sorted_when_read
    cdef int64_t limit
    cdef int64_t part_limit
    cdef Aging aging
    cdef int64_t round
    cdef int64_t credit

    cdef int64_t add(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cdef bint correct(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cpdef advance(self, int64_t now_ms)
    cdef Part part_of(self, int64_t partition)
    cdef Exact _settled(self, int64_t now_ms)
    cdef Part _oldest(self)
    cdef _drop_oldest(self, Part part)
    cdef _change(self, Pair pair, bint enters)
