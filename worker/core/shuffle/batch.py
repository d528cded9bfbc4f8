# cython: auto_pickle=False, cdivision=True
"""A batch: decoded records that one input partition sends to one partition of the join.

A record's turn is the greatest time in its input up to it. Sorting by turn gives the order of
always taking the earliest next record. A batch also says how far its input has been read, so
one with no records still lets the others go ahead.

The items of one message have one turn. A batch that fills up before the last of them is marked
as unfinished, and counts only once the batch that finishes it has come.

All of a batch's unsampled records share one row, in the place of the last of them.
"""

import struct
from collections.abc import Sequence
from typing import Any, Final
from zlib import crc32

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import INT64_MAX, UINT16_MAX, int64_t
from cython.cimports.libc.string import memcpy, memmove
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.classes import (
    FIRST_CLASS,
    MAX_CLASSES,
    ClassScores,
    get_scores,
    put_scores,
)
from cython.cimports.worker.core.ids import folded, is_uuid
from cython.cimports.worker.core.record import Record, blank_record, message_end
from cython.cimports.worker.core.shuffle.batch import HAS_SCORES, HAS_USER, IS_CENSORED, Row, RowPtr
from cython.cimports.worker.core.varint import Cursor, OutPtr, cursor_over

from worker.core import record as kinds
from worker.core.framing import pack, unpack
from worker.core.record import MAX_ITEM_ID_BYTES, DeadLetter
from worker.core.shuffle.routing import Routing

# Side, input partition, next offset and greatest time. From format 3 the topic's name follows.
_HEADER: Final = struct.Struct("<BIqq")
_UNFINISHED: Final = 0x80  # added to the side
_FULL_BYTES = cython.declare(cython.Py_ssize_t, 800_000)
_LABEL = cython.declare(cython.int, kinds.LABEL)
_UNSAMPLED = cython.declare(cython.int, kinds.UNSAMPLED)
_CASE_PROBE = cython.declare(cython.int, kinds.CASE_PROBE)


