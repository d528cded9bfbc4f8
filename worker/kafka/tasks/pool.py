"""Runs the pool, which combines all partitions' windows and judges the alerts, on Kafka.

It reads the summaries topic with a consumer of its own. It belongs to the task of partition 0, so
it has one owner at a time, commits in that task's transactions, and is stored in its journal.
"""

from collections.abc import Mapping
from typing import Any, Final

import structlog

from worker.core.framing import DamagedStateError
from worker.core.pool import Pool
from worker.core.pool.checks import check_item
from worker.core.pool.merge import SummaryMerge
from worker.core.pool.records import ProgressRecord, read_record
from worker.kafka.buffer import PartitionBuffer, distribute
from worker.kafka.clients import assign, open_reader
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.outputs import alert_message, update_messages
from worker.kafka.topics import Topics
from worker.kafka.transaction import Outgoing
from worker.logs import RateLimit
from worker.state.partition import PartitionState

_BUFFERED_IN_ALL: Final = 4000  # summaries, which take some tens of kB each
_BUFFERED_AT_LEAST: Final = 16
_BATCH: Final = 200

log = structlog.get_logger()


class PoolRunner:
    """Its methods are called by those of partition 0's task that have the same names."""

    def __init__(self, topics: Topics, state: PartitionState) -> None:
        assert topics.summaries is not None
        settings, saved = state.processor.settings, (state.inputs or {}).get("pool")
        self.pool = Pool(settings, topics.partitions, state.pool_records or None)
        self._output = settings.output
        self._topics = topics
        self._topic = topics.summaries
        known = saved is not None and self._topic.has_id(saved["topic_id"])
        offsets = saved["offsets"] if saved and known else [0] * topics.partitions
        self._merge = SummaryMerge(offsets)
        self._outbox: list[Outgoing] = []
        self._warnings = RateLimit(60)
        self._reader = open_reader(settings)
        starts = {TopicPartition(self._topic.name, n): offset for n, offset in enumerate(offsets)}
        assign(self._reader, [tp.for_client(offset) for tp, offset in starts.items()])
        self._buffers = {
            tp: PartitionBuffer(self._reader, tp, offset, fetching=True)
            for tp, offset in starts.items()
        }

    def process(self, ends: Mapping[TopicPartition, int]) -> None:
        def is_idle(partition: int, progress: ProgressRecord) -> bool:
            return self._topics.has_joined(partition, progress.offsets, ends)

        distribute(self._reader.consume(_BATCH, 0), self._buffers)
        for buffer in self._buffers.values():
            self._read(buffer)
        for record in self._merge.release(is_idle):
            self.pool.take(record)
        budget = max(_BUFFERED_AT_LEAST, _BUFFERED_IN_ALL // len(self._buffers))
        for tp, buffer in self._buffers.items():
            buffer.throttle(self._merge.buffered(tp.partition), budget)
        self._collect()

    def publish(self) -> None:
        self.pool.publish_changed()
        self._collect()

    def has_output(self) -> bool:
        return bool(self._outbox)

    def has_changes(self) -> bool:
        return self.has_output() or self.pool.has_changes()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        """Whether the pool has every partition's windows as they were at the goal, or later."""
        return all(
            progress and self._topics.has_joined(partition, progress.offsets, goal)
            for partition, progress in enumerate(self._merge.last_complete)
        )

    def drain(self) -> list[Outgoing]:
        messages, self._outbox = self._outbox, []
        return messages

    def save(self) -> dict[str, Any]:
        return {"topic_id": self._topic.id, "offsets": self._merge.offsets}

    def close(self) -> None:
        self._reader.close()

    def _read(self, buffer: PartitionBuffer) -> None:
        for message in buffer.messages:
            offset = message.offset() or 0
            try:
                record = read_record(message.key() or b"", message.value() or b"")
                check_item(record)
            except (DamagedStateError, ValueError, TypeError) as error:
                if self._warnings.allows():
                    where = {"place": str(buffer.tp), "offset": offset}
                    log.warning("foreign record skipped", **where, cause=str(error))
            else:
                self._merge.add(buffer.tp.partition, offset, record)
        buffer.messages = []

    def _collect(self) -> None:
        made = self.pool.drain()
        self._outbox += update_messages(self._output, None, made.updates, made.retired)
        self._outbox += [alert_message(self._output, alert) for alert in made.alerts]
        if made.unreadable and self._warnings.allows():
            window, partition, cause = made.unreadable[0]
            log.warning(
                "a summary is left out of the pooled window, and its alerts wait",
                model=window.model,
                segment=window.segment,
                partition=partition,
                cause=cause,
            )
