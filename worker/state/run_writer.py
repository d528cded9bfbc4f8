# cython: auto_pickle=False, cdivision=True
"""Write a sorted run, whose layout is in `run.py`, from a spill or from the runs of a merge."""

from typing import Final

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import int64_t, uint32_t, uint64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import AHEAD, ByteVector
from cython.cimports.worker.core.ids import are_same, hash_of
from cython.cimports.worker.core.join.codec import EntryEncoder
from cython.cimports.worker.core.join.entry import EntryPtr, forget_expired, is_empty
from cython.cimports.worker.core.join.generation import (
    Generation,
    SlotPtr,
    entry_in,
    prefetch_whole,
)
from cython.cimports.worker.state.bloom import BloomFilter
from xxhash import xxh3_64_intdigest

from worker.core.framing import frame, pack
from worker.state.bloom import empty_filter

_BLOCK_ENTRIES: Final = 12


class Slice:
    """Entries on their way into a run, in an arena with slots as a `Generation` has them.

    It starts with a generation's, or with none. Of an ID's entries, the first in the arena counts.
    """

    def __init__(self, generation: Generation | None = None) -> None:
        self.arena = ByteVector() if generation is None else generation.arena
        self.slots = ByteVector() if generation is None else generation.used_slots()

    def __len__(self) -> int:
        return int(self.slots.size >> 3)

    def append(self, entry: EntryPtr) -> None:
        self.slots.append(cython.cast(uint64_t, hash_of(entry.id)) << 32 | self.arena.size >> 3)
        memcpy(self.arena.extend(entry.size), entry, entry.size)


@cython.final
@cython.cclass
class RunWriter:
    """The writer of one sorted run. Its owner puts the bytes that it returns in a file, in order.

    It takes at most `expected` entries, in slices whose hashes rise from one to the next.
    """

    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")
    footer_start = cython.declare(cython.Py_ssize_t, visibility="readonly")
    _blocks: uint64_t
    _encoder: EntryEncoder
    _bloom: BloomFilter
    _index: ByteVector  # for each block so far, its size and its checksum

    def __init__(self, expected: int) -> None:
        self.entries = self.footer_start = 0
        self._blocks = expected // _BLOCK_ENTRIES + 1
        self._encoder = EntryEncoder(True)
        self._bloom = empty_filter(expected)
        self._index = ByteVector()

    def add(
        self, entries: Slice, prediction_cutoff_ms: int64_t, label_cutoff_ms: int64_t
    ) -> list[bytes]:
        """Empty the slice, keep what has not expired, and return the blocks that are now whole."""
        blocks: list[bytes] = []
        arena: ByteVector = entries.arena
        count: cython.Py_ssize_t = len(entries)
        unsorted = np.frombuffer(entries.slots.drain(), np.uint64)
        by_hash: bytes = np.sort(unsorted, kind="stable").tobytes()  # which uses their order
        slots = cython.cast(SlotPtr, PyBytes_AS_STRING(by_hash))
        index: cython.Py_ssize_t
        for index in range(count):
            prefetch_whole(entry_in(arena, slots[min(index + AHEAD, count - 1)]), arena.size, count)
            entry: EntryPtr = entry_in(arena, slots[index])
            forget_expired(entry, prediction_cutoff_ms, label_cutoff_ms)
            if not (is_empty(entry) or _is_replaced(arena, slots, index)):
                self._end_blocks(hash_of(entry.id) * self._blocks >> 32, blocks)
                self._encoder.add(entry)
                self._bloom.add(entry.id)
                self.entries += 1
        return blocks

    def finish(self) -> list[bytes]:
        """The last blocks, and the footer."""
        blocks: list[bytes] = []
        self._end_blocks(self._blocks, blocks)
        parts = [self._index.drain(), bytes(self._bloom.data), self._encoder.dictionary()]
        return [*blocks, frame(pack(parts))]

    @cython.cfunc
    def _end_blocks(self, before: cython.Py_ssize_t, blocks: list[bytes]) -> None:
        while self._index.size >> 3 < before:
            block: bytes = self._encoder.block()
            blocks.append(block)
            self.footer_start += len(block)
            index = cython.cast(cython.p_uint, self._index.extend(8))
            index[0], index[1] = len(block), checksum_of(block)


@cython.cfunc
@cython.exceptval(check=False)
def _is_replaced(arena: ByteVector, slots: SlotPtr, index: cython.Py_ssize_t) -> cython.bint:
    """Whether one of the sorted slots before this one has the same ID."""
    before: cython.Py_ssize_t = index - 1
    while before >= 0 and slots[before] >> 32 == slots[index] >> 32:
        if are_same(entry_in(arena, slots[before]).id, entry_in(arena, slots[index]).id):
            return True
        before -= 1
    return False


def checksum_of(block: bytes) -> uint32_t:
    wide: uint64_t = xxh3_64_intdigest(block)
    return cython.cast(uint32_t, wide)
