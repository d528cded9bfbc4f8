cimport cython
from libc.stdint cimport int64_t

from worker.core.windows.edits cimport EditWriter, Pair


cdef enum:
    FULL_EDITS_BYTES = 200_000


@cython.final
cdef class Windows:
    cdef readonly dict by_name
    cdef public int64_t opened, positions_given, left_out
    cdef readonly object last_left_out
    cdef public EditWriter edits
    cdef readonly Py_ssize_t width
    cdef bint numbers_pairs, keeps_segments
    cdef int64_t retire_due_ms

    cdef object settings, listener
    cdef dict by_route
    cdef int64_t every, duration_ms
    cdef double half_life_ms, least_decay
    cdef int64_t retire_after_ms
    cdef object permanent

    cdef bint is_aged_by(self, int64_t age_ms) noexcept
    cdef double aged_weight(self, double weight, int64_t age_ms) noexcept
    cdef double decay(self, int64_t age_ms) noexcept
    cdef enter(self, bytes route, Pair pair, int64_t* positions)
    cdef send_if_full(self)
    cpdef bint are_edits_full(self) noexcept
    cdef bint correct(self, bytes route, int label, int64_t now_ms, int64_t* positions) except *
    cdef retire_idle(self, int64_t now_ms)
