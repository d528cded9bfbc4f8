cimport cython
from libc.stdint cimport uint32_t, uint64_t

from worker.core.buffer cimport ByteVector, prefetch_line
from worker.core.ids cimport Digest
from worker.core.join.entry cimport Entry


ctypedef uint64_t* SlotPtr


cdef inline Entry* entry_in(ByteVector arena, uint64_t slot) noexcept:
    return <Entry*>(arena.data + 8 * <uint64_t><uint32_t>slot)


# Its own size is not in the cache yet, so this goes by its arena's.
cdef inline void prefetch_whole(Entry* entry, Py_ssize_t arena_size, Py_ssize_t entries) noexcept:
    cdef char* start = <char*>entry
    prefetch_line(start)
    prefetch_line(start + 44)
    prefetch_line(start + 87)  # the end of an entry with one prediction
    if arena_size > 100 * entries:  # they have routes
        prefetch_line(start + 131)
        prefetch_line(start + 175)


@cython.final
cdef class Generation:
    cdef ByteVector arena
    cdef uint64_t* slots
    cdef Py_ssize_t mask, count

    cdef uint64_t* slot_for(self, Digest id) noexcept
    cdef void prefetch_slot(self, uint32_t hash) noexcept
    cdef uint64_t slot_with(self, uint32_t hash) noexcept
    cdef bint prefetch_entry(self, uint32_t hash) noexcept
    cdef Entry* find(self, Digest id) noexcept
    cdef Entry* allocate(self, uint64_t* slot, Digest id, Py_ssize_t size) except NULL
    cdef Entry* copy_in(self, uint64_t* slot, Entry* entry) except NULL
    cdef offer(self, Entry* entry)
    cdef overwrite(self, ByteVector entries)
    cdef ByteVector used_slots(self)
    cdef clear(self)
    cdef Entry* grow(self, Entry* entry, Py_ssize_t extra) except NULL
    cdef resize(self, Py_ssize_t slots)
    cdef Py_ssize_t bytes_used(self) noexcept
