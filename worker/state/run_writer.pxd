cimport cython
from libc.stdint cimport uint32_t

from worker.core.buffer cimport ByteVector
from worker.core.join.entry cimport Entry


@cython.final
cdef class Slice:
    cdef ByteVector arena, slots

    cdef append(self, Entry* entry)


cdef uint32_t checksum_of(bytes block) except? 0
