# cython: auto_pickle=False, cdivision=True
"""A batch: decoded records that one input partition sends to one partition of the join.

A record's turn is the greatest time in its input up to it. Sorting by turn gives the order of
always taking the earliest next record. A batch also says how far its input has been read, so
one with no records still lets the others go ahead.
"""

import struct
from typing import Final
from zlib import crc32

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import UINT16_MAX, int64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.record import Record, blank_record
from cython.cimports.worker.core.shuffle.batch import Row, RowPtr

from worker.core.framing import pack, unpack
from worker.core.record import DEAD_LETTER, MAX_ID_BYTES, DeadLetter

_HEADER: Final = struct.Struct("<BIqq")  # side, input partition, next offset, greatest time
_FULL_BYTES = cython.declare(cython.Py_ssize_t, 800_000)


class BatchWriter:
    """Packs one input partition's records, each for the partition that its ID's CRC-32 names."""

    def __init__(self, side: int, partition: int, partitions: int, time_ms: int) -> None:
        self.time_ms = time_ms
        self._input_partition = side, partition
        self._rows = [ByteVector() for _ in range(partitions)]
        self._text = [ByteVector() for _ in range(partitions)]
        self._full: list[tuple[int, bytes]] = []

    def add(self, records: list[Record]) -> list[DeadLetter]:
        """Dead letters are given back, and only their count goes on."""
        letters: list[DeadLetter] = []
        all_rows: list[ByteVector] = self._rows
        all_text: list[ByteVector] = self._text
        turn_ms: int64_t = self.time_ms
        record: Record
        for record in records:
            event_id: bytes = record.event_id
            route: bytes = record.route
            spread: int64_t = crc32(event_id) if event_id else self._input_partition[1]
            target: cython.Py_ssize_t = spread % len(all_rows)
            rows: ByteVector = all_rows[target]
            text: ByteVector = all_text[target]
            turn_ms = max(turn_ms, record.time_ms)
            row = cython.cast(RowPtr, rows.extend(cython.sizeof(Row)))
            row.turn_ms, row.offset, row.time_ms = turn_ms, record.offset, record.time_ms
            row.score, row.weight, row.unused = record.score, record.weight, 0
            row.id_at, row.id_size, row.route_size = text.size, len(event_id), len(route)
            row.kind, row.positive = record.kind, record.positive
            memcpy(text.extend(len(event_id)), PyBytes_AS_STRING(event_id), len(event_id))
            memcpy(text.extend(len(route)), PyBytes_AS_STRING(route), len(route))
            if record.dead_letter is not None:
                letters.append(record.dead_letter)
            if rows.size + text.size > _FULL_BYTES:
                self._close(target, record.offset + 1, turn_ms)
        self.time_ms = turn_ms
        return letters

    def drain(self, next_offset: int) -> list[tuple[int, bytes]]:
        """At least one batch for each partition, with the partition's number."""
        for target in range(len(self._rows)):
            self._close(target, next_offset, self.time_ms)
        batches, self._full = self._full, []
        return batches

    def _close(self, target: int, next_offset: int, time_ms: int) -> None:
        rows: ByteVector = self._rows[target]
        text: ByteVector = self._text[target]
        header = _HEADER.pack(*self._input_partition, next_offset, time_ms)
        self._full.append((target, pack([header, rows.drain(), text.drain()])))
        self._rows[target], self._text[target] = (
            ByteVector(),
            ByteVector(),
        )  # quiet inputs keep no memory


class Batch:
    """One that has arrived, at `offset` in the shuffle topic. Raises `ValueError` if malformed."""

    def __init__(self, packed: bytes, offset: int) -> None:
        header, self._rows, self._text = unpack(packed)
        if len(header) != _HEADER.size:
            raise ValueError("a batch's header is malformed")
        side, partition, next_offset, time_ms = _HEADER.unpack(header)
        columns = np.frombuffer(self._rows, "<i8").reshape(-1, cython.sizeof(Row) // 8)
        _check_rows(self._rows, len(self._text))
        self.offset = offset
        self.input_partition: tuple[int, int] = (side, partition)
        self.next_offset: int = next_offset
        self.time_ms: int = time_ms
        self.turns_ms, self.offsets = columns[:, 0], columns[:, 1]

    def __len__(self) -> int:
        """How many records are left."""
        return len(self.offsets)

    def skip(self, count: int) -> None:
        self.turns_ms, self.offsets = self.turns_ms[count:], self.offsets[count:]

    def take(self, count: cython.Py_ssize_t) -> list[Record]:
        """Remove and return the first `count` records."""
        text: bytes = self._text
        packed_rows: bytes = self._rows
        rows = cython.cast(RowPtr, PyBytes_AS_STRING(packed_rows))
        first: cython.Py_ssize_t = len(packed_rows) // cython.sizeof(Row) - len(self)
        records: list[Record] = []
        index: cython.Py_ssize_t
        for index in range(first, first + min(count, len(self))):
            row: RowPtr = rows + index
            id_at: cython.Py_ssize_t = row.id_at
            route_at: cython.Py_ssize_t = id_at + row.id_size
            record: Record = blank_record(row.kind, row.offset)
            record.time_ms, record.positive = row.time_ms, row.positive
            record.score, record.weight = row.score, row.weight
            record.event_id = PyBytes_AS_STRING(text)[id_at:route_at]
            if row.route_size:
                record.route = PyBytes_AS_STRING(text)[route_at : route_at + row.route_size]
            records.append(record)
        self.skip(count)
        return records


@cython.cfunc
def _check_rows(packed_rows: bytes, text_size: cython.Py_ssize_t) -> None:
    """Each must lie within the text, and fit an entry of the join table."""
    rows = cython.cast(RowPtr, PyBytes_AS_STRING(packed_rows))
    last_kind: cython.int = DEAD_LETTER
    max_id_size: cython.int = MAX_ID_BYTES
    count: cython.Py_ssize_t = len(packed_rows) // cython.sizeof(Row)
    index: cython.Py_ssize_t
    for index in range(count):
        row: RowPtr = rows + index
        end: int64_t = cython.cast(int64_t, row.id_at) + row.id_size + row.route_size
        too_long: cython.bint = row.id_size > max_id_size or row.route_size > UINT16_MAX
        if too_long or end > text_size or row.kind > last_kind:
            raise ValueError("a batch's rows are malformed")
