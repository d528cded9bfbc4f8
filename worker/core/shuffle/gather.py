"""Merge the parcels of all input partitions into one order, the same however fast each came."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Final

import numpy as np

from worker.core.record import NO_TIME, Record
from worker.core.shuffle.parcel import Parcel

Origin = tuple[int, int]  # a side and a partition of its topic; the lesser wins a tie

_RECORDS_PER_RELEASE: Final = 40_000


@dataclass(slots=True)
class _Stream:
    """What has come from one origin. `passed` is the offset and time that `parcels` follow."""

    passed: tuple[int, int] = (0, NO_TIME)
    parcels: deque[Parcel] = field(default_factory=deque)

    def received(self) -> tuple[int, int]:
        last = self.parcels[-1] if self.parcels else None
        return self.passed if last is None else (last.next_offset, last.time_ms)

    def next_offset(self) -> int:
        return int(self.parcels[0].offsets[0]) if self.parcels else self.passed[0]

    def time_after(self, count: int) -> int | None:
        """The turn at which at least `count` records have gone, if more parcels follow then."""
        for parcel in list(self.parcels)[:-1]:
            count -= len(parcel)
            if count <= 0:
                return parcel.time_ms
        return None


class Gather:
    """Records go only up to the time of the origin that is least far on, leaving out idle ones.

    A record that was received before is dropped, so parcels may be read or sent again.
    """

    def __init__(self, saved: Iterable[Sequence[int]] = ()) -> None:
        self.has_more = False  # whether the last release stopped only to stay small
        self._streams = {
            (side, partition): _Stream((offset, time_ms))
            for side, partition, offset, time_ms in saved
        }

    def received(self) -> dict[Origin, tuple[int, int]]:
        """For each origin that has sent anything, its next offset and its greatest time."""
        return {origin: stream.received() for origin, stream in self._streams.items()}

    def save(self) -> list[tuple[int, int, int, int]]:
        return [(*origin, s.next_offset(), s.passed[1]) for origin, s in self._streams.items()]

    def add(self, parcel: Parcel) -> None:
        stream = self._streams.setdefault(parcel.origin, _Stream())
        offset, time_ms = stream.received()
        if parcel.next_offset <= offset:
            return
        parcel.skip(int(np.searchsorted(parcel.offsets, offset)))
        parcel.time_ms = max(parcel.time_ms, time_ms)
        if len(parcel):
            stream.parcels.append(parcel)
        elif stream.parcels:
            last = stream.parcels[-1]
            last.next_offset, last.time_ms = parcel.next_offset, parcel.time_ms
        else:
            stream.passed = parcel.next_offset, parcel.time_ms

    def next_offsets(self) -> dict[Origin, int]:
        """In each input, that of the first record not yet released."""
        return {origin: stream.next_offset() for origin, stream in self._streams.items()}

    def first_offset(self) -> int | None:
        """In the shuffle topic, that of the oldest parcel with records not yet released."""
        return min((s.parcels[0].offset for s in self._streams.values() if s.parcels), default=None)

    def buffered(self) -> int:
        return sum(len(parcel) for stream in self._streams.values() for parcel in stream.parcels)

    def release(self, ends: Mapping[Origin, int]) -> list[Record]:
        """Remove and return the next records. An origin that is read up to its end is idle."""
        if not any(stream.parcels for stream in self._streams.values()):
            self.has_more = False
            return []
        limit_ms, least = self._limit(ends)
        records: list[Record] = []
        turns = []
        for origin, stream in sorted(self._streams.items()):
            while stream.parcels:
                parcel = stream.parcels[0]
                last_ms = limit_ms if origin <= least else limit_ms - 1
                count = int(np.searchsorted(parcel.turns_ms, last_ms, "right"))
                turns.append(parcel.turns_ms[:count])
                records += parcel.take(count)
                if len(parcel):
                    break
                stream.passed = parcel.next_offset, parcel.time_ms
                stream.parcels.popleft()
        order = np.argsort(np.concatenate(turns), kind="stable").tolist()
        return list(map(records.__getitem__, order))

    def _limit(self, ends: Mapping[Origin, int]) -> tuple[float, Origin]:
        limits: list[tuple[float, Origin, bool]] = []
        for origin in ends.keys() | self._streams.keys():
            stream = self._streams.get(origin) or _Stream()
            offset, time_ms = stream.received()
            enough_ms = stream.time_after(_RECORDS_PER_RELEASE // len(ends))
            if enough_ms is not None:
                limits.append((enough_ms, origin, True))
            else:
                limits.append((inf if offset >= ends.get(origin, 0) else time_ms, origin, False))
        limit_ms, least, self.has_more = min(limits)
        return limit_ms, least
