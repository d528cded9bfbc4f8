"""The format of the journal: the compacted changelog topic that holds each partition's state.

    head           clocks and input offsets; the last record of every commit
    counts         the rest of the head, which only a restore reads
    table/N        a chunk: the join-table entries and timeline rows that a commit changed
    window/W       the header of window number W
    window/W/N     a chunk: the pairs and corrections that a commit gave that window
    pooled/W       the header of pooled window number W, in a partition whose task holds a shard
    pooled/W/N     a chunk: that window's edits
    pool/...       the pool's state, in partition 0
    tail/N         one of the latest commits: thin changes, and the other keys' newer values

Values are framed as in `core/framing.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final

from worker.core.framing import DamagedStateError, frame, unframe

HEAD: Final = b"head"
COUNTS: Final = b"counts"
TABLE: Final = b"table/"
WINDOW: Final = b"window/"
POOLED: Final = b"pooled/"
POOL: Final = b"pool/"
TAIL: Final = b"tail/"

CHUNK_BYTES: Final = 880_000  # Kafka refuses records over 1,000,000 bytes by default

Change = tuple[bytes, bytes | None]  # a key and its framed value; None deletes the key

_FIRST_PIECE: Final = 1
_LAST_PIECE: Final = 2
_HORIZONS: Final = 16
_TOMBSTONES_PER_COMMIT: Final = 2000


def is_journal_key(key: bytes) -> bool:
    return key in (HEAD, COUNTS) or key.startswith((TAIL, TABLE, WINDOW, POOLED, POOL))


class ChunkLog:
    """Consecutively numbered chunks that die in the order in which they were written.

    Each change has a horizon, and is dead once the cutoffs have passed it. Only some horizons
    are kept, so a log's own state stays small while a chunk outlives its use by up to an
    eighth of the log.
    """

    def __init__(self, prefix: bytes, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"buried": 0, "first": 0, "end": 0, "marks": []}
        self.prefix = prefix
        self.deleted: int = saved["buried"]  # chunks before this have their tombstones
        self.first: int = saved["first"]  # chunks before this are dead
        self.end: int = saved["end"]
        self._horizons: list[list[int]] = saved["marks"]  # [end, *horizon], oldest first

    def save(self) -> dict[str, Any]:
        return {
            "buried": self.deleted,
            "first": self.first,
            "end": self.end,
            "marks": self._horizons,
        }

    def key(self, number: int) -> bytes:
        return b"%b%d" % (self.prefix, number)

    def append(self, change: bytes, horizon: Sequence[int]) -> Iterator[Change]:
        """The change as one or more chunks."""
        whole = memoryview(change)
        for start in range(0, len(change), CHUNK_BYTES):
            stop = start + CHUNK_BYTES
            flags = _FIRST_PIECE * (start == 0) | _LAST_PIECE * (stop >= len(change))
            yield self.key(self.end), frame(bytes([flags]), whole[start:stop])
            self.end += 1
        horizons = self._horizons
        if horizons and horizons[-1][1:] == list(horizon):
            horizons.pop()
        if len(horizons) > 1 and (self.end - horizons[-2][0]) * _HORIZONS <= self.end - self.first:
            horizons.pop()
        horizons.append([self.end, *horizon])
        if len(horizons) > 2 * _HORIZONS:  # a log that grows from nothing has too many early ones
            gaps = [after[0] - it[0] for it, after in zip(horizons, horizons[2:], strict=False)]
            del horizons[1 + gaps.index(min(gaps))]

    def reopen_last(self) -> bool:
        """Let the next change replace the last chunk, unless that is dead."""
        if self.first == self.end:
            return False
        self._horizons.pop()
        self.end -= 1
        return True

    def has_dead(self, cutoffs: Sequence[int]) -> bool:
        """Whether there are `tombstones` to write."""
        return self.deleted < self.first or self._has_passed(cutoffs)

    def tombstones(self, cutoffs: Sequence[int]) -> Iterator[Change]:
        """Tombstones for dead chunks, a bounded number at a time."""
        while self._has_passed(cutoffs):
            self.first = self._horizons.pop(0)[0]
        for _ in range(min(self.first - self.deleted, _TOMBSTONES_PER_COMMIT)):
            yield self.key(self.deleted), None
            self.deleted += 1

    def all_tombstones(self) -> Iterator[Change]:
        return ((self.key(number), None) for number in range(self.deleted, self.end))

    def changes_in(self, records: Mapping[bytes, bytes]) -> Iterator[bytes]:
        """Those that are live, from the oldest."""
        reader = ChunkReader()
        for number in range(self.first, self.end):
            if (value := records.get(self.key(number))) is None:
                raise DamagedStateError(f"some of the chunks of {self.prefix.decode()} are missing")
            if (change := reader.read(number, value)) is not None:
                yield change

    def _has_passed(self, cutoffs: Sequence[int]) -> bool:
        return bool(self._horizons) and all(map(int.__lt__, self._horizons[0][1:], cutoffs))


class ChunkReader:
    """What puts changes together again from chunks read in order.

    Compaction removes dead chunks in no particular order, so gaps are allowed. The caller
    checks with `covers` that there are none among the live ones.
    """

    def __init__(self, known: int = 0) -> None:
        self._unbroken = range(known)
        self._pieces: list[bytes] | None = None

    def read(self, number: int, value: bytes) -> bytes | None:
        """The change that this chunk completes, if any."""
        body = unframe(value)
        if not body:
            raise DamagedStateError("a chunk is empty")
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

    def covers(self, log: ChunkLog) -> bool:
        if log.first == log.end:
            return self._unbroken.stop <= log.end
        return self._unbroken.start <= log.first and self._unbroken.stop == log.end
