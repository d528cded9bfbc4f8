"""A few consumers that all of a member's restores take turns with.

Each consumer costs threads and a socket to every broker, so a hundred partitions cannot each
have their own.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, NamedTuple

from confluent_kafka import Consumer

from worker.config import Settings
from worker.kafka.clients import open_reader
from worker.kafka.failures import Cancelled
from worker.kafka.offsets import Place

_AT_ONCE: Final = 4


class _Reader(NamedTuple):
    consumer: Consumer
    has_read: set[Place | None]


class Readers:
    """Long reads queue apart, so that a partition with a short tail never waits for them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._turns = {long: threading.Semaphore(_AT_ONCE) for long in (False, True)}
        self._lock = threading.Lock()
        self._idle: list[_Reader] = []

    @contextmanager
    def borrow(
        self, cancelled: Callable[[], bool], place: Place | None = None, *, long: bool = False
    ) -> Iterator[Consumer]:
        """A consumer with nothing assigned, to read `place` with or to ask about the group."""
        while not self._turns[long].acquire(timeout=0.1):
            if cancelled():
                raise Cancelled
        try:
            reader = self._take(place)
            try:
                yield reader.consumer
            finally:
                with self._lock:
                    self._idle.append(reader)
        finally:
            self._turns[long].release()

    def close(self) -> None:
        """Close those that are idle. It opens more if it is used again."""
        with self._lock:
            idle, self._idle = self._idle, []
        for reader in idle:
            reader.consumer.close()

    def _take(self, place: Place | None) -> _Reader:
        with self._lock:
            reader = self._idle.pop() if self._idle else None
        # One that reads a partition again can at first report the position that it had before.
        if reader and place and place in reader.has_read:
            reader.consumer.close()
            reader = None
        if reader is None:
            reader = _Reader(open_reader(self._settings), set())
        reader.has_read.add(place)
        return reader
