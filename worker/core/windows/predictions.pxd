cimport cython
from libc.stdint cimport int64_t

from worker.core.record cimport Record
from worker.core.windows.windows cimport Windows


@cython.final
cdef class PredictionSender:
    cdef object settings
    cdef Windows windows
    cdef dict by_name, by_route

    cdef send(self, Record prediction, int64_t now_ms)
