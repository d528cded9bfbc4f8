cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.paper.positives cimport Link, PositiveList

cdef struct Mark:
    uint64_t key
    Link* link
    int64_t head[2]     # the pairs before this score
    int64_t twice_area  # ApproxAUC's sum over those pairs

ctypedef Mark* MarkPtr


@cython.final
cdef class CompressedList:
    cdef double epsilon
    cdef Mark* marks
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity
    cdef Py_ssize_t summed

    cdef Py_ssize_t count(self, uint64_t key, bint positive, int step) noexcept
    cdef void step_past(self, Py_ssize_t at) noexcept
    cdef int repair(self, Py_ssize_t start) except -1
    cdef int64_t twice_area(self) noexcept
    cdef int restore(self, PositiveList positives, object heads) except -1
    cdef inline int64_t _reach(self, Mark* mark) noexcept
    cdef inline Py_ssize_t _first_fault(self, Py_ssize_t start) noexcept
    cdef inline Mark* _push(self, Mark* first, Mark* end, Mark* mark) noexcept
    cdef int _reserve(self, Py_ssize_t size) except -1


cdef void _advance(Mark* mark) noexcept
