"""Runs one shard of the pool on Kafka, and in partition 0's task the pool itself.

It reads the summaries topic with a consumer of its own. It belongs to a join task, so it has one
owner at a time, commits in that task's transactions, and is stored in its journal.
"""

import time
from collections.abc import Mapping
from typing import Any, Final

import structlog

from worker.core.framing import DamagedStateError
from worker.core.pool.placement import shard_hosts
from worker.core.pool.records import Offsets, ProgressRecord, Readings, read_record
from worker.core.pool.stage import PoolStage
from worker.core.processor import MESSAGE_BYTES
from worker.kafka.buffer import PartitionBuffer, distribute
from worker.kafka.clients import assign, open_reader
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.outputs import alert_message, update_messages
from worker.kafka.tasks.pool_delay import DelayGauge
from worker.kafka.topics import Topics
from worker.kafka.transaction import MOST_BYTES, Outgoing
from worker.logs import RateLimit
from worker.state.partition import PartitionState

_BUFFERED_IN_ALL: Final = 1_500_000  # edits, which take 48 bytes each
_BUFFERED_AT_LEAST: Final = 10_000
_BATCH: Final = 200
_BYTES_A_COMMIT: Final = MOST_BYTES // 2  # whatever the partitions write
_BYTES_A_PART: Final = 90  # a pooled update lists every partition
_ASK_AFTER_S: Final = 3  # partitions that restarted with it need no asking
_REMIND_S: Final = 600
_PATIENT: Final = {"fetch.wait.max.ms": 500}  # a commit ends the wait at once
_PARTS_PER_RECORD: Final = 8000  # in the readings, of about 30 bytes each
_SIZE_OF_A_READING: Final = 40  # in parts, with the longest names

log = structlog.get_logger()


