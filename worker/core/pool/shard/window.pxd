from libc.stdint cimport int64_t

from auc_engine.aging cimport Aging
from auc_engine.metrics.sums cimport ExactSum
from worker.core.pool.shard.heap cimport PartitionHeap
from worker.core.pool.shard.part cimport Part
from worker.core.pool.shard.tree cimport LazyTree
from worker.core.windows.edits cimport Edit, Pair


cdef class PooledWindow:
    cdef readonly object name
    cdef readonly int64_t number, pairs_seen, held, positives, part_count, horizon, cutoff
    cdef public bint unpublished, unsaved

    cdef object settings
    cdef list by_partition
    cdef PartitionHeap heap
    cdef readonly list trees
    cdef readonly Py_ssize_t width
    cdef object keeps
    cdef ExactSum on_top[2]  # with classes: the weight of the pairs whose own is not, and is
    cdef bint is_weighted, is_ordered, is_sorted_when_read
    cdef int64_t limit, part_limit
    cdef Aging aging
    cdef int64_t round, credit

    cdef int64_t add(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cdef bint correct(self, int64_t partition, Edit* edit, int64_t now_ms) except *
    cpdef advance(self, int64_t now_ms)
    cdef Part part_of(self, int64_t partition)
    cdef Part _oldest(self)
    cdef _drop_oldest(self, Part part)
    cdef _change(self, Pair pair, int step)
    cdef _spread(self, list[LazyTree] trees, Pair* pair, int step)
