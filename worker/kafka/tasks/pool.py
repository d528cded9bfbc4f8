"""Runs one shard of the pool on Kafka, and in partition 0's task the pool itself.

It reads the summaries topic with a consumer of its own. It belongs to a join task, so it has one
owner at a time, commits in that task's transactions, and is stored in its journal.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Final

import structlog

from worker.clock import Clock
from worker.core.framing import DamagedStateError
from worker.core.pool.gaps import gaps_of
from worker.core.pool.placement import shard_hosts
from worker.core.pool.records import read_record
from worker.core.pool.stage import HasJoined, PoolStage, first_position
from worker.kafka.buffer import PartitionBuffer, distribute
from worker.kafka.clients import assign, open_reader
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.outputs import alert_message, update_messages
from worker.kafka.topics import Topics
from worker.kafka.transaction import MOST_BYTES, Outgoing
from worker.logs import RateLimit
from worker.state.partition import PartitionState

_BATCH: Final = 200
_BYTES_A_COMMIT: Final = MOST_BYTES // 2  # whatever the partitions write
_ASK_AFTER_S: Final = 3  # partitions that restarted with it need no asking
_REMIND_S: Final = 600
_PATIENT: Final = {"fetch.wait.max.ms": 500}  # a commit ends the wait at once

log = structlog.get_logger()


class PoolRunner:
    """What connects a `PoolStage` to Kafka. Its task calls the methods that have its own names."""

    def __init__(self, topics: Topics, state: PartitionState, clock: Clock) -> None:
        assert topics.summaries is not None
        settings, saved = state.processor.settings, state.resume_from.pool
        if saved is None or not topics.summaries.has_id(saved["topic_id"]):
            saved = first_position(topics.partitions, saved)
        self.host = state.processor.partition
        own = settings, self.host, shard_hosts(topics.partitions), state.shard, state.pool_records
        self.stage = PoolStage(*own, saved, room=_BYTES_A_COMMIT, now=clock.now())
        self.is_active = True  # whether the last `process` had work
        self.is_behind = False  # and whether it may have left some
        self._state = state
        self._topics = topics
        self._topic = topics.summaries
        self._clock = clock
        self._ask_at = clock.now() + _ASK_AFTER_S
        self._outbox: list[Outgoing] = []
        self._ends: Mapping[TopicPartition, int] = {}
        self._foreign_warnings = RateLimit(60, clock)
        self._reminders: dict[str, RateLimit] = defaultdict(lambda: RateLimit(_REMIND_S, clock))
        self._reader = open_reader(settings, _PATIENT)
        starts = {TopicPartition(self._topic.name, n): at for n, at in enumerate(saved["offsets"])}
        assign(self._reader, [tp.for_client(offset) for tp, offset in starts.items()])
        self._buffers = {
            tp: PartitionBuffer(self._reader, tp, offset, fetching=True)
            for tp, offset in starts.items()
        }

    def process(self, ends: Mapping[TopicPartition, int]) -> None:
        stage, buffers = self.stage, self._buffers.values()
        count = distribute(self._reader.consume(_BATCH, 0), self._buffers)
        self.is_active = count > 0 or stage.is_cut_short
        self.is_behind = count == _BATCH or stage.is_cut_short
        if not self.is_active and ends is self._ends:  # the monitor makes them anew at each look
            return
        self._ends = ends
        for buffer in buffers:
            self._read(buffer)
            buffer.update_at_end({}, queue_drained=count < _BATCH)
        stage.release(self._has_joined(ends))
        # Until its first fetch, a reader knows of no end.
        stage.gauge.note_ends([it.at_end and it.known_end > 0 for it in buffers], self._clock.now())
        if self._clock.now() > self._ask_at:
            stage.ask_if_awaiting(self._clock.epoch_ms())
        for buffer, (held, budget) in zip(buffers, stage.budgets(), strict=True):
            buffer.throttle(held, budget)
        self._collect()

    def publish(self) -> None:
        self.stage.publish_changed()
        self._collect()

    def load(self) -> int:
        """Once it has run out of room, it asks for a commit by taking all that one has."""
        load = self.stage.load()
        return MOST_BYTES if load and self.stage.is_cut_short else load

    def has_output(self) -> bool:
        return bool(self._outbox or self.stage.readings)

    def has_changes(self) -> bool:
        return self.stage.has_changes() or self.has_output() or self._state.has_pooled_changes()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        return self.stage.has_reached(goal, self._has_joined(goal))

    def drain(self) -> list[Outgoing]:
        """The pool's updates and alerts."""
        messages, self._outbox = self._outbox, []
        return messages

    def save(self) -> dict[str, Any]:
        return {"topic_id": self._topic.id, **self.stage.save()}

    def close(self) -> None:
        self._reader.close()

    def _has_joined(self, ends: Mapping[TopicPartition, int]) -> HasJoined:
        return lambda partition, done: self._topics.has_joined(partition, done.offsets, ends)

    def _read(self, buffer: PartitionBuffer) -> None:
        messages, buffer.messages = buffer.messages, []
        for message in messages:
            offset, key, value = message.offset() or 0, message.key(), message.value()
            age_s = max(0, self._clock.epoch_ms() - message.timestamp()[1]) / 1000
            try:
                record = read_record(key or b"", value or b"", for_pool=self.host == 0)
                self.stage.add(buffer.tp.partition, offset, record, self._clock.now() - age_s)
            except (DamagedStateError, ValueError, TypeError) as error:
                if self._foreign_warnings.allows():
                    where = {"place": str(buffer.tp), "offset": offset}
                    log.warning("foreign record skipped", **where, cause=str(error))

    def _collect(self) -> None:
        if self.stage.pool:
            made, settings = self.stage.pool.drain(), self._state.processor.settings
            output, group = settings.output, settings.kafka.group_id
            self._outbox += update_messages(output, None, made.updates, made.retired, group)
            self._outbox += [alert_message(output, alert) for alert in made.alerts]
        for line, fields in gaps_of(self.stage.shard, lambda it: self._reminders[it].allows()):
            log.warning(line, **fields)
