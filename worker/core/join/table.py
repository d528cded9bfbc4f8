# cython: auto_pickle=False, cdivision=True
"""The join table's memory tier: entries by ID, in front of a cold store.

    young   entries used since the last spill; every change is made here
    old     the generation before, kept because labels mostly follow recent predictions
    cold    everything that was ever spilled

A prediction and a label that meet between two spills cost the cold store one write, not two.
"""

import cython
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import BytePtr, ByteVector, return_free_memory
from cython.cimports.worker.core.ids import Digest, DigestPtr, hash_of
from cython.cimports.worker.core.join.codec import EntryDecoder, EntryEncoder
from cython.cimports.worker.core.join.entry import Entry, EntryPtr
from cython.cimports.worker.core.join.generation import Generation

from worker.core.framing import pack, unpack
from worker.core.join.cold import ColdStore

_BATCH_BYTES = cython.declare(cython.Py_ssize_t, 4096)


class Table:
    """The join's entries by ID. `prefetch` a batch of IDs, and then `find` or `open` each."""

    def __init__(self, cold: ColdStore | None) -> None:
        self.young = Generation()
        self.old = Generation()
        self.changed_places = ByteVector()
        self.cold = cold

    def prefetch(self, digests: ByteVector) -> None:
        """Get these IDs' entries into the processor's cache, from the cold store if need be.

        Each loop asks for all that the next will read, so the waits for memory overlap.
        """
        ids = cython.cast(DigestPtr, digests.data)
        count: cython.Py_ssize_t = digests.size // cython.sizeof(Digest)
        index: cython.Py_ssize_t
        for index in range(count):
            self.young.prefetch_slot(hash_of(ids[index]))
            self.old.prefetch_slot(hash_of(ids[index]))
        for index in range(count):
            if not self.young.prefetch_entry(hash_of(ids[index])):
                self.old.prefetch_entry(hash_of(ids[index]))
        missing: ByteVector = ByteVector()
        for index in range(count):
            if not self.find(ids[index]):
                cython.cast(DigestPtr, missing.extend(cython.sizeof(Digest)))[0] = ids[index]
        if self.cold is not None and missing.size:
            self.cold.fetch(missing.drain(), self.young)

    def find(self, id: Digest) -> EntryPtr:
        """The entry of this ID, or NULL. It is not for changing."""
        entry: EntryPtr = self.young.find(id)
        return entry if entry else self.old.find(id)

    def open(self, id: Digest) -> EntryPtr:
        """The entry of this ID, blank if it is new. The pointer lasts until the next `open`."""
        entry: EntryPtr = self.young.find(id)
        if entry:
            return entry
        entry = self.old.find(id)
        return self.young.copy_in(entry) if entry else self.young.allocate(id, cython.sizeof(Entry))

    def touch(self, entry: EntryPtr) -> None:
        """Have this entry journalled at the next commit."""
        if not entry.changed:
            entry.changed = True
            self.changed_places.append(cython.cast(BytePtr, entry) - self.young.arena.data)

    def bytes_used(self) -> int:
        """The memory of both generations."""
        return int(self.young.bytes_used() + self.old.bytes_used())

    def bytes_unspilled(self) -> int:
        return int(self.young.bytes_used())

    def changes(self) -> bytes:
        """The entries touched since the last call; empty if there are none. O(their size)."""
        if not self.changed_places.size:
            return b""
        encoder: EntryEncoder = EntryEncoder(False)
        places = cython.cast(cython.p_longlong, self.changed_places.data)
        index: cython.Py_ssize_t
        for index in range(self.changed_places.size >> 3):
            entry = cython.cast(EntryPtr, self.young.arena.data + places[index])
            if entry.changed:
                entry.changed = False
                encoder.add(entry)
        self.changed_places.size = 0
        return pack([encoder.block(), encoder.dictionary()])

    def forget_changes(self) -> None:
        """For a table that has no journal: its entries then stay marked, and are not listed."""
        self.changed_places.size = 0

    def apply(self, changes: bytes) -> int:
        """Take in what `changes` gave, and count the entries. Applying it twice does no harm."""
        block, dictionary = unpack(changes)
        decoder: EntryDecoder = EntryDecoder(dictionary, False)
        decoder.open(block)
        count: cython.Py_ssize_t = 0
        batch: ByteVector = ByteVector()  # whose slots are on their way into the cache
        entry: EntryPtr = decoder.next()
        while entry:
            self.young.prefetch_slot(hash_of(entry.id))
            memcpy(batch.extend(entry.size), entry, entry.size)
            count += 1
            entry = decoder.next()
            if not entry or batch.size > _BATCH_BYTES:
                self.young.overwrite(batch)
                batch.size = 0
        return count

    def spill(self) -> Generation:
        """Let the young generation grow old, and return it for the cold store to keep.

        There must be no `changes` left to collect. The one before gives the next its memory, unless
        that is far more than is needed now.
        """
        self.old, self.young = self.young, self.old
        if self.young.arena.capacity < 3 * self.old.arena.size:
            self.young.clear()
        else:
            self.young = Generation()
            self.young.reserve(self.old.arena.size, len(self.old))
        return_free_memory()  # or each thread that restores keeps the most that it ever had
        return self.old
