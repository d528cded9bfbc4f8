cimport cython
from libc.stdint cimport uint32_t, uint64_t

from worker.core.buffer cimport ByteVector
from worker.core.ids cimport Digest
from worker.core.join.entry cimport Entry


ctypedef uint64_t* SlotPtr


@cython.final
cdef class Generation:
    cdef ByteVector arena
    cdef uint64_t* slots
    cdef Py_ssize_t mask, count

    cdef uint64_t* slot_for(self, Digest id) noexcept
    cdef Entry* entry_in(self, uint64_t slot) noexcept
    cdef void prefetch_slot(self, uint32_t hash) noexcept
    cdef void prefetch_entry_in(self, uint64_t slot) noexcept
    cdef bint prefetch_entry(self, uint32_t hash) noexcept
    cdef Entry* find(self, Digest id) noexcept
    cdef Entry* allocate(self, Digest id, Py_ssize_t size) except NULL
    cdef Entry* copy_in(self, Entry* entry) except NULL
    cdef overwrite(self, ByteVector entries)
    cdef bytearray used_slots(self)
    cdef clear(self)
    cdef Entry* grow(self, Entry* entry, Py_ssize_t extra) except NULL
    cdef resize(self, Py_ssize_t slots)
    cdef Py_ssize_t bytes_used(self) noexcept
