"""One running partition of the join: its feed, its task, and what each commit writes for it."""

import time
from collections.abc import Mapping
from typing import Any, Final

import structlog

from worker.config import Settings
from worker.core.pool.lockstep import Mark
from worker.core.record import NO_TIME
from worker.core.status import PartitionStatus
from worker.core.task import Output
from worker.kafka.offsets import Place, signed
from worker.kafka.topics import Topics
from worker.kafka.units.feeds import Feed
from worker.kafka.units.pooler import Pooler
from worker.kafka.units.unit import Tick
from worker.kafka.writing.outputs import dead_letter_message, update_messages
from worker.kafka.writing.summaries import write_mark, write_share
from worker.kafka.writing.transaction import Outgoing, Transaction
from worker.state.durable import DurableTask

_REMIND_S: Final = 600

log = structlog.get_logger()


class Partition:
    """Its first commit always writes, so the journal and the group's offsets start together."""

    def __init__(self, settings: Settings, topics: Topics, state: DurableTask, feed: Feed) -> None:
        self.lanes = feed.lanes
        self.places = tuple(lane.place for lane in feed.lanes)
        self.task = state.task
        self.number = state.task.partition
        self.checkpointed_at = time.monotonic()
        self.pooler: Pooler | None = None
        self._settings = settings
        self._topics = topics
        self._state = state
        self._feed = feed
        self._sent: dict[str, Any] | None = None
        self._head: Outgoing | None = None
        self._left_out, self._remind_at = state.task.open_windows.left_out, 0.0
        if self.number == 0 and topics.summaries is not None:
            saved = (state.inputs or {}).get("pool")
            self.pooler = Pooler(settings, topics, saved, state.pool_records)

    def work(self, tick: Tick) -> int:
        records = self._feed.release(tick)
        if records:
            self.task.take(records)
        if self.pooler:
            self.pooler.work(tick.survey.ends)
        return len(records)

    def publish(self) -> None:
        self.task.publish_changed()
        if self.pooler:
            self.pooler.publish()

    def has_output(self) -> bool:
        output = self.task.output
        waiting = self._sent is None or bool(output.updates or output.dead_letters)
        return waiting or bool(self.pooler and self.pooler.has_output())

    def has_reached(self, goal: Mapping[Place, int]) -> bool:
        offsets, fed_by_all = self._feed.input_offsets(), self._settings.join.repartition
        return all(
            offsets.get(at, 0) >= end for at, end in goal.items() if fed_by_all or at in offsets
        )

    def prepare(self, transaction: Transaction) -> None:
        inputs = self._feed.save() | {"offsets": self._feed.lane_offsets()}
        pool_changed = self.pooler is not None and self.pooler.has_changes()
        moved = inputs != self._sent or self._state.has_changes() or self.task.output != Output()
        if not (moved or pool_changed):
            return
        self._sent = inputs
        self._warn_if_left_out()
        messages = transaction.messages
        if moved:
            messages += self._output_messages(self.task.drain())
        # With pooling off, what the pool had is kept for when it is on again.
        pool, pool_changes = (self._state.inputs or {}).get("pool"), {}
        if self.pooler:
            messages += self.pooler.drain()
            pool, pool_changes = self.pooler.save(), self.pooler.pool.changes()
        topic_ids = {topic.name: topic.id for topic in self._topics.subscribed()}
        changes = self._state.changes(inputs | {"topic_ids": topic_ids, "pool": pool}, pool_changes)
        records = [Outgoing(self._topics.journal.name, *change, self.number) for change in changes]
        transaction.sign(records[0], self.places[0])
        messages += records
        self._head = messages[-1]
        for lane, offset in zip(self.lanes, inputs["offsets"], strict=True):
            transaction.offsets.append(signed(lane.place, offset))

    def bytes_unspilled(self) -> int:
        return int(self.task.join.table.bytes_unspilled())

    def checkpoint(self) -> None:
        """Write to the state directory what is committed. Only straight after a commit."""
        if self._head is not None and self._head.offset is not None:
            self._state.checkpoint(self._head.offset + 1)
            self._head = None
        self.checkpointed_at = time.monotonic()

    def status(self, ends: Mapping[Place, int]) -> PartitionStatus:
        lag = dict.fromkeys((topic.name for topic in self._topics.inputs), 0)
        for place, offset in self._feed.input_offsets().items():
            lag[place.topic] += max(0, ends.get(place, 0) - offset)
        task = self.task
        return PartitionStatus(
            join=task.counts(),
            stream_time_ms=task.stream_time_ms(),
            lag=lag,
            left_out_pairs=task.open_windows.left_out,
            label_delays=task.join.label_delays,
            label_delay_sum_ms=int(task.join.label_delay_sum_ms),
            updates=task.latest_updates(),
        )

    def close(self) -> None:
        if self.pooler:
            self.pooler.close()
        self._state.close()

    def _output_messages(self, made: Output) -> list[Outgoing]:
        output = self._settings.output
        messages = list(update_messages(output, self.number, made.updates, made.retired))
        messages += [dead_letter_message(output, letter) for letter in made.dead_letters]
        if summaries := self._topics.summaries:
            time_ms = self.task.stream_time_ms()
            offsets = {(*place,): offset for place, offset in self._feed.input_offsets().items()}
            mark = Mark(
                NO_TIME if time_ms is None else time_ms, offsets, not self.task.has_unpublished()
            )
            for key, value in [*map(write_share, made.shares), write_mark(mark)]:
                messages.append(Outgoing(summaries.name, key, value, self.number))
        return messages

    def _warn_if_left_out(self) -> None:
        windows = self.task.open_windows
        latest = windows.last_left_out
        if latest and windows.left_out > self._left_out and time.monotonic() > self._remind_at:
            log.warning(
                "pairs left out of windows",
                partition=self.number,
                pairs=windows.left_out - self._left_out,
                latest_model=latest.model,
                latest_segment=latest.segment,
                remedy="raise window.max_windows, or use segments with fewer values",
            )
            self._left_out, self._remind_at = windows.left_out, time.monotonic() + _REMIND_S
