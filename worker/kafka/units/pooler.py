"""The pool's place in the group: it runs with partition 0, and commits in its transactions.

So it has one owner at a time, is fenced like any partition, and keeps its state in that journal.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Final

import structlog
from confluent_kafka import KafkaError, Message, TopicPartition

from worker.config import Settings
from worker.core.pool import Pool
from worker.core.pool.checks import check_item
from worker.core.pool.lockstep import Lockstep, Mark
from worker.kafka.clients import assign, open_reader
from worker.kafka.failures import explain, is_forbidden
from worker.kafka.offsets import Place
from worker.kafka.topics import Topics
from worker.kafka.writing.outputs import alert_message, update_messages
from worker.kafka.writing.summaries import read_item
from worker.kafka.writing.transaction import Outgoing
from worker.logs import RateLimit
from worker.state.journal import DamagedStateError

_BUFFERED_IN_ALL: Final = 4000  # shares, which take some tens of kB each
_BUFFERED_AT_LEAST: Final = 16
_BATCH: Final = 200

log = structlog.get_logger()


class Pooler:
    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        saved: Mapping[str, Any] | None,
        records: Mapping[bytes, bytes],
    ) -> None:
        assert topics.summaries is not None
        self.pool = Pool(settings, topics.partitions, records or None)
        self._settings = settings
        self._topic = topics.summaries
        known = saved is not None and self._topic.has_id(saved["topic_id"])
        offsets = saved["offsets"] if saved and known else [0] * topics.partitions
        self._lockstep = Lockstep(offsets)
        self._positions = list(offsets)
        self._outbox: list[Outgoing] = []
        self._warnings = RateLimit(60)
        self._paused: set[int] = set()
        self._reader = open_reader(settings)
        assign(self._reader, [TopicPartition(self._topic.name, *at) for at in enumerate(offsets)])

    def work(self, ends: Mapping[Place, int]) -> None:
        for message in self._reader.consume(_BATCH, 0):
            self._receive(message)
        for share in self._lockstep.release(lambda number, mark: self._covers(number, mark, ends)):
            self.pool.take(share)
        self._throttle()
        self._collect()

    def publish(self) -> None:
        self.pool.publish_changed()
        self._collect()

    def has_output(self) -> bool:
        return bool(self._outbox)

    def has_changes(self) -> bool:
        return self.has_output() or self.pool.has_changes()

    def has_reached(self, goal: Mapping[Place, int]) -> bool:
        """Whether the pool has every partition's windows as they were at the goal, or later."""
        marks = enumerate(self._lockstep.complete_marks)
        return all(mark and self._covers(number, mark, goal) for number, mark in marks)

    def drain(self) -> Iterator[Outgoing]:
        yield from self._outbox
        self._outbox = []

    def save(self) -> dict[str, Any]:
        return {"topic_id": self._topic.id, "offsets": self._lockstep.offsets}

    def close(self) -> None:
        self._reader.close()

    def _receive(self, message: Message) -> None:
        if error := message.error():
            if is_forbidden(error):
                raise explain(f"read {self._topic.name}", error)
            if error.code() != KafkaError._PARTITION_EOF:
                log.warning("kafka error", topic=self._topic.name, cause=error.str())
            return
        partition, offset = message.partition() or 0, message.offset() or 0
        if offset < self._positions[partition]:
            return
        self._positions[partition] = offset + 1
        try:
            item = read_item(message.key() or b"", message.value() or b"")
            check_item(item)
        except (DamagedStateError, ValueError, TypeError) as cause:
            place = str(Place(self._topic.name, partition))
            if self._warnings.allows():
                log.warning("foreign record skipped", place=place, offset=offset, cause=str(cause))
        else:
            self._lockstep.add(partition, offset, item)

    def _covers(self, partition: int, mark: Mark, ends: Mapping[Place, int]) -> bool:
        fed_by_all = self._settings.join.repartition
        return all(
            mark.offsets.get(place, 0) >= end
            for place, end in ends.items()
            if fed_by_all or place.partition == partition
        )

    def _throttle(self) -> None:
        budget = max(_BUFFERED_AT_LEAST, _BUFFERED_IN_ALL // self._topic.partitions)
        for partition in range(self._topic.partitions):
            held = self._lockstep.buffered(partition)
            if partition in self._paused and held <= budget // 2:
                self._reader.resume([TopicPartition(self._topic.name, partition)])
                self._paused.remove(partition)
            elif partition not in self._paused and held > budget:
                self._reader.pause([TopicPartition(self._topic.name, partition)])
                self._paused.add(partition)

    def _collect(self) -> None:
        output, made = self._settings.output, self.pool.drain()
        self._outbox += update_messages(output, None, made.updates, made.retired)
        self._outbox += [alert_message(output, alert) for alert in made.alerts]
        for window, partition, cause in made.unreadable[: self._warnings.allows()]:
            log.warning(
                "a summary is left out of the pooled window, and its alerts wait",
                model=window.model,
                segment=window.segment,
                partition=partition,
                cause=cause,
            )
