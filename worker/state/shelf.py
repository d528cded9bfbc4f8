# cython: auto_pickle=False, cdivision=True
"""A shelf: a temporary file of join-table entries, in the order in which they came.

A file's labels mostly follow its predictions' order, so many of them share one read. In a sorted
run each would need its own. The price is an index in memory, of six bytes an entry: a hash table
whose slots hold a few bits of a digest, and under those the number of its block, from 1.
"""

import os
import tempfile
from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import int64_t, uint32_t, uint64_t
from cython.cimports.libc.string import memset
from cython.cimports.worker.core.buffer import AHEAD, ByteVector, prefetch_line
from cython.cimports.worker.core.ids import Digest, DigestPtr, append_digest, are_same, hash_of
from cython.cimports.worker.core.join.codec import EntryDecoder, EntryEncoder
from cython.cimports.worker.core.join.entry import EntryPtr, forget_expired, is_empty
from cython.cimports.worker.core.join.generation import Generation, SlotPtr, entry_in

_BLOCK_ENTRIES = cython.declare(cython.Py_ssize_t, 16)
_NEAR_BLOCKS = cython.declare(uint32_t, 8)  # to read those between costs less than another call


@cython.final
@cython.cclass
class Shelf:
    """A file with room for `capacity` entries. Of those with one ID, the last counts."""

    _file: Any
    _most_blocks: cython.Py_ssize_t
    _block_mask: uint32_t
    _slots: cython.p_uint
    _slot_count: uint64_t
    _index: ByteVector  # the memory of the slots
    _ends: ByteVector  # of each block in the file, after a 0
    _encoder: EntryEncoder
    _decoder: EntryDecoder

    def __init__(self, capacity: int) -> None:
        most_blocks = capacity // _BLOCK_ENTRIES + 1
        self._most_blocks, self._block_mask = most_blocks, 2 ** most_blocks.bit_length() - 1
        self._slot_count = most_blocks * _BLOCK_ENTRIES * 4 // 3
        self._index, self._ends = ByteVector(), ByteVector()
        self._slots = cython.cast(cython.p_uint, self._index.extend(4 * self._slot_count))
        memset(self._slots, 0, 4 * self._slot_count)
        self._ends.append(0)
        self._encoder = EntryEncoder(False)
        self._file = tempfile.TemporaryFile(buffering=2**18)  # noqa: SIM115

    def __len__(self) -> int:
        """The capacity that is used."""
        return int((self._next_block() - 1) * _BLOCK_ENTRIES)

    def has_room_for(self, entries: int) -> bool:
        return bool(len(self) + entries <= self._most_blocks * _BLOCK_ENTRIES)

    def close(self) -> None:
        self._file.close()

    def add(
        self, generation: Generation, prediction_cutoff_ms: int64_t, label_cutoff_ms: int64_t
    ) -> None:
        """Write the entries that have not expired."""
        if not self.has_room_for(generation.count):
            raise ValueError("a shelf is full")
        slots = np.frombuffer(generation.used_slots().drain(), np.uint64)
        in_order: bytes = np.sort(slots.astype(np.uint32)).tobytes()
        places = cython.cast(cython.p_uint, PyBytes_AS_STRING(in_order))
        in_block: cython.Py_ssize_t = 0
        index: cython.Py_ssize_t
        for index in range(generation.count):
            ahead: cython.Py_ssize_t = min(index + AHEAD, generation.count - 1)
            entry: EntryPtr = entry_in(generation.arena, places[ahead])
            prefetch_line(self._slots + self._home_of(entry.id))
            entry = entry_in(generation.arena, places[index])
            forget_expired(entry, prediction_cutoff_ms, label_cutoff_ms)
            if not is_empty(entry):
                self._encoder.add(entry)
                self._note(entry.id)
                in_block += 1
            if in_block == _BLOCK_ENTRIES or (in_block and index == generation.count - 1):
                written: int64_t = self._file.write(self._encoder.block())
                self._ends.append(self._end_of(self._next_block() - 1) + written)
                in_block = 0
        self._file.flush()
        self._decoder = EntryDecoder(self._encoder.dictionary(), False)

    def fetch(self, digests: bytes, generation: Generation) -> bytes:
        """Offer the generation these IDs' entries. Returns the IDs that it does not have.

        A search is a block's number in the high half of a word, and an index in `digests`.
        """
        ids = cython.cast(DigestPtr, PyBytes_AS_STRING(digests))
        missing: ByteVector = ByteVector()
        searches: ByteVector = ByteVector()
        count: cython.Py_ssize_t = len(digests) // cython.sizeof(Digest)
        index: cython.Py_ssize_t
        for index in range(count):
            prefetch_line(self._slots + self._home_of(ids[min(index + AHEAD, count - 1)]))
            self._plan(ids, index, self._next_block(), searches, missing)
        while searches.size:
            failed: ByteVector = self._search(searches.drain(), ids, generation)
            for index in range(failed.size >> 3):
                search: uint64_t = cython.cast(SlotPtr, failed.data)[index]
                self._plan(ids, cython.cast(uint32_t, search), search >> 32, searches, missing)
        drained: bytes = missing.drain()
        return drained

    @cython.cfunc
    def _plan(
        self,
        ids: DigestPtr,
        index: uint32_t,
        before: uint32_t,
        searches: ByteVector,
        missing: ByteVector,
    ) -> None:
        """Add a search in the last block before this one that may have the ID, if any may."""
        mark: uint32_t = self._mark_of(ids[index])
        latest: uint64_t = 0
        at: uint64_t = self._home_of(ids[index])
        while self._slots[at]:
            block: uint32_t = self._slots[at] ^ mark  # too high if the marks differ
            if block < before:
                latest = max(latest, block)
            at = at + 1 if at + 1 < self._slot_count else 0
        if latest:
            searches.append(latest << 32 | index)
        else:
            append_digest(missing, ids[index])

    @cython.cfunc
    def _search(self, unsorted: bytes, ids: DigestPtr, generation: Generation) -> ByteVector:
        """Returns the searches that fail."""
        by_block: bytes = np.sort(np.frombuffer(unsorted, np.uint64)).tobytes()
        searches = cython.cast(SlotPtr, PyBytes_AS_STRING(by_block))
        count: cython.Py_ssize_t = len(by_block) >> 3
        failed: ByteVector = ByteVector()
        descriptor, data = self._file.fileno(), b""
        data_start: int64_t = 0
        read_until: cython.Py_ssize_t = 0  # the first search whose block is not in `data`
        open_block: uint32_t = 0
        index: cython.Py_ssize_t
        for index in range(count):
            block: uint32_t = searches[index] >> 32
            if index == read_until:
                last: uint32_t = block
                while read_until < count and searches[read_until] >> 32 <= last + _NEAR_BLOCKS:
                    last = searches[read_until] >> 32
                    read_until += 1
                data_start = self._end_of(block - 1)
                data = os.pread(descriptor, self._end_of(last) - data_start, data_start)
            id: Digest = ids[cython.cast(uint32_t, searches[min(index + AHEAD, count - 1)])]
            generation.prefetch_slot(hash_of(id))
            id = ids[cython.cast(uint32_t, searches[index])]
            entry: EntryPtr = self._read_on_to(id) if block == open_block else cython.NULL
            if not entry:
                start: int64_t = self._end_of(block - 1) - data_start
                self._decoder.open(data[start : self._end_of(block) - data_start])
                entry, open_block = self._read_on_to(id), block
            if entry:
                generation.offer(entry)
            else:
                failed.append(searches[index])
        return failed

    @cython.cfunc
    def _read_on_to(self, id: Digest) -> EntryPtr:
        """NULL if the rest of the open block lacks it."""
        entry: EntryPtr = self._decoder.next()
        while entry and not are_same(entry.id, id):
            entry = self._decoder.next()
        return entry

    @cython.cfunc
    def _note(self, id: Digest) -> None:
        """That it is in the block being written."""
        at: uint64_t = self._home_of(id)
        while self._slots[at]:
            at = at + 1 if at + 1 < self._slot_count else 0
        self._slots[at] = self._mark_of(id) | self._next_block()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _home_of(self, id: Digest) -> uint64_t:
        home: uint64_t = hash_of(id) * self._slot_count >> 32
        return home

    @cython.cfunc
    @cython.exceptval(check=False)
    def _mark_of(self, id: Digest) -> uint32_t:
        mark: uint32_t = cython.cast(uint32_t, id.high) & ~self._block_mask
        return mark

    @cython.cfunc
    @cython.exceptval(check=False)
    def _next_block(self) -> uint32_t:
        block: uint32_t = self._ends.size >> 3
        return block

    @cython.cfunc
    @cython.exceptval(check=False)
    def _end_of(self, block: uint32_t) -> int64_t:
        end: int64_t = cython.cast(cython.p_longlong, self._ends.data)[block]
        return end
