# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""The join table's memory tier: entries by ID, in front of a cold store.

    young   entries used since the last spill; every change is made here
    old     the generation before, kept because labels mostly follow recent predictions
    cold    everything that was ever spilled

A prediction and a label that meet between two spills cost the cold store one write, not two.
"""

from typing import Protocol

import cython
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.stdint import int64_t, uint32_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import (
    BytePtr,
    ByteVector,
    ConstBytePtr,
    prefetch_line,
    return_free_memory,
)
from cython.cimports.worker.core.join.entry import (
    Entry,
    EntryPtr,
    first_prediction,
    forget_expired,
    hash_id,
    id_of,
    is_empty,
    is_well_formed,
    padded,
)
from cython.cimports.worker.core.join.generation import Generation, SlotPtr
from cython.cimports.worker.core.record import Record

from worker.core.join.cold import ColdStore


class Sink(Protocol):
    def __setitem__(self, key: bytes, value: bytes, /) -> None: ...


@cython.cclass
class Table:
    """Call `prefetch` on a batch of records, and then `open` each."""

    def __init__(self, cold: ColdStore | None) -> None:
        self.young = Generation()
        self.old = Generation()
        self.changed_places = ByteVector()
        self.cold = cold

    @cython.cfunc
    def prefetch(self, records: list[Record]) -> None:
        """Get the records' entries into the processor's cache, from the cold store if need be.

        Each loop asks for all that the next will read, so the waits for memory overlap.
        """
        record: Record
        for record in records:
            prefetch_line(PyBytes_AS_STRING(record.event_id))
        for record in records:
            record.id_hash = hash_id(record.event_id, len(record.event_id))
            self.young.prefetch_slot(record.id_hash)
            self.old.prefetch_slot(record.id_hash)
        for record in records:
            if not self.young.prefetch_entry(record.id_hash):
                self.old.prefetch_entry(record.id_hash)
        if self.cold is None:
            return
        missing: list[Record] = []
        hashes: ByteVector = ByteVector()
        for record in records:
            event_id: bytes = record.event_id
            size: cython.Py_ssize_t = len(event_id)
            hash: uint32_t = record.id_hash
            if not (self.young.find(event_id, size, hash) or self.old.find(event_id, size, hash)):
                missing.append(record)
                memcpy(hashes.extend(4), cython.address(hash), 4)
        keys: list[bytes] = []
        for index in self.cold.might_hold(hashes.drain()):
            record = missing[index]
            keys.append(_key(record.event_id, len(record.event_id), record.id_hash))
        for key, value in zip(keys, self.cold.entries(keys), strict=True):
            if value is not None:
                self.warm(key[4:], value)

    @cython.cfunc
    def warm(self, event_id: bytes, value: bytes) -> None:
        """Put a cold entry in the old generation, where it is not spilled again unless used."""
        head: cython.Py_ssize_t = cython.sizeof(Entry)
        size: cython.Py_ssize_t = len(event_id)
        entry: EntryPtr = self.old.allocate(
            event_id, size, hash_id(event_id, size), len(value) + padded(size)
        )
        memcpy(entry, PyBytes_AS_STRING(value), head)
        memcpy(first_prediction(entry), PyBytes_AS_STRING(value) + head, len(value) - head)

    @cython.cfunc
    def open(self, record: Record) -> EntryPtr:
        """The entry of its ID, blank if it is new. The pointer lasts until the next `open`."""
        event_id: bytes = record.event_id
        size: cython.Py_ssize_t = len(event_id)
        hash: uint32_t = record.id_hash
        entry: EntryPtr = self.young.find(event_id, size, hash)
        if entry:
            return entry
        entry = self.old.find(event_id, size, hash)
        if entry:
            return self.copy_in(entry)
        return self.young.allocate(event_id, size, hash, cython.sizeof(Entry) + padded(size))

    @cython.cfunc
    def copy_in(self, entry: EntryPtr) -> EntryPtr:
        copy: EntryPtr = self.young.allocate(id_of(entry), entry.id_size, entry.hash, entry.size)
        memcpy(copy, entry, entry.size)
        copy.changed = False
        return copy

    @cython.cfunc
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
        """The entries touched since the last call, end to end. O(their size)."""
        changes: ByteVector = ByteVector()
        places = cython.cast(cython.p_longlong, self.changed_places.data)
        index: cython.Py_ssize_t
        for index in range(self.changed_places.size >> 3):
            entry = cython.cast(EntryPtr, self.young.arena.data + places[index])
            if entry.changed:
                entry.changed = False
                memcpy(changes.extend(entry.size), entry, entry.size)
        self.changed_places.size = 0
        drained: bytes = changes.drain()
        return drained

    def apply(self, changes: bytes) -> int:
        """Take in what `changes` gave, and count the entries. Applying it twice does no harm."""
        count: cython.Py_ssize_t = 0
        start: cython.Py_ssize_t = 0
        while start < len(changes):
            entry = cython.cast(EntryPtr, PyBytes_AS_STRING(changes) + start)
            if not is_well_formed(entry, len(changes) - start):
                raise ValueError("a join-table entry is malformed")
            self.copy_in(entry)
            start += entry.size
            count += 1
        return count

    def spill(
        self,
        sink: Sink,
        prediction_cutoff_ms: int64_t,
        label_cutoff_ms: int64_t,
    ) -> bytes:
        """Set the young generation's live entries in `sink`, in key order, and let it grow old.

        Returns their hashes. There must be no `changes` left to collect.
        """
        young: Generation = self.young
        slots = np.frombuffer(cython.cast(BytePtr, young.slots)[: 8 * (young.mask + 1)], np.uint64)
        by_hash: bytes = np.sort(slots[slots != 0]).tobytes()
        ordered = cython.cast(SlotPtr, PyBytes_AS_STRING(by_hash))
        hashes: ByteVector = ByteVector()
        same_hash: list[tuple[bytes, bytes]] = []
        index: cython.Py_ssize_t
        for index in range(young.count):
            young.prefetch_entry_in(ordered[min(index + 8, young.count - 1)])
            entry: EntryPtr = young.entry_in(ordered[index])
            is_last: cython.bint = (
                index + 1 == young.count or ordered[index + 1] >> 32 != entry.hash
            )
            forget_expired(entry, prediction_cutoff_ms, label_cutoff_ms)
            if not is_empty(entry):
                key: bytes = _key(id_of(entry), entry.id_size, entry.hash)
                memcpy(hashes.extend(4), cython.address(entry.hash), 4)
                if is_last and not same_hash:
                    sink[key] = _value(entry)
                else:
                    same_hash.append((key, _value(entry)))
            if is_last and same_hash:
                for key, value in sorted(same_hash):
                    sink[key] = value
                same_hash.clear()
        self.old, self.young = young, Generation()
        return_free_memory()  # or each thread that restores keeps the most that it ever had
        drained: bytes = hashes.drain()
        return drained


@cython.cfunc
def _key(event_id: ConstBytePtr, size: cython.Py_ssize_t, hash: uint32_t) -> bytes:
    """The hash, big-endian, and then the ID: sorting numbers is much faster than sorting IDs."""
    key: bytes = PyBytes_FromStringAndSize(cython.NULL, 4 + size)
    data: BytePtr = PyBytes_AS_STRING(key)
    index: cython.int
    for index in range(4):
        data[index] = hash >> (24 - 8 * index)
    memcpy(data + 4, event_id, size)
    return key


@cython.cfunc
def _value(entry: EntryPtr) -> bytes:
    """The entry without its ID, which the key has."""
    head: cython.Py_ssize_t = cython.sizeof(Entry)
    size: cython.Py_ssize_t = entry.size - padded(entry.id_size)
    value: bytes = PyBytes_FromStringAndSize(cython.NULL, size)
    memcpy(PyBytes_AS_STRING(value), entry, head)
    memcpy(PyBytes_AS_STRING(value) + head, first_prediction(entry), size - head)
    return value
