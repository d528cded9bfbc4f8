"""Turn what a join task has done since its last commit into the records of the next one."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from typing import Any

from worker.clock import Clock
from worker.core.pool.records import Offsets, PoolRecord, ProgressRecord, Report, write_record
from worker.core.processor import Output
from worker.core.record import NO_TIME
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.outputs import dead_letter_message, update_messages
from worker.kafka.tasks.pool import PoolRunner
from worker.kafka.topics import Topics
from worker.kafka.transaction import Outgoing, Transaction
from worker.state.partition import PartitionState
from worker.state.resume import ResumePoint


class CommitWriter:
    """What adds one join task's messages and journal records to each transaction.

    A task's first commit always writes, so the journal and the group's offsets start together.
    """

    def __init__(
        self, topics: Topics, state: PartitionState, pool: PoolRunner | None, clock: Clock
    ) -> None:
        self._topics = topics
        self._clock = clock
        self._state = state
        self._processor = state.processor
        self._pool = pool
        self._written_from: ResumePoint | None = None
        self._written_shard_offsets: Offsets | None = None
        self._head: Outgoing | None = None
        self._reported: list[Any] | None = None
        self.answered: set[int] = set(state.resume_from.answered)

    def greet_pool(self, asks: Set[int]) -> None:
        """Call it first. It sends the windows whole if a shard `asks`, or may not have their pairs.

        A shard has them if the last run's went to the same topic, and if it keeps the union, of
        windows with the same settings. Formats before 3 do not tell those.
        """
        topic, last = self._topics.summaries, list(self._state.resume_from.reported or ())
        if topic is None:
            self._processor.greet_pool(send_holdings=False)
            return
        window = self._processor.settings.window
        shape = [window.pooled_size is None, window.size, window.duration, window.half_life]
        self._reported = [topic.id, *shape]
        is_alike = window.pooled_size or last[1:] == shape[: len(last) - 1]
        is_known = last and topic.has_id(last[0]) and is_alike
        self._processor.greet_pool(send_holdings=not (is_known and asks <= self.answered))
        if asks:
            self.answered = set(asks)
        if self._pool and not is_known:
            self._pool.stage.expect_holdings()

    def has_output(self) -> bool:
        output = self._processor.output
        waiting = self._written_from is None or bool(output.updates or output.dead_letters)
        return waiting or bool(self._pool and self._pool.has_output())

    def has_changes(self, resume_from: ResumePoint) -> bool:
        return self._has_news(resume_from) or bool(self._pool and self._pool.has_changes())

    def write(
        self,
        transaction: Transaction,
        owned: TopicPartition,
        resume_from: ResumePoint,
        input_offsets: Mapping[TopicPartition, int],
    ) -> None:
        # 1. The partition's updates and dead letters, and what it tells the pool.
        if self._has_news(resume_from):
            transaction.messages += self._output_messages(input_offsets)
        self._written_from = resume_from

        # 2. The pool's updates and alerts. With pooling off, its state is kept for later.
        position, pool_changes = self._state.resume_from.pool, {}
        if self._pool:
            transaction.messages += self._pool.drain()
            position = self._pool.save()
            pool_changes = self._pool.stage.pool.changes() if self._pool.stage.pool else {}

        # 3. The journal's records, of which the head is last.
        before = self._state.resume_from
        new = [
            it for it in self._topics.inputs if before.offsets and it.name not in before.topic_ids
        ]
        resume_from = replace(
            resume_from,
            topic_ids={**before.topic_ids, **{it.name: it.id for it in self._topics.subscribed()}},
            added={**before.added, **{it.name: it.partitions for it in new}},
            pool=position,
            reported=self._reported,
            answered=sorted(self.answered),
        )
        records = [
            Outgoing(self._topics.journal.name, key, value, self._processor.partition)
            for key, value in self._state.changes(resume_from, pool_changes)
        ]
        transaction.sign(records[0], owned)
        transaction.messages += records
        self._head = records[-1]

    def pop_journal_offset(self) -> int | None:
        """After a commit, where it ended in the journal. None if that is not new, or not known."""
        head, self._head = self._head, None
        return None if head is None or head.offset is None else head.offset + 1

    def _has_news(self, resume_from: ResumePoint) -> bool:
        """Whether there is more to write than the pool's own output and state."""
        stage = self._pool and self._pool.stage
        return (
            resume_from != self._written_from
            or self._state.has_changes()
            or self._processor.output != Output()
            or bool(stage and stage.readings)
            or bool(stage and stage.published_to != self._written_shard_offsets)
        )

    def _output_messages(self, input_offsets: Mapping[TopicPartition, int]) -> Iterator[Outgoing]:
        processor, output = self._processor, self._processor.settings.output
        processor.report()
        made = processor.drain()
        group = processor.settings.kafka.group_id
        yield from update_messages(output, processor.partition, made.updates, made.retired, group)
        yield from (dead_letter_message(output, letter) for letter in made.dead_letters)
        if summaries := self._topics.summaries:
            now_ms = self._clock.epoch_ms()
            records: list[PoolRecord] = [
                replace(it, written_ms=now_ms)
                if isinstance(it, Report) and it.time_ms == NO_TIME
                else it
                for it in made.reports
            ]
            if self._pool:
                records += self._pool.stage.drain_readings()
                self._written_shard_offsets = self._pool.stage.published_to
            if not processor.join.is_settling():  # or pairs from before these offsets are to come
                time_ms = processor.join.clocks.now_ms
                records.append(ProgressRecord(time_ms, input_offsets, self._written_shard_offsets))
            for key, value in map(write_record, records):
                yield Outgoing(summaries.name, key, value, processor.partition)
