"""Keep a replay that has to start again from saying anything wrong, or anything twice."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import structlog
from structlog.typing import EventDict

from worker.replay.files.source import temporary_files_explained


class Held:
    """A queue in a temporary file, for output that may yet prove wrong. `close` it."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        self._count = 0

    def add(self, item: object) -> None:
        with temporary_files_explained("the updates"):
            self._file.write(pickle.dumps(item))
            self._file.flush()
        self._count += 1

    def items(self) -> Iterator[Any]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def close(self) -> None:
        with suppress(OSError):  # `add` has reported it
            self._file.close()


@contextmanager
def files_remarked_on_once() -> Iterator[None]:
    """Drop each log line about a file or a folder that repeats an earlier one."""
    seen: set[str] = set()

    def drop_repeat(_logger: object, _level: str, event: EventDict) -> EventDict:
        if "file" in event or "folder" in event:
            if repr(event) in seen:
                raise structlog.DropEvent
            seen.add(repr(event))
        return event

    processors = structlog.get_config()["processors"]
    structlog.configure(processors=[drop_repeat, *processors])
    try:
        yield
    finally:
        structlog.configure(processors=processors)
