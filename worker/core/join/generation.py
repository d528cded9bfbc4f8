# cython: auto_pickle=False, cdivision=True
"""A generation of the join table: a hash table that only grows, and is then thrown away whole.

Entries lie end to end in one arena. A slot holds an entry's hash in its high half, and in its
low half the entry's place in the arena, in words of 8 bytes; zero is an empty slot. That limits
an arena to 32 GiB. A dict of bytes would take twice the memory, and time to free.
"""

import cython
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr, ByteVector, prefer_huge_pages, prefetch_line
from cython.cimports.worker.core.ids import Digest, are_same, hash_of
from cython.cimports.worker.core.join.entry import UNLABELLED, Entry, EntryPtr
from cython.cimports.worker.core.join.generation import SlotPtr, entry_in, prefetch_whole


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
        index: cython.Py_ssize_t = _home(hash, self.mask)
        while self.slots[index]:
            slot: uint64_t = self.slots[index]
            if slot >> 32 == hash and are_same(entry_in(self.arena, slot).id, id):
                break
            index = (index + 1) & self.mask
        return self.slots + index

    def prefetch_slot(self, hash: uint32_t) -> None:
        prefetch_line(self.slots + _home(hash, self.mask))

    def slot_with(self, hash: uint32_t) -> uint64_t:
        """The first slot that has this hash, or 0. It reads no entry."""
        index: cython.Py_ssize_t = _home(hash, self.mask)
        while self.slots[index] and self.slots[index] >> 32 != hash:
            index = (index + 1) & self.mask
        slot: uint64_t = self.slots[index]
        return slot

    def prefetch_entry(self, hash: uint32_t) -> cython.bint:
        """False if no entry has this hash."""
        slot: uint64_t = self.slot_with(hash)
        if slot:
            prefetch_whole(entry_in(self.arena, slot), self.arena.size, self.count)
        is_held: cython.bint = slot != 0
        return is_held

    def find(self, id: Digest) -> EntryPtr:
        """The entry of this ID, or NULL. O(1) expected."""
        slot: uint64_t = self.slot_for(id)[0]
        return entry_in(self.arena, slot) if slot else cython.NULL

    def allocate(self, slot: SlotPtr, id: Digest, size: cython.Py_ssize_t) -> EntryPtr:
        """Give the `slot_for` this ID a new entry of `size` bytes, blank up to its predictions."""
        words: uint64_t = self.arena.size // 8
        if words >> 32:
            raise MemoryError("the join table's memory tier has passed 32 GiB")
        entry = cython.cast(EntryPtr, self.arena.extend(size))
        entry[0] = Entry(id, 0, 0, size, UNLABELLED, False)
        self.count += slot[0] == 0
        slot[0] = cython.cast(uint64_t, hash_of(id)) << 32 | words
        if 2 * self.count > self.mask:
            self.resize(2 * (self.mask + 1))
        return entry

    def copy_in(self, slot: SlotPtr, entry: EntryPtr) -> EntryPtr:
        """Likewise, a copy of an entry from elsewhere."""
        copy: EntryPtr = self.allocate(slot, entry.id, entry.size)
        memcpy(copy, entry, entry.size)
        copy.changed = False
        return copy

    def offer(self, entry: EntryPtr) -> None:
        """Copy it in, unless its ID has an entry here, which is then the later one."""
        slot = self.slot_for(entry.id)
        if not slot[0]:
            self.copy_in(slot, entry)

    def overwrite(self, entries: ByteVector) -> None:
        """Copy each in, and in the place of the one before where it fits."""
        place: cython.Py_ssize_t = 0
        while place < entries.size:
            entry = cython.cast(EntryPtr, entries.data + place)
            slot = self.slot_for(entry.id)
            if slot[0] and entry_in(self.arena, slot[0]).size == entry.size:
                memcpy(entry_in(self.arena, slot[0]), entry, entry.size)
            else:
                self.copy_in(slot, entry)
            place += entry.size

    def used_slots(self) -> ByteVector:
        """The slots that are in use, nearly sorted."""
        used: ByteVector = ByteVector()
        out: SlotPtr = cython.cast(SlotPtr, used.extend(8 * self.count + 8))
        index: cython.Py_ssize_t
        for index in range(self.mask + 1):
            out[0] = self.slots[index]
            out += out[0] != 0
        used.size -= 8  # where an empty one may have been written
        return used

    def reserve(self, size: cython.Py_ssize_t, entries: int) -> None:
        """Make room in an empty one for this much. Growing would copy it time and again."""
        self.resize(max(256, 1 << (2 * entries).bit_length()))
        self.arena.extend(size * 5 // 8)  # which takes twice that
        self.arena.size = 8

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
                index: cython.Py_ssize_t = _home(self.slots[old] >> 32, slots - 1)
                while fresh[index]:
                    index = (index + 1) & (slots - 1)
                fresh[index] = self.slots[old]
        free(self.slots)
        self.slots, self.mask = fresh, slots - 1

    def bytes_used(self) -> cython.Py_ssize_t:
        """What its entries need, with the three slots that each has on average."""
        used: cython.Py_ssize_t = self.arena.size + 24 * self.count
        return used


@cython.cfunc
@cython.exceptval(check=False)
def _home(hash: uint64_t, mask: uint64_t) -> cython.Py_ssize_t:
    """By the hash's high bits, so that the slots are nearly in a sorted run's order."""
    index: cython.Py_ssize_t = hash * (mask + 1) >> 32
    return index
