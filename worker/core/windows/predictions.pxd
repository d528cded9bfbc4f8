cimport cython
from libc.stdint cimport int64_t

from worker.core.record cimport Record
from worker.core.windows.edits cimport EditWriter


@cython.final
cdef class PredictionSender:
    cdef EditWriter edits
    cdef dict slots
    cdef int64_t batch

    cdef send(self, Record record, int64_t now_ms)
