from libc.stdint cimport uint64_t

from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.groups cimport Groups
from auc_engine.tree.node cimport Weight


cdef class Exact:
    cdef readonly CountedTree tree

    cdef int add(self, uint64_t key, bint positive, double weight) except -1
    cdef int remove(self, uint64_t key, bint positive, double weight) except -1
    cdef int slide(self, uint64_t old, bint was_positive, uint64_t key, bint positive) except -1
    cdef double exact_auc(self) noexcept
    cdef double auc(self) except -1
    cdef tuple bounds(self)
    cdef Groups groups(self)
    cdef bint is_blurred(self) noexcept


cdef class WeightedExact(Exact):
    cdef Weight lost

    cdef void _tally(self, bint positive, double weight) noexcept


cdef double _add(double* rounded, double* error, double term) noexcept
cdef double _rounding_error(double left, double right) noexcept
