cimport cython

from worker.core.ids cimport Digest


@cython.final
cdef class Record:
    cdef public int kind
    cdef public long long offset, time_ms
    cdef public bytes event_id
    cdef public double score, weight
    cdef public bytes scores, route
    cdef public unsigned int user
    cdef public bint is_censored
    cdef public int label, probe
    cdef public object dead_letter
    cdef Digest id  # set by the join's table


cdef Record blank_record(int kind, long long offset)
cdef Py_ssize_t message_end(list[Record] records, Py_ssize_t start, long long* time_ms) noexcept
