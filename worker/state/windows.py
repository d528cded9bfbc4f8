"""Windows in the journal. Each has a header, and a log of the chunks that hold its pairs.

Its latest header and changes may be in the tail instead. A chunk that is thin even after merging
stays open: the next merge takes it in, and writes it again.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import orjson

from worker.core.framing import DamagedStateError, unframe
from worker.state.journal import Change, ChunkLog
from worker.state.tail import THIN_BYTES, InTail, Tail, unmerged


class Journalled(Protocol):
    """A window as the journal needs it, whether a partition's or a pooled one."""

    number: int
    unsaved: bool
    horizon: int  # after `changes`: that change is dead once `cutoff` has passed this
    cutoff: int

    def changes(self) -> tuple[dict[str, Any], bytes | None]: ...

    def merged(self, changes: Sequence[bytes]) -> bytes:
        """One change with the effect of these."""


@dataclass(slots=True)
class _Log:
    """One window's records."""

    key: bytes
    chunks: ChunkLog
    in_tail: list[bytes] = field(default_factory=list)  # its changes there
    open_chunk: bytes = b""


class WindowLogs:
    """The journal's records of a set of windows, under keys that start with `prefix`."""

    def __init__(self, prefix: bytes) -> None:
        self._prefix = prefix
        self._logs: dict[int, _Log] = {}

    def __len__(self) -> int:
        return len(self._logs)

    def has_changes(self, windows: Iterable[Journalled]) -> bool:
        unsaved = [window.unsaved for window in windows]
        return any(unsaved) or len(unsaved) != len(self._logs)

    def changes(self, windows: Iterable[Journalled], tail: Tail) -> list[Change]:
        changes: list[Change] = []
        by_number, must_merge = {window.number: window for window in windows}, tail.is_full
        for number in self._logs.keys() - by_number.keys():
            gone = self._logs.pop(number)
            changes += gone.chunks.all_tombstones()
            tail.put(gone.key, None)
        for number, window in by_number.items():
            log = self._logs.get(number)
            if not (window.unsaved or (must_merge and log and log.in_tail)):
                continue
            header, change = window.changes()
            log, change = log or self._open(number, None), change or b""
            if not tail.takes(change) or log.chunks.has_dead([window.cutoff]):
                changes += _chunks_of(window, log, change)
            elif change:
                tail.append(log.chunks, change)
                log.in_tail.append(change)
            header["log"], header["in_tail"] = log.chunks.save(), len(log.in_tail)
            tail.put(log.key, orjson.dumps(header))
        return changes

    def restore(
        self, records: Mapping[bytes, bytes], in_tail: InTail, expected: int
    ) -> Iterator[tuple[int, dict[str, Any], list[bytes]]]:
        """Each window's number, its header, and its changes from the oldest."""
        names = [key[len(self._prefix) :] for key in records if key.startswith(self._prefix)]
        numbers = sorted(int(name) for name in names if name.isdigit())
        if len(numbers) != expected:
            raise DamagedStateError("the windows are not those of the last commit")
        for number in numbers:
            header = orjson.loads(unframe(records[self._key(number)]))
            log = self._open(number, header["log"])
            log.in_tail = unmerged(in_tail, log.chunks, header)
            yield number, header, [*log.chunks.changes_in(records), *log.in_tail]

    def _open(self, number: int, saved: dict[str, Any] | None) -> _Log:
        key = self._key(number)
        self._logs[number] = _Log(key, ChunkLog(key + b"/", saved))
        return self._logs[number]

    def _key(self, number: int) -> bytes:
        return b"%b%d" % (self._prefix, number)


def _chunks_of(window: Journalled, log: _Log, latest: bytes) -> list[Change]:
    """The chunks for all that the window has in the tail and for its latest change."""
    thin, log.in_tail = log.in_tail, []
    if 0 < len(latest) < THIN_BYTES:
        thin, latest = [*thin, latest], b""
    if thin and log.open_chunk and log.chunks.reopen_last():
        thin.insert(0, log.open_chunk)
    changes: list[Change] = []
    for change in filter(None, [window.merged(thin) if thin else b"", latest]):
        changes += log.chunks.append(change, [window.horizon])
        log.open_chunk = change if len(change) < THIN_BYTES else b""
    return [*changes, *log.chunks.tombstones([window.cutoff])]
