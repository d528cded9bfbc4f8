# cython: auto_pickle=False, cdivision=True
"""The join table's memory tier: entries by ID, in front of a cold store.

    young   entries used since the last spill; every change is made here
    old     the generation before, kept because labels mostly follow recent predictions
    cold    everything that was ever spilled

A prediction and a label that meet between two spills cost the cold store one write, not two.
"""

import cython
from cython.cimports.libc.stdint import uint32_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import AHEAD, BytePtr, ByteVector, return_free_memory
from cython.cimports.worker.core.ids import Digest, DigestPtr, append_digest, count_of, hash_of
from cython.cimports.worker.core.join.codec import EntryDecoder, EntryEncoder
from cython.cimports.worker.core.join.entry import Entry, EntryPtr
from cython.cimports.worker.core.join.generation import Generation, entry_in

from worker.core.framing import pack, unpack
from worker.core.join.cold import ColdStore, Lookup

_BATCH_BYTES = cython.declare(cython.Py_ssize_t, 4096)


class Request:
    """Some IDs whose entries a table is getting ready."""

    def __init__(self) -> None:
        self.asked, self.held = ByteVector(), ByteVector()
        self.lookup: Lookup | None = None


class Table:
    """The join's entries by ID. `ask` for some and `receive` them; then `find` or `open` each."""

    def __init__(self, cold: ColdStore | None) -> None:
        self.young = Generation()
        self.old = Generation()
        self.changed_places = ByteVector()
        self.cold = cold

    def ask(self, digests: ByteVector) -> Request:
        """Set the cold store looking for those of these IDs whose hashes are not in memory."""
        request: Request = Request()
        ids = cython.cast(DigestPtr, digests.data)
        count: cython.Py_ssize_t = count_of(digests)
        index: cython.Py_ssize_t
        for index in range(count):
            self.prefetch(ids[min(index + AHEAD, count - 1)])
            hash: uint32_t = hash_of(ids[index])
            is_held: cython.bint = (self.young.slot_with(hash) or self.old.slot_with(hash)) > 0
            append_digest(request.held if is_held else request.asked, ids[index])
        request.lookup = self.look_up(request.asked)
        return request

    def receive(self, request: Request) -> None:
        """Get its entries into the processor's cache. Other IDs may have been opened meanwhile."""
        if request.lookup is not None:
            request.lookup(self.young)
        mistaken: ByteVector = ByteVector()  # another ID has the same hash
        ids = cython.cast(DigestPtr, request.held.data)
        count: cython.Py_ssize_t = count_of(request.held)
        index: cython.Py_ssize_t
        for index in range(count):
            self.prefetch(ids[min(index + 2 * AHEAD, count - 1)])
            hash: uint32_t = hash_of(ids[min(index + AHEAD, count - 1)])
            if not self.young.prefetch_entry(hash):
                self.old.prefetch_entry(hash)
            if not self.find(ids[index]):
                append_digest(mistaken, ids[index])
        if lookup := self.look_up(mistaken):
            lookup(self.young)

    def prefetch(self, id: Digest) -> None:
        self.young.prefetch_slot(hash_of(id))
        self.old.prefetch_slot(hash_of(id))

    def look_up(self, digests: ByteVector) -> Lookup | None:
        if self.cold is None or not digests.size:
            return None
        return self.cold.look_up(digests.data[: digests.size])

    def find(self, id: Digest) -> EntryPtr:
        """The entry of this ID, or NULL. It is not for changing."""
        entry: EntryPtr = self.young.find(id)
        return entry if entry else self.old.find(id)

    def open(self, id: Digest) -> EntryPtr:
        """The entry of this ID, blank if it is new. The pointer lasts until the next `open`."""
        slot = self.young.slot_for(id)
        if slot[0]:
            return entry_in(self.young.arena, slot[0])
        entry: EntryPtr = self.old.find(id)
        if entry:
            return self.young.copy_in(slot, entry)
        return self.young.allocate(slot, id, cython.sizeof(Entry))

    def touch(self, entry: EntryPtr) -> None:
        """Have this entry journalled at the next commit."""
        if not entry.changed:
            entry.changed = True
            self.changed_places.append(cython.cast(BytePtr, entry) - self.young.arena.data)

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
