# cython: auto_pickle=False, cdivision=True
"""One partition's part of a pooled window: its pairs in a ring, oldest first."""

from collections.abc import Sequence

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.part import BLOCK
from cython.cimports.worker.core.windows.edits import EditPtr, EditWriter, Pair, PairPtr
from cython.cimports.worker.core.windows.minimum import SlidingMinimum


@cython.cclass
class Part:
    """`pairs_seen` is the partition's own count, by which its corrections name a pair. That can
    skip or start again, so the journal numbers pairs by `entered`, the count of those pushed here.
    The two have run in step since `unbroken_from`. Pairs from `round_from` on have been written in
    the journal's current round.
    """

    def __init__(self, partition: int, time_ms: int) -> None:
        self.partition, self.time_ms = partition, time_ms
        self.pairs_seen = self.entered = self.unbroken_from = self.saved = self.round_from = 0
        self.size = self.capacity = self.start = 0
        self.is_in_heap = False
        self.corrected = ByteVector()  # since the last `write`
        # The predictions' times: the extremes of each whole block of pairs, and of the rest.
        self.earliest, self.latest = SlidingMinimum(), SlidingMinimum()  # the latter negated
        self.block_first_ms, self.block_last_ms = INT64_MAX, -1

    @cython.cfunc
    @cython.exceptval(check=False)
    def at(self, age: cython.Py_ssize_t) -> PairPtr:
        """The pair that has this many before it."""
        slot: cython.Py_ssize_t = self.start + age
        return self.ring + (slot - self.capacity if slot >= self.capacity else slot)

    @cython.cfunc
    def push(self, pair: PairPtr) -> None:
        if self.size == self.capacity:
            self._resize(self.size + self.size // 4 + 8)
        self.at(self.size)[0] = pair[0]
        self._note_scored(self.entered, pair)
        self.size += 1
        self.entered += 1

    @cython.cfunc
    def drop_oldest(self) -> None:
        self.start = self.at(1) - self.ring
        self.size -= 1
        if self.capacity > 3 * self.size + 64:
            self._resize(self.size + self.size // 4 + 8)

    @cython.cfunc
    @cython.exceptval(check=False)
    def find(self, index: int64_t) -> PairPtr:
        """The pair that the partition knows by this index, or NULL."""
        back: int64_t = self.pairs_seen - index
        if 0 < back <= min(self.size, self.entered - self.unbroken_from):
            return self.at(self.size - back)
        return cython.NULL

    @cython.cfunc
    def relabel(self, index: int64_t) -> None:
        """Give the other label to a pair that `find` finds."""
        self.find(index).tag ^= 1
        self.corrected.append(self.entered - (self.pairs_seen - index))

    @cython.cfunc
    def scored_span(self) -> object:
        """The least and greatest prediction time of its pairs, of which it must have some."""
        first: int64_t = self.entered - self.size
        block: int64_t = first // BLOCK + 1
        earliest: int64_t = INT64_MAX
        latest: int64_t = -1
        age: cython.Py_ssize_t
        for age in range(min(self.size, block * BLOCK - first)):
            scored_ms: int64_t = (self.at(age).tag >> 8) - 1
            earliest, latest = min(earliest, scored_ms), max(latest, scored_ms)
        if self.entered >= block * BLOCK:
            earliest, latest = min(earliest, self.block_first_ms), max(latest, self.block_last_ms)
        if self.entered >= (block + 1) * BLOCK:
            earliest = min(earliest, self.earliest.since(block))
            latest = max(latest, -self.latest.since(block))
        return earliest, latest

    @cython.cfunc
    def write_changes(self, writer: EditWriter) -> None:
        """Write what has changed since the last call."""
        oldest: int64_t = self.entered - self.size
        first: int64_t = max(oldest, self.saved)
        corrections: cython.Py_ssize_t = self.corrected.size // 8
        if first < self.entered or corrections:
            slot: int64_t = self._write(writer, first, self.entered)
            each: cython.Py_ssize_t
            for each in range(corrections):
                number: int64_t = cython.cast(cython.p_longlong, self.corrected.data)[each]
                if oldest <= number < first:
                    writer.correct(slot, number, self.at(number - oldest).tag & 1, self.time_ms)
        self.saved, self.corrected.size = self.entered, 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def outliving(self) -> int64_t:
        """How many of its pairs were last written in an earlier round."""
        return max(0, self.round_from - (self.entered - self.size))

    @cython.cfunc
    def write_outliving(self, writer: EditWriter) -> None:
        if self.outliving():
            self._write(writer, self.entered - self.size, self.round_from)
            self.round_from = 0

    @cython.cfunc
    def _write(self, writer: EditWriter, first: int64_t, end: int64_t) -> int64_t:
        slot: int64_t = writer.open_slot(b"%d" % self.partition, first)
        number: int64_t
        for number in range(first, end):
            writer.add(slot, self.at(number - (self.entered - self.size)))
        return slot

    def header(self) -> list[int]:
        counts = [self.pairs_seen, self.entered, self.unbroken_from, self.round_from, self.size]
        return [self.partition, self.time_ms, *counts]

    def begin_restore(self, counts: Sequence[int], most_pairs: int) -> None:
        """Make room for the pairs of a `header`. `put_back` each edit, then `finish_restore`."""
        self.pairs_seen, self.entered, self.unbroken_from, self.round_from, size = counts
        fits = size <= min(self.entered, most_pairs) and self.round_from <= self.entered
        if not (fits and 0 <= min(counts) <= max(counts) < 2**60):
            raise ValueError("some of a pooled window's pairs are missing")
        self._resize(size + 1)
        self.size, self.saved = size, self.entered
        age: cython.Py_ssize_t
        for age in range(self.size):
            self.ring[age].weight = -1

    @cython.cfunc
    def put_back(self, edit: EditPtr) -> None:
        age: int64_t = edit.index - (self.entered - self.size)
        if 0 <= age < self.size and edit.is_correction:
            self.ring[age].tag = self.ring[age].tag & ~1 | edit.pair.tag
        elif 0 <= age < self.size:
            self.ring[age] = edit.pair

    def finish_restore(self) -> None:
        age: cython.Py_ssize_t
        for age in range(self.size):
            if self.ring[age].weight < 0:
                raise ValueError("some of a pooled window's pairs are missing")
            self._note_scored(self.entered - self.size + age, self.ring + age)

    @cython.cfunc
    def _note_scored(self, number: int64_t, pair: PairPtr) -> None:
        self.block_first_ms = min(self.block_first_ms, (pair.tag >> 8) - 1)
        self.block_last_ms = max(self.block_last_ms, (pair.tag >> 8) - 1)
        if number % BLOCK == BLOCK - 1:
            self.earliest.add(number // BLOCK, self.block_first_ms)
            self.latest.add(number // BLOCK, -self.block_last_ms)
            self.earliest.since((self.entered - self.size) // BLOCK)
            self.latest.since((self.entered - self.size) // BLOCK)
            self.block_first_ms, self.block_last_ms = INT64_MAX, -1

    @cython.cfunc
    def _resize(self, capacity: cython.Py_ssize_t) -> None:
        memory = bytearray(capacity * cython.sizeof(Pair))
        ring = cython.cast(PairPtr, cython.cast(cython.p_char, memory))
        age: cython.Py_ssize_t
        for age in range(self.size):
            ring[age] = self.at(age)[0]
        self.memory, self.ring, self.capacity, self.start = memory, ring, capacity, 0
