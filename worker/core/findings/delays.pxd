cimport cython
from libc.stdint cimport int64_t, uint64_t

from worker.core.classes cimport FIRST_CLASS, MAX_CLASSES
from worker.core.record cimport Record

cdef enum:
    LABELS = FIRST_CLASS + MAX_CLASSES


@cython.final
cdef class Delays:
    cdef double[2][LABELS] counts  # in time, then late
    cdef int64_t max_delay_ms, early_ms
    cdef readonly int64_t longest_ms, earliest_ms
    cdef readonly double early, distant

    cpdef add(self, int label, int64_t delay_ms, double weight)


@cython.final
cdef class Halves:
    cdef int64_t[2] time_ms  # by side
    cdef unsigned char[2] seen
    cdef unsigned char paired, is_held, is_censored
    cdef int label
    cdef int64_t overdue_ms
    cdef uint64_t marks
    cdef bytes event_id


@cython.final
cdef class DelaySample:
    cdef uint64_t limit
    cdef int64_t max_delay_ms, max_silence_ms, newest_label_ms
    cdef Py_ssize_t max_ids
    cdef dict by_id
    cdef readonly int64_t predictions, first_ms, newest_ms, disorder_ms
    cdef public int64_t whole_from_ms
    cdef readonly uint64_t any_marks, all_marks

    cdef Halves add(self, Record record)
    cdef int64_t overdue_ms(self, Halves halves, int second)
