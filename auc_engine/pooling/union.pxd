from libc.stdint cimport uint64_t

from auc_engine.tree.groups cimport Group

cdef struct Start:
    uint64_t key
    Group* group

ctypedef Start* StartPtr


cdef void _merge(Start* left, Start* middle, Start* end, Start* target) noexcept
