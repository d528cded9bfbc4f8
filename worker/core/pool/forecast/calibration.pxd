cimport cython

from worker.core.buffer cimport ByteVector
from worker.core.pool.forecast.scores cimport Run


@cython.final
cdef class Calibration:
    cdef ByteVector memory
    cdef Run* steps
    cdef Py_ssize_t size


cdef object _expect(Run* steps, Py_ssize_t size)
