"""The format of the journal: the compacted topic that is the truth about each partition.

    head           counters, clocks and input offsets; the last record of every commit
    table/N        a segment: the join-table entries and timeline rows that a commit changed
    window/W       the header of window number W
    window/W/N     a segment: the pairs and corrections that a commit gave that window
    pool/...       the pool's state, in partition 0

A value is the format's version (2 bytes), the CRC-32 of its body (4 bytes), and the body.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, Final

from worker.errors import UsageError

FORMAT: Final = 1
HEAD: Final = b"head"
TABLE: Final = b"table/"
WINDOW: Final = b"window/"
POOL: Final = b"pool/"

SEGMENT_BYTES: Final = 880_000  # Kafka refuses records over 1,000,000 bytes by default

Change = tuple[bytes, bytes | None]  # a key and its sealed value; None deletes the key

_SEAL: Final = struct.Struct("<HI")
_FIRST_PIECE: Final = 1
_LAST_PIECE: Final = 2
_MARKS: Final = 16
_TOMBSTONES_PER_COMMIT: Final = 2000


class DamagedStateError(Exception):
    """Stored state does not add up."""


class ForeignRecordError(DamagedStateError):
    """A record is not in the worker's framing at all."""


def is_journal_key(key: bytes) -> bool:
    return key == HEAD or key.startswith((TABLE, WINDOW, POOL))


def seal(*body: bytes | memoryview) -> bytes:
    """The body may come in parts, which are copied only once."""
    checksum = 0
    for part in body:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_SEAL.pack(FORMAT, checksum), *body])


def unseal(value: bytes) -> bytes:
    """Every format keeps this framing, so only a good checksum vouches for the version."""
    if len(value) <= _SEAL.size and value != seal():
        raise ForeignRecordError("a record is cut short")
    version, checksum = _SEAL.unpack_from(value)
    body = value[_SEAL.size :]
    is_whole = zlib.crc32(body) == checksum
    if is_whole and version > FORMAT:
        raise newer_format("a record in the worker's internal topics", version)
    if version != FORMAT:
        raise ForeignRecordError("a record is not the worker's")
    if not is_whole:
        raise DamagedStateError("a record fails its checksum")
    return body


def newer_format(what: str, version: int) -> UsageError:
    return UsageError(
        f"{what} has format {version}, which is newer than this release's format {FORMAT}; "
        "it is untouched: upgrade auc-worker, or start afresh with another kafka.group_id"
    )


class SegmentLog:
    """Consecutively numbered segments that die in the order in which they were written.

    Each change has a horizon, and is dead once the cutoffs have passed it. Only some horizons
    are kept, so a log's own state stays small while a segment outlives its use by up to an
    eighth of the log.
    """

    def __init__(self, prefix: bytes, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"buried": 0, "first": 0, "end": 0, "marks": []}
        self.prefix = prefix
        self.buried: int = saved["buried"]  # segments before this have their tombstones
        self.first: int = saved["first"]  # segments before this are dead
        self.end: int = saved["end"]
        self._marks: list[list[int]] = saved["marks"]  # [end, *horizon], oldest first

    def save(self) -> dict[str, Any]:
        return {"buried": self.buried, "first": self.first, "end": self.end, "marks": self._marks}

    def key(self, number: int) -> bytes:
        return b"%b%d" % (self.prefix, number)

    def append(self, change: bytes, horizon: Sequence[int]) -> Iterator[Change]:
        """The change as one or more segments."""
        whole = memoryview(change)
        for start in range(0, len(change), SEGMENT_BYTES):
            stop = start + SEGMENT_BYTES
            flags = _FIRST_PIECE * (start == 0) | _LAST_PIECE * (stop >= len(change))
            yield self.key(self.end), seal(bytes([flags]), whole[start:stop])
            self.end += 1
        marks = self._marks
        if len(marks) > 1 and (self.end - marks[-2][0]) * _MARKS <= self.end - self.first:
            marks.pop()
        marks.append([self.end, *horizon])
        if len(marks) > 2 * _MARKS:  # a log that grows from nothing has too many early ones
            del marks[
                min(range(1, len(marks) - 1), key=lambda i: marks[i + 1][0] - marks[i - 1][0])
            ]

    def bury(self, cutoffs: Sequence[int]) -> Iterator[Change]:
        """Tombstones for dead segments, a bounded number at a time."""
        while self._marks and all(map(int.__lt__, self._marks[0][1:], cutoffs)):
            self.first = self._marks.pop(0)[0]
        for _ in range(min(self.first - self.buried, _TOMBSTONES_PER_COMMIT)):
            yield self.key(self.buried), None
            self.buried += 1

    def bury_all(self) -> Iterator[Change]:
        return ((self.key(number), None) for number in range(self.buried, self.end))


class SegmentReader:
    """Puts changes together again from segments read in order.

    Compaction removes dead segments in no particular order, so gaps are allowed. The caller
    checks with `covers` that there are none among the live ones.
    """

    def __init__(self, known: int = 0) -> None:
        self._unbroken = range(known)
        self._pieces: list[bytes] | None = None

    def read(self, number: int, value: bytes) -> bytes | None:
        """The change that this segment completes, if any."""
        body = unseal(value)
        if not body:
            raise DamagedStateError("a segment is empty")
        if number != self._unbroken.stop:
            self._unbroken, self._pieces = range(number, number), None
        self._unbroken = range(self._unbroken.start, number + 1)
        if body[0] & _FIRST_PIECE:
            self._pieces = []
        if self._pieces is None:
            return None
        self._pieces.append(body[1:])
        if not body[0] & _LAST_PIECE:
            return None
        pieces, self._pieces = self._pieces, None
        return b"".join(pieces)

    def covers(self, log: SegmentLog) -> bool:
        if log.first == log.end:
            return self._unbroken.stop <= log.end
        return self._unbroken.start <= log.first and self._unbroken.stop == log.end
