from libc.stdint cimport uint64_t

from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.node cimport Node

cdef int split_path(CountedTree tree, uint64_t key) except -1
cdef void refill_path(CountedTree tree, uint64_t key) noexcept
cdef void _refill_below(CountedTree tree, Node* parent, int height, uint64_t key) noexcept
cdef int _split_child(Node* parent, int at, int keep, int stride) except -1
cdef void _refill_child(Node* parent, int at, int most, int stride) noexcept
cdef void _redistribute(Node* parent, int at, int keep, int stride) noexcept
cdef void _fill(Node* node, uint64_t* keys, uint64_t* before, int size) noexcept