@cython.final
@cython.cclass
class _OpenBatch:
    rows: ByteVector
    text: ByteVector
    unsampled: cython.Py_ssize_t  # how many; the rest is of the last of them
    unsampled_at: cython.Py_ssize_t
    unsampled_offset: int64_t
    unsampled_turn_ms: int64_t

    def __init__(self) -> None:
        self.rows, self.text = ByteVector(), ByteVector()

    @cython.cfunc
    def add(self, record: Record, turn_ms: int64_t, probe: cython.int) -> cython.bint:
        """Returns whether the batch is now full."""
        if record.kind == _UNSAMPLED:
            self.unsampled += 1
            self.unsampled_at = self.rows.size
            self.unsampled_offset, self.unsampled_turn_ms = record.offset, turn_ms
            return bool(self.unsampled > UINT16_MAX)
        event_id: bytes = record.event_id
        route: bytes = record.route
        row = cython.cast(RowPtr, self.rows.extend(cython.sizeof(Row)))
        _fill(row, record, turn_ms)
        row.id_at, row.probe = self.text.size, probe
        memcpy(self.text.extend(len(event_id)), PyBytes_AS_STRING(event_id), len(event_id))
        memcpy(self.text.extend(len(route)), PyBytes_AS_STRING(route), len(route))
        if record.user:
            memcpy(self.text.extend(4), cython.address(record.user), 4)
        if record.scores is not None:
            out = cython.cast(OutPtr, self.text.extend(1 + len(record.scores)))
            scores = cython.cast(cython.p_double, PyBytes_AS_STRING(record.scores))
            out = put_scores(out, scores, len(record.scores) // 8)
            self.text.size = cython.cast(BytePtr, out) - self.text.data
        return bool(self.rows.size + self.text.size > _FULL_BYTES)

    def close(self, header: bytes) -> bytes:
        if self.unsampled:
            later_bytes: cython.Py_ssize_t = self.rows.size - self.unsampled_at
            self.rows.extend(cython.sizeof(Row))
            row = cython.cast(RowPtr, self.rows.data + self.unsampled_at)
            memmove(row + 1, row, later_bytes)
            _fill(row, blank_record(_UNSAMPLED, self.unsampled_offset), self.unsampled_turn_ms)
            row.repeats = self.unsampled - 1
        return pack([header, self.rows.drain(), self.text.drain()])


class BatchWriter:
    """The maker of one input partition's batches. A record goes where its ID's CRC-32 says.

    Under an earlier format's `routing`, a UUID goes by its spelling. A label is then also sent as a
    probe to the partitions of the other spellings. One in the usual spelling is spared that if it
    is dated after `probes_until_ms`. `has_respelt` tells whether any record went by another.
    """

    def __init__(
        self,
        side: int,
        partition: int,
        partitions: int,
        time_ms: int,
        *,
        topic: str = "",
        routing: Routing = Routing.FOLDED,
    ) -> None:
        self.time_ms = time_ms
        self.has_respelt = False
        self.probes_until_ms: int = INT64_MAX
        self.size = 0  # about the bytes that `drain` will give
        self._input_partition = side, partition
        self._topic = topic.encode()
        self._routing = routing
        self._open = [_OpenBatch() for _ in range(partitions)]
        self._full: list[tuple[int, bytes]] = []

    def add(self, records: list[Record]) -> list[DeadLetter]:
        """Dead letters are given back, and only their count goes on."""
        letters: list[DeadLetter] = []
        batches: list[_OpenBatch] = self._open
        folds: cython.bint = self._routing is Routing.FOLDED
        probes_until_ms: int64_t = self.probes_until_ms
        own_partition: int64_t = self._input_partition[1]
        turn_ms: int64_t = self.time_ms
        size: int64_t = self.size
        message_ms: cython.longlong = 0
        end: cython.Py_ssize_t = 0
        index: cython.Py_ssize_t
        for index in range(len(records)):
            record: Record = records[index]
            if index == end:
                end = message_end(records, index, cython.address(message_ms))
                turn_ms = max(turn_ms, message_ms)
            event_id: bytes = folded(record.event_id)
            is_respelt: cython.bint = False
            if not folds and event_id is not record.event_id:
                spelling: bytes = self._routing.spelling_of(record.event_id)
                event_id, is_respelt = spelling, spelling != event_id
                self.has_respelt |= is_respelt
            spread: int64_t = crc32(event_id) if event_id else own_partition
            target: cython.Py_ssize_t = spread % len(batches)
            batch: _OpenBatch = batches[target]
            if batch.add(record, turn_ms, record.probe):
                self._close(target, record.offset + 1, turn_ms, index + 1 < end)
            may_be_elsewhere: cython.bint = is_respelt or record.time_ms <= probes_until_ms
            if not folds and record.kind == _LABEL and may_be_elsewhere and is_uuid(event_id):
                for other in _partitions_of(self._routing.all_spellings(event_id), len(batches)):
                    batch = batches[other]
                    if other != target and batch.add(record, turn_ms, _CASE_PROBE):
                        self._close(other, record.offset + 1, turn_ms, index + 1 < end)
            if record.kind != _UNSAMPLED:
                size += cython.sizeof(Row) + len(event_id) + len(record.route)
                size += 0 if record.scores is None else len(record.scores)
            if record.dead_letter is not None:
                letters.append(record.dead_letter)
        self.time_ms, self.size = turn_ms, size
        return letters

    def drain(self, next_offset: int) -> list[tuple[int, bytes]]:
        """At least one batch for each partition, with the partition's number."""
        for target in range(len(self._open)):
            self._close(target, next_offset, self.time_ms, False)
        batches, self._full, self.size = self._full, [], 0
        return batches

    def _close(self, target: int, next_offset: int, time_ms: int, is_unfinished: bool) -> None:
        side, partition = self._input_partition
        header = _HEADER.pack(side | _UNFINISHED * is_unfinished, partition, next_offset, time_ms)
        self._full.append((target, self._open[target].close(header + self._topic)))
        self._open[target] = _OpenBatch()  # quiet inputs keep no memory


class Batch:
    """A batch as it arrived, at `offset` in the shuffle topic. `ValueError` if it is malformed.

    One from before format 3 names no topic, and is of its side's in `first_topics`.
    """

    def __init__(self, packed: bytes, offset: int, first_topics: Sequence[str] = ("", "")) -> None:
        header, self._rows, self._text = unpack(packed)
        if len(header) < _HEADER.size or header[0] & ~_UNFINISHED > _LABEL:
            raise ValueError("a batch's header is malformed")
        side, partition, next_offset, time_ms = _HEADER.unpack_from(header)
        topic = header[_HEADER.size :].decode() or first_topics[side & ~_UNFINISHED]
        columns = np.frombuffer(self._rows, "<i8").reshape(-1, cython.sizeof(Row) // 8)
        self._row_numbers = np.repeat(np.arange(len(columns)), _check_rows(self._rows, self._text))
        self.offset = offset
        self.input_partition: tuple[int, str, int] = (side & ~_UNFINISHED, topic, partition)
        self.is_unfinished = bool(side & _UNFINISHED)
        self.next_offset: int = next_offset
        self.time_ms: int = time_ms
        self.turns_ms, self.offsets = columns[self._row_numbers, 0], columns[self._row_numbers, 1]

    def __len__(self) -> int:
        """How many records are left."""
        return len(self.offsets)

    def skip(self, count: int) -> None:
        self.turns_ms, self.offsets = self.turns_ms[count:], self.offsets[count:]

    def peek(self, count: cython.Py_ssize_t) -> list[Record]:
        """The first `count` records."""
        text: bytes = self._text
        packed_rows: bytes = self._rows
        rows = cython.cast(RowPtr, PyBytes_AS_STRING(packed_rows))
        first: cython.Py_ssize_t = len(self._row_numbers) - len(self)
        records: list[Record] = []
        index: cython.Py_ssize_t
        for index in self._row_numbers[first : first + count].tolist():
            row: RowPtr = rows + index
            id_at: cython.Py_ssize_t = row.id_at
            route_at: cython.Py_ssize_t = id_at + row.id_size
            record: Record = blank_record(row.kind, row.offset)
            record.time_ms, record.label, record.probe = row.time_ms, row.label, row.probe
            record.score, record.weight = row.score, row.weight
            record.event_id = PyBytes_AS_STRING(text)[id_at:route_at]
            if row.route_size:
                record.route = PyBytes_AS_STRING(text)[route_at : route_at + row.route_size]
            if row.flags & HAS_USER:
                user_at: cython.Py_ssize_t = route_at + row.route_size
                memcpy(cython.address(record.user), PyBytes_AS_STRING(text) + user_at, 4)
            if row.flags & HAS_SCORES:
                record.scores = _scores_of(row, text)
            record.is_censored = row.flags & IS_CENSORED
            records.append(record)
        return records


@cython.cfunc
def _fill(row: RowPtr, record: Record, turn_ms: int64_t) -> None:
    row.turn_ms, row.offset, row.time_ms = turn_ms, record.offset, record.time_ms
    row.score, row.weight = record.score, record.weight
    row.id_size, row.route_size = len(record.event_id), len(record.route)
    row.kind, row.label = record.kind, record.label
    row.flags = IS_CENSORED * record.is_censored | HAS_USER * (record.user != 0)
    row.flags |= HAS_SCORES * (record.scores is not None)
    row.id_at = row.repeats = row.probe = 0


@cython.cfunc
def _scores_of(row: RowPtr, text: bytes) -> bytes:
    """Raises `ValueError`. The rest of the row must be known to lie within the text."""
    scores = cython.declare(ClassScores)
    cursor: Cursor = cursor_over(text)
    cursor.at += cython.cast(int64_t, row.id_at) + row.id_size + row.route_size
    cursor.at += 4 if row.flags & HAS_USER else 0
    width: cython.Py_ssize_t = get_scores(cython.address(cursor), scores)
    if cursor.overrun:
        raise ValueError("a batch's scores are malformed")
    packed: bytes = cython.cast(BytePtr, scores)[: 8 * width]
    return packed


@cython.cfunc
def _partitions_of(ids: list[bytes], partitions: cython.Py_ssize_t) -> set[int]:
    return {crc32(id) % partitions for id in ids}


@cython.cfunc
def _check_rows(packed_rows: bytes, text: bytes) -> Any:
    """Each must lie within the text, and fit an entry of the join table.

    Returns how many records each stands for.
    """
    rows = cython.cast(RowPtr, PyBytes_AS_STRING(packed_rows))
    last_kind: cython.int = kinds.TRIMMED
    max_id_size: cython.int = MAX_ITEM_ID_BYTES
    count: cython.Py_ssize_t = len(packed_rows) // cython.sizeof(Row)
    records = np.ones(count, np.intp)
    has_repeats: cython.bint = False
    index: cython.Py_ssize_t
    for index in range(count):
        row: RowPtr = rows + index
        end: int64_t = cython.cast(int64_t, row.id_at) + row.id_size + row.route_size
        end += 4 if row.flags & HAS_USER else 0
        too_long: cython.bint = row.id_size > max_id_size or row.route_size > UINT16_MAX
        bad_probe: cython.bint = row.probe > (_CASE_PROBE if row.kind == _LABEL else 0)
        bad_repeats: cython.bint = row.repeats > 0 and (has_repeats or row.kind != _UNSAMPLED)
        is_unknown: cython.bint = row.kind > last_kind or row.label >= FIRST_CLASS + MAX_CLASSES
        if too_long or end > len(text) or is_unknown or bad_probe or bad_repeats:
            raise ValueError("a batch's rows are malformed")
        if row.flags & HAS_SCORES:
            _scores_of(row, text)
        if row.repeats:
            has_repeats = True
            records[index] += row.repeats
    return records
