cimport cython
from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector


cdef extern from *:
    Py_ssize_t fetch_and_add "__sync_fetch_and_add"(Py_ssize_t* counter, Py_ssize_t step) nogil


cdef struct Read:
    const char* path
    int64_t start
    Py_ssize_t size
    Py_ssize_t place  # in the output
    bint is_done


# All that the thread touches.
cdef struct Job:
    Read* reads
    Py_ssize_t count
    Py_ssize_t claimed  # by either thread
    char* output
    Py_ssize_t size
    PyThread_type_lock running


ctypedef Read* ReadPtr
ctypedef Job* JobPtr


@cython.final
@cython.no_gc
cdef class Reads:
    cdef Job job
    cdef ByteVector wanted, output
    cdef list paths

    cdef add(self, bytes path, int64_t start, Py_ssize_t size)
    cdef begin(self)
    cdef void finish(self) noexcept
    cdef bytes result(self, Py_ssize_t index)
