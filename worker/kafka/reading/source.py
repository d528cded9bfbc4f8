"""Decode what arrives on an input's lane, waiting out a Schema Registry that is away.

Each lane waits alone, and only from the first message whose schema is missing. That message stays
at the head of its inbox, so a retry decodes nothing else in vain.
"""

import time
from collections.abc import Callable
from typing import Final, NamedTuple
from weakref import WeakKeyDictionary

import structlog

from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.record import Record
from worker.kafka.partitioning import PartitioningWatch
from worker.kafka.reading.lane import Lane

_LONGEST_RETRY_S: Final = 0.25
_WARN_AFTER_S: Final = 0.5  # even a healthy registry is waited for
_REMIND_S: Final = 30.0

log = structlog.get_logger()


class _Wait(NamedTuple):
    since: float
    retry_at: float


class Source:
    """One side's decoder, shared by its lanes."""

    def __init__(
        self,
        side: int,
        decoder: Decoder,
        watch: PartitioningWatch | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._side = side
        self._decoder = decoder
        self._watch = watch
        self._clock = clock
        self._waits: WeakKeyDictionary[Lane, _Wait] = WeakKeyDictionary()
        self._remind_at = 0.0

    def read(self, lane: Lane) -> list[Record]:
        """Empty the lane's inbox, as far as the first message that must wait."""
        if not lane.inbox:
            return []
        wait = self._waits.get(lane)
        if wait and self._clock() < wait.retry_at:
            return []
        self._waits.pop(lane, None)
        now_ms = int(time.time() * 1e3)
        try:
            records: list[Record] = self._decoder.decode_messages(lane.inbox, now_ms)
        except RegistryUnavailable:
            records = []
            try:
                for message in lane.inbox:
                    records += self._decoder.decode_messages([message], now_ms)
            except RegistryUnavailable as error:
                self._wait(lane, None if records else wait, error)
        if records:
            if self._watch is not None:
                self._watch.sample(self._side, lane.inbox, records)
            lane.inbox = lane.inbox[len(records) :]
        return records

    def _wait(self, lane: Lane, so_far: _Wait | None, cause: RegistryUnavailable) -> None:
        now = self._clock()
        since = so_far.since if so_far else now
        self._waits[lane] = _Wait(since, now + min((now - since) / 4, _LONGEST_RETRY_S))
        if now - since >= _WARN_AFTER_S and now >= self._remind_at:
            self._remind_at = now + _REMIND_S
            log.warning("waiting for the schema registry", cause=str(cause))
