# cython: auto_pickle=False, cdivision=True
"""Edits as bytes. An edit is a pair that enters a window, or a correction of a pair's label.

Partitions send them to the pool, and the journal keeps both kinds of window this way. A batch is
a run of items, each of which starts with a varint: its slot, and then three bits for its kind.

    new slot      the index of the window's next pair, and the window's key after its length
    new columns   nothing: from here on, pairs have a user, a serial number, or classes
    pair          the score, the steps in entry time and in prediction time, any weight, and those
    same pair     nothing: the last pair enters this window too
    correction    the step in time, and the index of the pair

With classes, a pair has each class's score in place of its one. It and a correction end with the
label.

So a pair takes about 12 bytes, and one or two more for each of its segments.
"""

from collections.abc import Callable, Iterable
from typing import Any

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.stdint import int64_t, uint32_t, uint64_t
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.classes import (
    FIRST_CLASS,
    ClassScores,
    get_scores,
    put_scores,
    top_of,
)
from cython.cimports.worker.core.varint import (
    Cursor,
    OutPtr,
    cursor_over,
    get_bytes,
    get_delta,
    get_varint,
    put_bytes,
    put_delta,
    put_varint,
)
from cython.cimports.worker.core.windows.edits import (
    CLASSES,
    CORRECTION,
    KIND_BITS,
    MAX_ITEM_BYTES,
    NEW_SLOT,
    OWN_BYTES,
    PAIR,
    SAME_PAIR,
    SERIALS,
    USERS,
    WEIGHTED_PAIR,
    Edit,
    EditPtr,
    Pair,
    PairPtr,
    PlainPair,
    PlainPairPtr,
    bare_pair,
)

from worker.core.decode.times import MAX_TIME_MS

_MAX_TIME_MS = cython.declare(int64_t, MAX_TIME_MS)
_MAX_INDEX = cython.declare(uint64_t, 2**50)


