"""Decode what arrives on an input's lane, waiting out a Schema Registry that is away."""

import time
from typing import Final

import structlog

from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.record import Record
from worker.kafka.partitioning import PartitioningWatch
from worker.kafka.reading.lane import Lane

_RETRY_S: Final = 0.25
_REMIND_S: Final = 30.0

log = structlog.get_logger()


class Source:
    """One side's decoder, shared by its lanes."""

    def __init__(self, side: int, decoder: Decoder, watch: PartitioningWatch | None) -> None:
        self._side = side
        self._decoder = decoder
        self._watch = watch
        self._retry_at = self._remind_at = 0.0

    def read(self, lane: Lane) -> list[Record]:
        """Empty the lane's inbox, unless it must wait."""
        if not lane.inbox or time.monotonic() < self._retry_at:
            return []
        try:
            records: list[Record] = self._decoder.decode_messages(
                lane.inbox, int(time.time() * 1e3)
            )
        except RegistryUnavailable as error:
            self._retry_at = time.monotonic() + _RETRY_S
            if self._retry_at > self._remind_at:
                self._remind_at = self._retry_at + _REMIND_S
                log.warning("waiting for the schema registry", cause=str(error))
            return []
        if self._watch is not None:
            self._watch.sample(self._side, lane.inbox, records)
        lane.inbox = []
        return records