class PoolRunner:
    """Its methods are called by those of its task that have the same names.

    `published_to` is how far in the inputs its shard had got when it last published. `ask` is 0,
    or a number that it commits with its offset, for every partition to answer with its holdings.
    """

    def __init__(self, topics: Topics, state: PartitionState) -> None:
        assert topics.summaries is not None
        settings, saved = state.processor.settings, state.resume_from.pool
        if saved is None or not topics.summaries.has_id(saved["topic_id"]):
            saved = {"offsets": [0] * topics.partitions}
        host, hosts = state.processor.partition, shard_hosts(topics.partitions)
        self.host = host
        self._stage = PoolStage(settings, host, hosts, state.shard, state.pool_records, saved)
        self._update_bytes = MESSAGE_BYTES + _BYTES_A_PART * topics.partitions
        self._stage.merge.room = self._room = max(1, _BYTES_A_COMMIT // self._update_bytes)
        self._is_cut_short = False
        self._is_resumed = "awaited" in saved
        self._ask_at = time.monotonic() + _ASK_AFTER_S
        self.ask = self._saved_ask = saved.get("ask", 0)
        self.pool = self._stage.pool
        self.published_to: Offsets | None = None
        self.is_active = True  # whether the last `process` got a record
        self._state = state
        self._output = settings.output
        self._topics = topics
        self._topic = topics.summaries
        self._outbox: list[Outgoing] = []
        self._ends: Mapping[TopicPartition, int] = {}
        self._warnings = RateLimit(60)
        self._left_out_reminders = RateLimit(_REMIND_S)
        self._skew_reminders = RateLimit(_REMIND_S)
        self._reader = open_reader(settings, _PATIENT)
        starts = {TopicPartition(self._topic.name, n): at for n, at in enumerate(saved["offsets"])}
        assign(self._reader, [tp.for_client(offset) for tp, offset in starts.items()])
        self._buffers = {
            tp: PartitionBuffer(self._reader, tp, offset, fetching=True)
            for tp, offset in starts.items()
        }
        self.gauge = DelayGauge(self._stage.merge, list(self._buffers.values()))

    def expect_holdings(self) -> None:
        """Its own partition sends its windows anew, so its shard needs all the others' too."""
        if self._is_resumed:
            self._stage.merge.insist_on_holdings()
            self.ask = 0

    def process(self, ends: Mapping[TopicPartition, int]) -> None:
        def is_idle(partition: int, progress: ProgressRecord) -> bool:
            return self._topics.has_joined(partition, progress.offsets, ends)

        count = distribute(self._reader.consume(_BATCH, 0), self._buffers)
        self.is_active = count > 0 or self._is_cut_short
        if not self.is_active and ends is self._ends:  # the monitor makes them anew at each look
            return
        self._ends = ends
        for buffer in self._buffers.values():
            if buffer.messages:
                self._read(buffer)
        self._stage.release(is_idle)
        self._is_cut_short = self._stage.merge.room <= 0
        self.gauge.note_ends(queue_drained=count < _BATCH)
        if not self._stage.merge.insists:
            self.ask = 0
        elif not self.ask and time.monotonic() > self._ask_at:
            self.ask = time.time_ns() // 1000
        inboxes = self._stage.merge.inboxes
        share = max(_BUFFERED_AT_LEAST, _BUFFERED_IN_ALL // len(inboxes))
        spare = _BUFFERED_IN_ALL - sum(inbox.buffered for inbox in inboxes)
        for buffer, inbox in zip(self._buffers.values(), inboxes, strict=True):
            buffer.throttle(inbox.buffered, max(share, spare))
        self._collect()

    def publish(self) -> None:
        self._stage.publish_changed()
        self._collect()
        if self._stage.is_whole and not self.pool:
            self.published_to = self._least_offsets()

    def load(self) -> int:
        """Once it has run out of room, it asks for a commit by taking all that one has."""
        room: int = self._stage.merge.room
        return (self._room - room) * self._update_bytes if room > 0 else MOST_BYTES

    def has_output(self) -> bool:
        return bool(self._outbox or self._stage.readings)

    def has_changes(self) -> bool:
        in_pool = self.pool is not None and self.pool.has_changes()
        is_asking = self.ask != self._saved_ask
        return in_pool or is_asking or self.has_output() or self._state.has_pooled_changes()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        """Whether it has all the pairs up to the goal, and the pool all the shards' readings."""
        inboxes = self._stage.merge.inboxes
        of_shards = [
            inboxes[n].progress.shard_offsets for n in self._stage.placement.hosts[1:] if self.pool
        ]
        return self._has_pairs_up_to(goal) and all(
            offsets is not None and all(offsets.get(tp, 0) >= end for tp, end in goal.items())
            for offsets in of_shards
        )

    def drain(self) -> list[Outgoing]:
        """The pool's updates and alerts."""
        messages, self._outbox = self._outbox, []
        self._stage.merge.room = self._room
        return messages

    def drain_readings(self) -> list[Readings]:
        """What a shard has for the pool, unless they are in one task."""
        readings = self._stage.readings
        each = max(1, _PARTS_PER_RECORD // (self._topics.partitions + _SIZE_OF_A_READING))
        records = [Readings(readings[at : at + each]) for at in range(0, len(readings), each)]
        readings.clear()
        return records

    def save(self) -> dict[str, Any]:
        self._saved_ask = self.ask
        return {"topic_id": self._topic.id, "ask": self.ask, **self._stage.save()}

    def close(self) -> None:
        self._reader.close()

    def _has_pairs_up_to(self, ends: Mapping[TopicPartition, int]) -> bool:
        merge = self._stage.merge
        return not merge.awaited and all(
            self._topics.has_joined(partition, inbox.progress.offsets, ends)
            for partition, inbox in enumerate(merge.inboxes)
        )

    def _least_offsets(self) -> Offsets:
        """With a shuffle, each partition of the join reads every input."""
        each = [inbox.progress.offsets for inbox in self._stage.merge.inboxes]
        if self._topics.shuffle:
            return {tp: min(offsets.get(tp, 0) for offsets in each) for tp in each[0]}
        return {tp: offset for offsets in each for tp, offset in offsets.items()}

    def _read(self, buffer: PartitionBuffer) -> None:
        for message in buffer.messages:
            offset = message.offset() or 0
            try:
                key, value = message.key() or b"", message.value() or b""
                record = read_record(key, value, for_pool=self.pool is not None)
                self._stage.add(
                    buffer.tp.partition, offset, record, self.gauge.committed_at(message)
                )
            except (DamagedStateError, ValueError, TypeError) as error:
                if self._warnings.allows():
                    where = {"place": str(buffer.tp), "offset": offset}
                    log.warning("foreign record skipped", **where, cause=str(error))
        buffer.messages = []

    def _collect(self) -> None:
        if self.pool:
            made, group = self.pool.drain(), self._state.processor.settings.kafka.group_id
            self._outbox += update_messages(self._output, None, made.updates, made.retired, group)
            self._outbox += [alert_message(self._output, alert) for alert in made.alerts]
        self._warn_of_gaps()

    def _warn_of_gaps(self) -> None:
        shard = self._state.shard
        if shard.left_out and self._left_out_reminders.allows():
            log.warning(
                "models left without a forecast",
                predictions=shard.left_out,
                latest_model=shard.last_left_out,
                remedy="raise window.max_windows, or see that predictions.model names the model",
            )
            shard.left_out = 0
        if shard.skewed and self._skew_reminders.allows():
            log.warning(
                "the pooled windows count some partitions' new pairs as old",
                partitions=sorted(shard.skewed),
                seconds=max(shard.skewed.values()) // 1000,
                cause="their records' times are that far behind another partition's, and "
                "window.pooled_size, duration and half_life go by time",
                remedy="mend the producers' clocks, or set window.size alone",
            )
        shard.skewed.clear()
        if missed := shard.missed:
            shard.missed = []
            log.warning(
                "pairs never reached the pooled windows",
                pairs=sum(count for *_, count in missed),
                partitions=sorted({partition for _, partition, _ in missed}),
                first_model=missed[0][0].model,
                cause=f"records of {self._topic.name} were lost before they were read",
                remedy="none is needed: those windows are short of pairs until they fill again",
            )