class EditWriter:
    """A batch of edits in the making.

    A slot stands for one window until the next `drain`, which adds one to `batches`.
    """

    def __init__(self) -> None:
        self.data = ByteVector()
        self.batches = self.slots = self.time_ms = self.scored = self.serial = self.columns = 0
        self.last: Pair
        self.last_scores: Any
        self.drain()

    def __len__(self) -> int:
        return cython.cast(cython.Py_ssize_t, self.data.size)

    def open_slot(self, key: bytes, first_index: int64_t) -> int64_t:
        out = cython.cast(OutPtr, self.data.extend(MAX_ITEM_BYTES + len(key)))
        out = put_varint(put_varint(put_varint(out, NEW_SLOT), first_index), len(key))
        self._end(put_bytes(out, cython.cast(cython.p_char, key), len(key)))
        self.slots += 1
        return self.slots - 1

    def add(self, slot: int64_t, pair: PairPtr) -> None:
        size: cython.Py_ssize_t = 8 * pair.width
        out = cython.cast(OutPtr, self.data.extend(MAX_ITEM_BYTES + size))
        is_same: cython.bint = memcmp(pair, cython.address(self.last), OWN_BYTES) == 0
        if is_same and not (size and memcmp(pair.scores, self.last_scores, size)):
            self._end(put_varint(out, slot << KIND_BITS | SAME_PAIR))
            return
        self.last = pair[0]
        wanted: int64_t = USERS * (pair.user != 0) | SERIALS * (pair.serial != 0)
        out = self._with_columns(out, wanted | CLASSES * (size != 0))
        kind: int64_t = PAIR if pair.weight == 1 else WEIGHTED_PAIR
        out = put_varint(out, slot << KIND_BITS | kind | pair.label & 1)
        if size:
            memcpy(self.last_scores, pair.scores, size)
            out = put_scores(out, pair.scores, pair.width)
        else:
            out = put_bytes(out, cython.address(pair.score), 8)
        out = put_delta(out, pair.time_ms, cython.address(self.time_ms))
        out = put_delta(out, pair.scored_ms + 1, cython.address(self.scored))
        if kind == WEIGHTED_PAIR:
            out = put_bytes(out, cython.address(pair.weight), 8)
        if self.columns & USERS:
            out = put_bytes(out, cython.address(pair.user), 4)
        if self.columns & SERIALS:
            out = put_delta(out, pair.serial, cython.address(self.serial))
        self._end(put_varint(out, pair.label) if size else out)

    def add_many(self, slot: int64_t, structs: bytes) -> None:
        """Add pairs that have no classes, given as an array of `PlainPair`."""
        pairs = cython.cast(PlainPairPtr, cython.cast(cython.p_char, structs))
        number: cython.size_t
        for number in range(len(structs) // cython.sizeof(PlainPair)):
            it: PlainPairPtr = pairs + number
            pair: Pair = bare_pair(it.score, it.weight, it.time_ms, it.packed & 1, it.packed >> 8)
            pair.user, pair.serial = it.user, it.serial
            self.add(slot, cython.address(pair))

    def correct(self, slot: int64_t, index: int64_t, label: cython.int, time_ms: int64_t) -> None:
        out = cython.cast(OutPtr, self.data.extend(MAX_ITEM_BYTES))
        out = self._with_columns(out, CLASSES * (label >= FIRST_CLASS))
        out = put_varint(out, slot << KIND_BITS | CORRECTION | label & 1)
        out = put_varint(put_delta(out, time_ms, cython.address(self.time_ms)), index)
        self._end(put_varint(out, label) if self.columns & CLASSES else out)

    def _with_columns(self, out: OutPtr, columns: int64_t) -> OutPtr:
        if columns & ~self.columns:
            self.columns |= columns
            return put_varint(out, self.columns << KIND_BITS | NEW_SLOT)
        return out

    def drain(self) -> bytes:
        self.batches += 1
        self.slots = self.time_ms = self.scored = self.serial = self.columns = 0
        self.last = bare_pair(0, -1, 0, 0, -1)
        drained: bytes = self.data.drain()
        return drained

    def _end(self, out: OutPtr) -> None:
        self.data.size = cython.cast(BytePtr, out) - self.data.data


class Slot:
    """One window's slot in whichever batch is being written."""

    def __init__(self, key: bytes) -> None:
        self.key, self.batch = key, -1

    def of(self, writer: EditWriter, next_index: int64_t) -> int64_t:
        if self.batch != writer.batches:
            self.batch, self.number = writer.batches, writer.open_slot(self.key, next_index)
        return self.number


class Edits:
    """A batch, read and checked: `ValueError` says that no writer made it.

    `keys` and `first_indexes` have every slot, but only the edits of `wanted` keys are kept.
    Each pair must have the scores of `width` classes.
    """

    def __init__(
        self, data: bytes, wanted: Callable[[bytes], object] = len, width: cython.int = 0
    ) -> None:
        self.keys: list[bytes] = []
        self.first_indexes: list[int] = []
        self.rows, self.scores = ByteVector(), ByteVector()
        self.count = 0
        next_indexes: ByteVector = ByteVector()  # by slot, or -1 if it is not wanted
        cursor: Cursor = cursor_over(data)
        at = cython.address(cursor)
        score: cython.double = 0  # this and the next six are the last pair's
        scores = cython.declare(ClassScores)
        weight: cython.double = -1
        entered_ms: int64_t = 0
        last_label: uint64_t = 0
        last_width: cython.int = 0
        user: uint32_t = 0
        time_ms: int64_t = 0
        scored: int64_t = 0
        serial: int64_t = 0
        columns: uint64_t = 0
        while cursor.at < cursor.end:
            number: uint64_t = get_varint(at)
            kind: cython.int = number & NEW_SLOT
            slot: uint64_t = number >> KIND_BITS
            index: uint64_t = 0
            if kind == NEW_SLOT and slot:
                if slot > USERS | SERIALS | CLASSES:
                    raise ValueError("a batch's columns are malformed")
                columns = slot
                continue
            if kind == NEW_SLOT:
                index = get_varint(at)
                size: uint64_t = get_varint(at)
                if index > _MAX_INDEX or size > cython.cast(uint64_t, cursor.end - cursor.at):
                    raise ValueError("a window's name or count is malformed")
                self.keys.append(cursor.at[:size])
                self.first_indexes.append(index)
                next_indexes.append(cython.cast(int64_t, index) if wanted(self.keys[-1]) else -1)
                cursor.at += size
                continue

            is_correction: cython.bint = kind >> 1 == CORRECTION >> 1
            label: uint64_t = last_label if kind == SAME_PAIR else kind & 1
            if is_correction:
                get_delta(at, cython.address(time_ms))
                index = get_varint(at)
            elif kind != SAME_PAIR:
                if columns & CLASSES:
                    last_width = get_scores(at, scores)
                    score = top_of(scores, last_width)
                else:
                    get_bytes(at, cython.address(score), 8)
                entered_ms, weight = get_delta(at, cython.address(time_ms)), 1
                if not 0 <= get_delta(at, cython.address(scored)) <= _MAX_TIME_MS + 1:
                    raise ValueError("a prediction's time is malformed")
                if kind >= WEIGHTED_PAIR:
                    get_bytes(at, cython.address(weight), 8)
                if columns & USERS:
                    get_bytes(at, cython.address(user), 4)
                if columns & SERIALS:
                    get_delta(at, cython.address(serial))
            if columns & CLASSES and kind != SAME_PAIR:
                label = get_varint(at)
            last_label = last_label if is_correction else label
            is_sound: cython.bint = is_correction or (
                isfinite(score) and last_width == width and (1e-12 <= weight <= 1e12 or weight == 0)
            )
            if not (
                is_sound
                and slot < cython.cast(uint64_t, len(self.keys))
                and index <= _MAX_INDEX
                and label < cython.cast(uint64_t, FIRST_CLASS + width)
                and 0 <= (time_ms if is_correction else entered_ms) <= _MAX_TIME_MS
            ):
                raise ValueError("a pair is malformed")
            next_index = cython.cast(cython.p_longlong, next_indexes.data) + slot
            if next_index[0] < 0:
                continue
            edit = cython.cast(EditPtr, self.rows.extend(cython.sizeof(Edit)))
            edit.slot, edit.is_correction = slot, is_correction
            self.count += 1
            if is_correction:
                edit.index, edit.pair = index, bare_pair(0, 1, time_ms, label, -1)
                continue
            edit.index = next_index[0]
            next_index[0] += 1
            # All at once, since setting its bit fields one by one takes three times as long.
            edit.pair = Pair(
                score, weight, entered_ms, label, width, scored - 1, user, serial, cython.NULL
            )
            if width:
                memcpy(self.scores.extend(8 * width), scores, 8 * width)
        if cursor.overrun:
            raise ValueError("a batch of pairs is cut short")
        if width:
            self._lend_scores()
        self.windows: list[Any] = [None] * len(self.keys)  # by slot, for its reader to fill

    def _lend_scores(self) -> None:
        """Once they can move no more."""
        scores = cython.cast(cython.p_double, self.scores.data)
        number: cython.Py_ssize_t
        for number in range(self.count):
            edit: EditPtr = self.at(number)
            edit.pair.scores, scores = scores, scores + edit.pair.width

    def at(self, number: cython.Py_ssize_t) -> EditPtr:
        return cython.cast(EditPtr, self.rows.data) + number


def merge_batches(batches: Iterable[bytes], width: int) -> bytes:
    """One batch with the edits of these, in which a key keeps its slot while its pairs go on."""
    writer: EditWriter = EditWriter()
    going_on: dict[bytes, tuple[int, int]] = {}  # by key: its slot, and its next pair's index
    for batch in batches:
        edits: Edits = Edits(batch, len, width)
        number: cython.Py_ssize_t
        for number in range(edits.count):
            edit: EditPtr = edits.at(number)
            key = edits.keys[edit.slot]
            slot, index = going_on.get(key, (-1, -1))
            if slot < 0 or (edit.index != index and not edit.is_correction):
                slot, index = writer.open_slot(key, edit.index), edit.index
            if edit.is_correction:
                writer.correct(slot, edit.index, edit.pair.label, edit.pair.time_ms)
            else:
                writer.add(slot, cython.address(edit.pair))
            going_on[key] = slot, index + (not edit.is_correction)
    return writer.drain()
