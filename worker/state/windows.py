"""Windows in the journal. Each has a header, and a log of the chunks that hold its pairs."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

import orjson

from worker.core.framing import DamagedStateError, frame, unframe
from worker.state.journal import Change, ChunkLog, ChunkReader


class Journalled(Protocol):
    """A window as the journal needs it, whether a partition's or a pooled one."""

    number: int
    unsaved: bool
    horizon: int  # after `changes`: that change is dead once `cutoff` has passed this
    cutoff: int

    def changes(self) -> tuple[dict[str, Any], bytes | None]: ...


class WindowLogs:
    """The journal's records of a set of windows, under keys that start with `prefix`."""

    def __init__(self, prefix: bytes) -> None:
        self._prefix = prefix
        self._logs: dict[int, ChunkLog] = {}

    def __len__(self) -> int:
        return len(self._logs)

    def has_changes(self, windows: Iterable[Journalled]) -> bool:
        unsaved = [window.unsaved for window in windows]
        return any(unsaved) or len(unsaved) != len(self._logs)

    def changes(self, windows: Iterable[Journalled]) -> list[Change]:
        changes: list[Change] = []
        by_number = {window.number: window for window in windows}
        for number in self._logs.keys() - by_number.keys():
            changes += self._logs.pop(number).all_tombstones()
            changes.append((self._key(number), None))
        for number, window in by_number.items():
            if window.unsaved:
                if number not in self._logs:
                    self._logs[number] = ChunkLog(self._key(number) + b"/")
                log = self._logs[number]
                header, change = window.changes()
                if change is not None:
                    changes += log.append(change, [window.horizon])
                changes += log.tombstones([window.cutoff])
                header["log"] = log.save()
                changes.append((self._key(number), frame(orjson.dumps(header))))
        return changes

    def restore(
        self, records: Mapping[bytes, bytes], expected: int
    ) -> Iterator[tuple[int, dict[str, Any], Iterator[bytes]]]:
        """Each window's number, its header, and its changes from the oldest."""
        names = [key[len(self._prefix) :] for key in records if key.startswith(self._prefix)]
        numbers = sorted(int(name) for name in names if name.isdigit())
        if len(numbers) != expected:
            raise DamagedStateError("the windows are not those of the last commit")
        for number in numbers:
            header = orjson.loads(unframe(records[self._key(number)]))
            self._logs[number] = log = ChunkLog(self._key(number) + b"/", header["log"])
            yield number, header, _changes_in(log, records)

    def _key(self, number: int) -> bytes:
        return b"%b%d" % (self._prefix, number)


def _changes_in(log: ChunkLog, records: Mapping[bytes, bytes]) -> Iterator[bytes]:
    reader = ChunkReader()
    for number in range(log.first, log.end):
        value = records.get(log.key(number))
        if value is None:
            raise DamagedStateError("some of a window's chunks are missing")
        if (change := reader.read(number, value)) is not None:
            yield change
