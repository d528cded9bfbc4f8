# cython: auto_pickle=False, cdivision=True
"""A generation of the join table: a hash table that only grows, and is then thrown away whole.

Entries lie end to end in one arena. A slot holds an entry's hash in its high half, and in its
low half the entry's place in the arena, in words of 8 bytes; zero is an empty slot. That limits
an arena to 32 GiB. A dict of bytes would take twice the memory, and time to free.
"""

import cython
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr, ByteVector, prefer_huge_pages, prefetch_line
from cython.cimports.worker.core.ids import Digest, are_same, hash_of
from cython.cimports.worker.core.join.entry import UNLABELLED, Entry, EntryPtr
from cython.cimports.worker.core.join.generation import SlotPtr


class Generation:
    """A hash table of entries. `allocate` and `grow` may move them all, and end any pointer."""

    def __cinit__(self) -> None:
        self.arena = ByteVector()
        self.arena.append(0)  # so that no entry's place is zero
        self.slots = cython.cast(SlotPtr, 0)
        self.mask: int = -1
        self.count = 0
        self.resize(256)

    def __len__(self) -> int:
        return self.count

    def __dealloc__(self) -> None:
        free(self.slots)

    def slot_for(self, id: Digest) -> SlotPtr:
        """The slot that holds this ID, or the empty one where it belongs."""
        hash: uint32_t = hash_of(id)
        index: cython.Py_ssize_t = hash & self.mask
        while self.slots[index]:
            slot: uint64_t = self.slots[index]
            if slot >> 32 == hash and are_same(self.entry_in(slot).id, id):
                break
            index = (index + 1) & self.mask
        return self.slots + index

    def entry_in(self, slot: uint64_t) -> EntryPtr:
        words: uint64_t = cython.cast(uint32_t, slot)
        return cython.cast(EntryPtr, self.arena.data + 8 * words)

    def prefetch_slot(self, hash: uint32_t) -> None:
        prefetch_line(self.slots + (hash & self.mask))

    def prefetch_entry_in(self, slot: uint64_t) -> None:
        start = cython.cast(BytePtr, self.entry_in(slot))
        prefetch_line(start)
        prefetch_line(start + 44)
        prefetch_line(start + 87)  # the end of an entry with one prediction
        if self.arena.size > 100 * self.count:  # they have routes
            prefetch_line(start + 131)
            prefetch_line(start + 175)

    def prefetch_entry(self, hash: uint32_t) -> cython.bint:
        """False if no entry has this hash."""
        index: cython.Py_ssize_t = hash & self.mask
        while self.slots[index]:
            if self.slots[index] >> 32 == hash:
                self.prefetch_entry_in(self.slots[index])
                return True
            index = (index + 1) & self.mask
        return False

    def find(self, id: Digest) -> EntryPtr:
        """The entry of this ID, or NULL. O(1) expected."""
        slot: uint64_t = self.slot_for(id)[0]
        return self.entry_in(slot) if slot else cython.NULL

    def allocate(self, id: Digest, size: cython.Py_ssize_t) -> EntryPtr:
        """Give this ID a new entry of `size` bytes, blank up to its predictions."""
        if 2 * self.count > self.mask:
            self.resize(2 * (self.mask + 1))
        words: uint64_t = self.arena.size // 8
        if words >> 32:
            raise MemoryError("the join table's memory tier has passed 32 GiB")
        entry = cython.cast(EntryPtr, self.arena.extend(size))
        entry[0] = Entry(id, 0, 0, size, UNLABELLED, False)
        slot = self.slot_for(id)
        self.count += slot[0] == 0
        slot[0] = cython.cast(uint64_t, hash_of(id)) << 32 | words
        return entry

    def copy_in(self, entry: EntryPtr) -> EntryPtr:
        """Let a copy of an entry from elsewhere stand for its ID."""
        copy: EntryPtr = self.allocate(entry.id, entry.size)
        memcpy(copy, entry, entry.size)
        copy.changed = False
        return copy

    def overwrite(self, entries: ByteVector) -> None:
        """As `copy_in` for each, but in the place of the one before where it fits."""
        place: cython.Py_ssize_t = 0
        while place < entries.size:
            entry = cython.cast(EntryPtr, entries.data + place)
            before: EntryPtr = self.find(entry.id)
            if before and before.size == entry.size:
                memcpy(before, entry, entry.size)
            else:
                self.copy_in(entry)
            place += entry.size

    def used_slots(self) -> bytearray:
        """The slots that are in use, in no order."""
        used: bytearray = bytearray(8 * self.count + 8)  # an empty one may be written past them
        out: SlotPtr = cython.cast(SlotPtr, PyByteArray_AS_STRING(used))
        index: cython.Py_ssize_t
        for index in range(self.mask + 1):
            out[0] = self.slots[index]
            out += out[0] != 0
        del used[-8:]
        return used

    def reserve(self, size: cython.Py_ssize_t, entries: int) -> None:
        """Make room at once for this much. Growing would copy it time and again."""
        self.resize(max(256, 1 << (2 * entries).bit_length()))
        self.arena.extend(size * 5 // 8)  # which takes twice that
        self.clear()

    def clear(self) -> None:
        """Forget every entry, but keep the memory."""
        memset(self.slots, 0, 8 * (self.mask + 1))
        self.arena.size, self.count = 8, 0

    def grow(self, entry: EntryPtr, extra: cython.Py_ssize_t) -> EntryPtr:
        """Add `extra` zero bytes to an entry. Unless it is the last, it leaves a copy behind."""
        place: cython.Py_ssize_t = cython.cast(BytePtr, entry) - self.arena.data
        size: cython.Py_ssize_t = entry.size
        if place + size != self.arena.size:
            slot = self.slot_for(entry.id)
            slot[0] = cython.cast(uint64_t, hash_of(entry.id)) << 32 | self.arena.size // 8
            entry.changed = False  # neither copy is in the list of changes under its new place
            copy = self.arena.extend(size)
            memcpy(copy, self.arena.data + place, size)
            place = self.arena.size - size
        memset(self.arena.extend(extra), 0, extra)
        entry = cython.cast(EntryPtr, self.arena.data + place)
        entry.size += extra
        return entry

    def resize(self, slots: cython.Py_ssize_t) -> None:
        fresh = cython.cast(SlotPtr, calloc(slots, 8))
        if not fresh:
            raise MemoryError
        prefer_huge_pages(fresh, 8 * slots)
        old: cython.Py_ssize_t
        for old in range(self.mask + 1):
            if self.slots[old]:
                index: cython.Py_ssize_t = (self.slots[old] >> 32) & (slots - 1)
                while fresh[index]:
                    index = (index + 1) & (slots - 1)
                fresh[index] = self.slots[old]
        free(self.slots)
        self.slots, self.mask = fresh, slots - 1

    def bytes_used(self) -> cython.Py_ssize_t:
        """What its entries need, with the three slots that each has on average."""
        used: cython.Py_ssize_t = self.arena.size + 24 * self.count
        return used
