cimport cython

from auc_engine.metrics.sums cimport ExactSum


@cython.final
cdef class Losses:
    cdef ExactSum weights[2]  # by class
    cdef ExactSum surprise[2]
    cdef ExactSum scores, squares
    cdef readonly Py_ssize_t outside

    cdef void change(self, double score, bint positive, double weight, int step) noexcept
    cdef double _weight(self) noexcept
    cdef double _surprise(self) noexcept
