# cython: auto_pickle=False, cdivision=True
"""Read format 1's chunks of the join table: whole IDs, and entries as they lay in memory."""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr, ConstBytePtr
from cython.cimports.worker.core.ids import Digest, as_digest, digest_in_capitals
from cython.cimports.worker.core.join.entry import (
    MAX_PARTS,
    POSITIVE,
    UNLABELLED,
    Entry,
    EntryPtr,
    Prediction,
    PredictionPtr,
    end_of,
    padded,
    positions_needed,
    positions_of,
    prediction_size,
    route_of,
    separators_in,
)
from cython.cimports.worker.core.join.generation import Generation
from cython.cimports.worker.core.join.table import Table
from cython.cimports.worker.state.format1 import OldEntry

from worker.core.framing import pack, unpack
from worker.core.ids import digest_as_spelt, lowered
from worker.core.varint import pack_deltas


def apply_entries(changes: bytes, table: Table) -> int:
    """`Table.apply` for the entries of a chunk."""
    head: cython.Py_ssize_t = cython.sizeof(OldEntry)
    start: cython.Py_ssize_t = 0
    count = 0
    while start < len(changes):
        old: OldEntry = _head_of(changes[start : start + head])
        id_end: cython.Py_ssize_t = start + head + old.id_size
        first: cython.Py_ssize_t = start + head + padded(old.id_size)
        end: cython.Py_ssize_t = start + old.size
        if not first <= end <= len(changes):
            raise _malformed()
        _add(table.young, old, changes[start + head : id_end], changes[first:end])
        start, count = end, count + 1
    return count


def timeline_changes(changes: bytes) -> bytes:
    """A timeline's part of a chunk, as `Timeline.apply` takes it."""
    first_row, rows, statuses, *payloads = unpack(changes)
    return pack([first_row, pack_deltas(rows), pack_deltas(statuses), *payloads])


@cython.cfunc
def _head_of(data: bytes) -> OldEntry:
    old = cython.declare(OldEntry)
    if len(data) != cython.sizeof(OldEntry):
        raise _malformed()
    memcpy(cython.address(old), PyBytes_AS_STRING(data), cython.sizeof(OldEntry))
    if old.label > POSITIVE:
        raise _malformed()
    return old


@cython.cfunc
def _add(generation: Generation, old: OldEntry, event_id: bytes, predictions: bytes) -> None:
    is_lower: cython.bint = lowered(event_id) == event_id
    digested = digest_as_spelt(event_id) if is_lower else digest_in_capitals(event_id)
    id: Digest = as_digest(digested)
    entry: EntryPtr = generation.allocate(generation.slot_for(id), id, cython.sizeof(Entry))
    entry.label, entry.label_ms, entry.label_row = old.label, old.label_ms, old.label_row
    at: ConstBytePtr = PyBytes_AS_STRING(predictions)
    left: cython.Py_ssize_t = len(predictions)
    while left:
        stored = cython.cast(PredictionPtr, at)
        positions: cython.Py_ssize_t = _positions_needed(stored, left)
        size: cython.Py_ssize_t = prediction_size(positions, stored.route_size)
        entry = generation.grow(entry, size)
        prediction = cython.cast(PredictionPtr, cython.cast(BytePtr, end_of(entry)) - size)
        prediction[0] = stored[0]
        prediction.size, prediction.positions = size, positions
        memset(positions_of(prediction), -1, 8 * positions)
        if stored.label != UNLABELLED:
            memcpy(positions_of(prediction), positions_of(stored), 8 * stored.positions)
        memcpy(route_of(prediction), route_of(stored), stored.route_size)
        at += stored.size
        left -= stored.size


@cython.cfunc
def _positions_needed(stored: PredictionPtr, available: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """It also checks that the prediction can be read without leaving the `available` bytes."""
    if available < cython.cast(cython.Py_ssize_t, cython.sizeof(Prediction)):
        raise _malformed()
    size: cython.Py_ssize_t = prediction_size(stored.positions, stored.route_size)
    if stored.size != size or size > available or stored.label > POSITIVE:
        raise _malformed()
    if separators_in(route_of(stored), stored.route_size) % 2:
        raise _malformed()
    needed: cython.Py_ssize_t = positions_needed(route_of(stored), stored.route_size)
    if needed > MAX_PARTS or (stored.positions and stored.positions != needed):
        raise _malformed()
    return needed


def _malformed() -> ValueError:
    return ValueError("a join-table entry is malformed")
