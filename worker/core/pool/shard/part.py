# cython: auto_pickle=False, cdivision=True
"""One partition's part of a pooled window: its pairs in a ring, oldest first."""

from collections.abc import Sequence

import cython
from cython.cimports.auc_engine.aging import Aging, weight_at
from cython.cimports.auc_engine.bits import key_of, score_of
from cython.cimports.auc_engine.ring import Ring, slot_of
from cython.cimports.libc.stdint import INT64_MAX, int32_t, int64_t, uint32_t, uint64_t
from cython.cimports.libc.string import memcpy, memmove
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.part import BLOCK
from cython.cimports.worker.core.pool.shard.rows import RowPtr, Rows
from cython.cimports.worker.core.windows.edits import EditPtr, EditWriter, Pair, PairPtr
from cython.cimports.worker.core.windows.minimum import SlidingSpan, Span, joint


class Part:
    """One partition's pairs in a pooled window.

    `pairs_seen` is the partition's own count, by which its corrections name a pair. That can
    skip or start again, so the journal numbers pairs by `entered`, the count of those pushed here.
    The two have run in step since `unbroken_from`. Pairs from `round_from` on have been written in
    the journal's current round.
    """

    def __init__(self, partition: int, width: int) -> None:
        self.partition, self.time_ms, self.width = partition, 0, width
        self.scores, self.spent = (
            ByteVector(),
            0,
        )  # each pair's by class, after those that have left
        self.pairs_seen = self.entered = self.unbroken_from = self.saved = self.round_from = 0
        self.ring = Ring(True, True)  # stamped with its predictions' times
        self.is_in_heap = False
        self.corrected = ByteVector()  # since the last `write`
        # The predictions' times: the extremes of each whole block of pairs, and of the rest.
        self.blocks, self.open_block = SlidingSpan(), Span(INT64_MAX, -1)

    def at(self, age: cython.Py_ssize_t) -> Pair:
        """The pair that has this many before it."""
        ring, slot = self.ring, slot_of(self.ring, age)
        weight: cython.double = ring.weights[slot] if ring.weights else 1
        time_ms = cython.cast(int64_t, ring.times[slot])
        score: cython.double = score_of(ring.keys[slot])
        tag: uint64_t = ring.tags[slot] if ring.tags else 0
        label: cython.int = ring.labels[slot]
        scores: cython.p_double = self._scores(age)
        return Pair(
            score, weight, time_ms, label, self.width, ring.stamps[slot], tag >> 32, tag, scores
        )

    def _scores(self, age: cython.Py_ssize_t) -> cython.p_double:
        if not self.width:
            return cython.NULL
        return cython.cast(cython.p_double, self.scores.data + 8 * self.width * (self.spent + age))

    def _put(self, age: cython.Py_ssize_t, pair: PairPtr) -> None:
        if pair.weight != 1 and not self.ring.weights:
            self.ring.keep_weights()
        tag: uint64_t = cython.cast(uint64_t, pair.user) << 32 | pair.serial
        if tag and not self.ring.tags:
            self.ring.keep_tags()
        slot: cython.Py_ssize_t = slot_of(self.ring, age)
        self.ring.keys[slot], self.ring.labels[slot] = key_of(pair.score), pair.label
        self.ring.times[slot], self.ring.stamps[slot] = pair.time_ms, pair.scored_ms
        if self.ring.weights:
            self.ring.weights[slot] = pair.weight
        if self.ring.tags:
            self.ring.tags[slot] = tag
        if self.width:
            memcpy(self._scores(age), pair.scores, 8 * self.width)

    def push(self, pair: PairPtr) -> None:
        if self.ring.size == self.ring.capacity:
            self.ring.resize(self.ring.size * 5 // 4 + 8)
        if self.width:
            self.scores.extend(8 * self.width)
        self._put(self.ring.size, pair)
        self._note_scored(self.entered, pair.scored_ms)
        self.ring.size += 1
        self.entered += 1

    def drop_oldest(self) -> None:
        self.ring.start = slot_of(self.ring, 1)
        self.ring.size -= 1
        self.spent += 1
        if self.width and 4 * self.spent > self.ring.size:
            self.scores.size = 8 * self.width * self.ring.size
            memmove(self.scores.data, self._scores(0), self.scores.size)
            self.spent = 0
        if self.ring.capacity > 3 * self.ring.size + 64:
            self.ring.resize(self.ring.size * 5 // 4 + 8)

    def age_of(self, index: int64_t) -> cython.Py_ssize_t:
        """That of the pair that the partition knows by this index, or -1."""
        back: int64_t = self.pairs_seen - index
        is_held: cython.bint = 0 < back <= min(self.ring.size, self.entered - self.unbroken_from)
        return self.ring.size - back if is_held else -1

    def copy_latest(
        self, count: cython.Py_ssize_t, rows: Rows, first: cython.Py_ssize_t, aging: Aging
    ) -> None:
        ring, step = self.ring, 1.0 / max(1, count)
        if self.width and count:
            scores: cython.p_double = self._scores(ring.size - count)
            memcpy(rows.scores + first * self.width, scores, 8 * self.width * count)
        at: cython.Py_ssize_t
        for at in range(count):
            slot: cython.Py_ssize_t = slot_of(ring, ring.size - count + at)
            row: RowPtr = rows.first + first + at
            row.score, row.label = score_of(ring.keys[slot]), ring.labels[slot]
            row.positive = row.label > 0
            row.weight, row.place = ring.weights[slot] if ring.weights else 1, (at + 0.5) * step
            row.user = ring.tags[slot] >> 32 if ring.tags else 0
            if aging.half_life:
                row.weight = weight_at(aging, row.weight, ring.times[slot])

    def serial_before(self, count: cython.Py_ssize_t) -> uint32_t:
        """That of the oldest of its latest `count` pairs that has one, or 0."""
        age: cython.Py_ssize_t
        for age in range(max(0, self.ring.size - count), self.ring.size):
            if self.at(age).serial:
                return self.at(age).serial
        return 0

    def age_from(self, serial: uint32_t) -> cython.Py_ssize_t:
        """That of its first pair with this serial number or a later one."""
        age: cython.Py_ssize_t = self.ring.size
        while age and serial:
            own: uint32_t = self.at(age - 1).serial
            if not own or cython.cast(int32_t, own - serial) < 0:
                break
            age -= 1
        return age

    def relabel(self, age: cython.Py_ssize_t, label: cython.int) -> None:
        self.ring.labels[slot_of(self.ring, age)] = label
        self.corrected.append(self.entered - self.ring.size + age)

    def scored_span(self) -> Span:
        """The least and greatest prediction time of its pairs."""
        first: int64_t = self.entered - self.ring.size
        block: int64_t = first // BLOCK + 1
        span: Span = self.blocks.since(block)
        age: cython.Py_ssize_t
        for age in range(min(self.ring.size, block * BLOCK - first)):
            span = joint(span, Span(self.at(age).scored_ms, self.at(age).scored_ms))
        return joint(span, self.open_block) if self.entered >= block * BLOCK else span

    def write_changes(self, writer: EditWriter) -> None:
        """Write what has changed since the last call."""
        oldest: int64_t = self.entered - self.ring.size
        first: int64_t = max(oldest, self.saved)
        corrections: cython.Py_ssize_t = self.corrected.size // 8
        if first < self.entered or corrections:
            slot: int64_t = self._write(writer, first, self.entered)
            each: cython.Py_ssize_t
            for each in range(corrections):
                number: int64_t = cython.cast(cython.p_longlong, self.corrected.data)[each]
                if oldest <= number < first:
                    writer.correct(slot, number, self.at(number - oldest).label, self.time_ms)
        self.saved, self.corrected.size = self.entered, 0

    def outliving(self) -> int64_t:
        """How many of its pairs were last written in an earlier round."""
        return max(0, self.round_from - (self.entered - self.ring.size))

    def write_outliving(self, writer: EditWriter) -> None:
        if self.outliving():
            self._write(writer, self.entered - self.ring.size, self.round_from)
            self.round_from = 0

    def _write(self, writer: EditWriter, first: int64_t, end: int64_t) -> int64_t:
        slot: int64_t = writer.open_slot(b"%d" % self.partition, first)
        number: int64_t
        for number in range(first, end):
            pair: Pair = self.at(number - (self.entered - self.ring.size))
            writer.add(slot, cython.address(pair))
        return slot

    def summary(self) -> tuple[int, int, int, int]:
        """As a `Reading` lists it."""
        return self.partition, self.time_ms, self.pairs_seen, self.ring.size

    def header(self) -> list[int]:
        counts = self.pairs_seen, self.entered, self.unbroken_from, self.round_from, self.ring.size
        return [self.partition, self.time_ms, *counts]

    def begin_restore(self, counts: Sequence[int], most_pairs: int) -> None:
        """Make room for the pairs of a `header`. `put_back` each edit, then `finish_restore`."""
        self.pairs_seen, self.entered, self.unbroken_from, self.round_from, size = counts
        fits = size <= min(self.entered, most_pairs) and self.round_from <= self.entered
        if not (fits and 0 <= min(counts) <= max(counts) < 2**60):
            raise ValueError("some of a pooled window's pairs are missing")
        self.ring.resize(size + 1)
        self.scores.extend(8 * self.width * size)
        self.ring.size, self.saved = size, self.entered
        age: cython.Py_ssize_t
        for age in range(self.ring.size):
            self.ring.times[age] = -1

    def put_back(self, edit: EditPtr) -> None:
        age: int64_t = edit.index - (self.entered - self.ring.size)
        if 0 <= age < self.ring.size and edit.is_correction:
            self.ring.labels[age] = edit.pair.label
        elif 0 <= age < self.ring.size:
            self._put(age, cython.address(edit.pair))

    def finish_restore(self) -> None:
        age: cython.Py_ssize_t
        for age in range(self.ring.size):
            if self.ring.times[age] < 0:
                raise ValueError("some of a pooled window's pairs are missing")
            self._note_scored(self.entered - self.ring.size + age, self.ring.stamps[age])

    def _note_scored(self, number: int64_t, scored_ms: int64_t) -> None:
        self.open_block = joint(self.open_block, Span(scored_ms, scored_ms))
        if number % BLOCK == BLOCK - 1:
            self.blocks.add(number // BLOCK, self.open_block.first, self.open_block.last)
            self.blocks.since((self.entered - self.ring.size) // BLOCK)
            self.open_block = Span(INT64_MAX, -1)
