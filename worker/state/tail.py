"""The journal's tail: the latest commits, as one small record each, until they are merged.

Live traffic gives most logs a few bytes a commit. As chunks of their own those would stay for as
long as their pairs do, and a restore would cost what was once committed, not what is live. Headers
and the pool's records change as often, and by a few digits. So a commit puts all that in the tail,
compressed against the commits before it. Once the tail is full, each log merges its changes into a
chunk, each record is written under its own key, and the tail's keys are used again.
"""

from collections import defaultdict
from collections.abc import Mapping, MutableMapping
from typing import Any, Final

import zstandard

from worker.core.framing import DamagedStateError, frame, pack, unpack
from worker.state.journal import TAIL, Change, ChunkLog

THIN_BYTES: Final = 2000

InTail = Mapping[bytes, list[bytes]]  # by a log's prefix, its changes from the oldest

_MOST_COMMITS: Final = 256
_MOST_BYTES: Final = 32_000_000  # before compression
_COMMITS_COMPARED: Final = 2  # one may be of a few windows, for an update that was waiting


class Tail:
    """The tail of one partition's journal. A commit in it is a list of keys and their bodies.

    A key that ends in a slash is a log's, and has a change. Any other has a record's new body, or
    none if it is deleted. While the tail `is_full`, the logs must write out what they have in it.
    """

    def __init__(self) -> None:
        self._entries: list[bytes] = []  # of the commit that is being made
        self._empty()

    def _empty(self) -> None:
        self._log = ChunkLog(TAIL)
        self._bodies: dict[bytes, bytes] = {}
        self._latest: list[bytes] = []
        self._size = 0

    def __len__(self) -> int:
        """The number of its records."""
        return self._log.end

    @property
    def is_full(self) -> bool:
        return self._log.end >= _MOST_COMMITS or self._size >= _MOST_BYTES

    def takes(self, change: bytes) -> bool:
        return len(change) < THIN_BYTES and not self.is_full

    def append(self, log: ChunkLog, change: bytes) -> None:
        self._entries += log.prefix, change

    def put(self, key: bytes, body: bytes | None) -> None:
        self._entries += key, body or b""
        self._bodies[key] = body or b""

    def changes(self) -> list[Change]:
        """The records for all that it has been given since the last call."""
        entries, self._entries = self._entries, []
        if self.is_full:
            records = [(key, frame(it) if it else None) for key, it in self._bodies.items()]
            records += self._log.all_tombstones()
            self._empty()
            return records
        if not entries:
            return []
        commit = pack(entries)
        compressor = zstandard.ZstdCompressor(3, self._dictionary(), write_checksum=True)
        compressed = compressor.compress(commit)
        self._note(commit)
        return list(self._log.append(compressed, ()))

    def restore(self, records: MutableMapping[bytes, bytes], count: int) -> InTail:
        """Bring the records up to date from this many of its own. Returns each log's changes."""
        changes, self._log.end = defaultdict(list), count
        for compressed in self._log.changes_in(records):
            try:
                reader = zstandard.ZstdDecompressor(self._dictionary()).decompressobj()
                self._note(commit := reader.decompress(compressed))
            except zstandard.ZstdError as error:
                raise DamagedStateError(
                    f"one of the latest commits is malformed ({error})"
                ) from None
            entries = iter(unpack(commit))
            for key, body in zip(entries, entries, strict=True):
                if key.endswith(b"/"):
                    changes[key].append(body)
                else:
                    self._bodies[key] = body
        for key, body in self._bodies.items():
            records.pop(key, None)
            if body:
                records[key] = frame(body)
        return changes

    def _note(self, commit: bytes) -> None:
        self._latest = [*self._latest, commit][-_COMMITS_COMPARED:]
        self._size += len(commit)

    def _dictionary(self) -> zstandard.ZstdCompressionDict:
        return zstandard.ZstdCompressionDict(b"".join(self._latest), zstandard.DICT_TYPE_RAWCONTENT)


def unmerged(in_tail: InTail, log: ChunkLog, header: Mapping[str, Any]) -> list[bytes]:
    """A log's latest changes in the tail, as many as its header says are in no chunk."""
    changes, count = in_tail.get(log.prefix, []), header.get("in_tail", 0)  # from format 3
    if not 0 <= count <= len(changes):
        raise DamagedStateError("some of the latest commits' changes are missing")
    return changes[len(changes) - count :]
