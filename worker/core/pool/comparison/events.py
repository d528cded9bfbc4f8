# cython: auto_pickle=False, cdivision=True
"""A comparison's latest events, kept whole so that their labels can still be corrected."""

from collections.abc import Iterable
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.stdint import int64_t, uintptr_t
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.join.entry import PositionsPtr
from cython.cimports.worker.core.pool.comparison.events import CHAINS, Event, EventPtr
from numpy.typing import NDArray

from worker.core.framing import pack, unpack


def event_type(width: int) -> np.dtype[Any]:
    """That of `Event` and its scores, by model and class."""
    head = [("weight", "<f8"), ("scored_ms", "<i8"), ("user", "<u4"), ("tag", "<u4")]
    return np.dtype([*head, ("label", "<i8"), ("scores", "<f8", (2, width or 1))])


class HeldEvents:
    """A ring of blocks, with the events numbered from `first`, which begins one, up to `end`."""

    def __init__(self, block_size: int, blocks: int, width: int = 0) -> None:
        self.block_size, self.room = block_size, block_size * blocks
        self.first = self.end = self.indexed = self.saved = 0
        self.table = np.zeros(self.room, event_type(width))
        self.links, self.stride = np.zeros(self.room + CHAINS, "i8"), self.table.itemsize
        self.events = cython.cast(BytePtr, cython.cast(uintptr_t, self.table.ctypes.data))
        # Chains by tag, newest first, of numbers plus one. They are made once corrections come.
        address: uintptr_t = self.links.ctypes.data
        self.earlier = cython.cast(PositionsPtr, address)
        self.latest = self.earlier + self.room
        self.corrected = ByteVector()  # since the last `changes`

    def at(self, number: int64_t) -> EventPtr:
        return cython.cast(EventPtr, self.events + number % self.room * self.stride)

    def is_full(self) -> cython.bint:
        return self.end - self.first == self.room

    def append(self, event: EventPtr) -> None:
        memcpy(self.at(self.end), event, self.stride)
        self.end += 1

    def correct(self, event: EventPtr) -> int64_t:
        """Give the event with this tag and these scores its label. Returns its number, or -1."""
        number: int64_t
        for number in range(max(self.first, self.indexed), self.end):
            chain: int64_t = self.at(number).tag % CHAINS
            self.earlier[number % self.room], self.latest[chain] = self.latest[chain], number + 1
        self.indexed, number = self.end, self.latest[event.tag % CHAINS] - 1
        scores_size: cython.size_t = self.stride - cython.sizeof(Event)
        while number >= self.first:
            held: EventPtr = self.at(number)
            if held.tag == event.tag and not memcmp(held + 1, event + 1, scores_size):
                held.label = event.label
                self.corrected.append(128 * number + event.label)
                return number
            number = self.earlier[number % self.room] - 1
        return -1

    def blocks(self) -> range:
        return range(self.first // self.block_size, (self.end - 1) // self.block_size + 1)

    def block(self, number: int64_t) -> NDArray[Any]:
        start: int64_t = number * self.block_size
        events: NDArray[Any] = self.table[start % self.room :]
        return events[: min(self.block_size, self.end - start)]

    def drop_block(self) -> None:
        """The oldest, even if it is not yet full."""
        self.first += self.block_size
        self.end = max(self.end, self.first)

    def changes(self) -> bytes:
        """The events and corrections since the last call. Empty if there are none."""
        start, self.saved = max(self.first, self.saved), self.end
        new = self.table[start % self.room :][: self.end - start].tobytes()
        new += self.table[: self.end - start - len(new) // self.stride].tobytes()
        parts = [new, self.corrected.drain()]
        return pack([b"%d" % start, *parts]) if any(parts) else b""

    def merged(self, changes: Iterable[bytes]) -> bytes:
        """One change with the effect of these. What comes before a gap has been dropped."""
        first, events, corrections = 0, bytearray(), bytearray()
        for start, data, corrected in map(unpack, changes):
            if int(start) != first + len(events) // self.stride:
                first, events = int(start), bytearray()
            events += data
            corrections += corrected
        parts = [bytes(events), bytes(corrections)]
        return pack([b"%d" % first, *parts]) if any(parts) else b""

    def restore(self, first: int, end: int, changes: Iterable[bytes]) -> None:
        if first % self.block_size or not 0 <= first <= end <= first + self.room < 2**60:
            raise ValueError("a comparison's counts are malformed")
        self.first, self.end, self.saved = first, end, first
        for start, data, corrected in map(unpack, changes):
            new = np.frombuffer(data, self.table.dtype)[max(0, first - int(start)) :]
            self.table[np.arange(self.saved, self.saved + len(new)) % self.room] = new
            self.saved += len(new)
            for number, label in (
                divmod(it, 128) for it in np.frombuffer(corrected, "<i8").tolist()
            ):
                if number >= first:
                    self.at(number).label = label
        if self.saved != end:
            raise ValueError("some of a comparison's events are missing")
