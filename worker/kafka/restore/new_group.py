"""Decide where a new group begins, once for all its members and restarts.

Before it joins, a member that finds the group new:

1. Finds the offset in each input partition that `kafka.start` names.
2. Where retention has deleted records from there on, reads the first that are left, to learn
   which stretch each partition of the join must leave out.
3. Commits all those offsets in one request, with each `Beginning` as metadata.

The broker takes such a commit only while the group has no member. So the last one stands before
anybody reads, and whoever is refused finds it there. A join task's first commit then moves its
`Beginning` to the journal. A group that begins at offset 0 everywhere needs none of this.
"""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Final, NamedTuple

import structlog
from confluent_kafka import Message

from worker.config import Settings
from worker.config.start import EARLIEST, LATEST, start_time_ms
from worker.core.beginning import Beginning, latest_before, plan_beginning
from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.record import LABEL, NO_TIME, PREDICTION
from worker.core.sampling import Sampling
from worker.core.windows.update import iso_time
from worker.errors import UsageError
from worker.kafka import offsets
from worker.kafka.decoders import open_decoder
from worker.kafka.offsets import TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.restore.resume import starting_offset
from worker.kafka.topics import Topics, partitions_of
from worker.logs import RateLimit

_SAMPLE_RECORDS: Final = 2000
_SAMPLE_BYTES: Final = 16 * 2**20
_THREADS: Final = 4
_REGISTRY_RETRY_S: Final = 0.1
_REMIND_S: Final = 30.0

log = structlog.get_logger()


def begin_if_new(client: PatientClient, settings: Settings, topics: Topics) -> None:
    """Call it before joining the group. It leaves a group that has begun as it is."""
    client.ask("set the new group's offsets", lambda: _NewGroup(client, settings, topics).begin())


class _Times(NamedTuple):
    """The times of some consecutive records, in their order."""

    events_ms: list[int]  # as the join sees them
    written_ms: list[int]  # their Kafka timestamps


class _NewGroup:
    """One attempt to set a new group's offsets. It raises `KafkaException` if it comes second."""

    def __init__(self, client: PatientClient, settings: Settings, topics: Topics) -> None:
        self._client = client
        self._settings = settings
        self._topics = topics
        self._inputs = partitions_of(topics.inputs)
        self._now_ms = client.clock.epoch_ms()
        self._start_ms = start_time_ms(settings.kafka.start, self._now_ms)
        self._oldest = offsets.start_offsets(client.admin, self._inputs)
        self._ends: dict[TopicPartition, int] = {}
        self._first_times: dict[TopicPartition, _Times] = {}
        self._deleted: set[TopicPartition] = set()  # which lack records that the group should read
        self._skipped: set[TopicPartition] = set()  # where `kafka.start` passes over some
        self._decoders: dict[int, Decoder] = {}
        self._decoding = threading.Lock()
        self._reminders = RateLimit(_REMIND_S, client.clock, wait_first=True)

    def begin(self) -> None:
        is_plain = self._settings.kafka.start == EARLIEST and not any(self._oldest.values())
        if is_plain or self._has_run():
            return
        client, topics = self._client, self._topics
        committed = client.group_offsets(self._inputs)
        begun = {tp for tp, it in committed.items() if it.beginning}
        if any(it.ours for it in committed.values()):
            return
        if begun and all(it.offset >= self._oldest[tp] for tp, it in committed.items()):
            return
        # Retention may have overtaken a group that began and never ran. A user's offsets stand.
        chosen = {
            tp: max(it.offset, self._oldest[tp])
            if tp in begun
            else starting_offset(client, tp, None, it)
            for tp, it in committed.items()
        }
        starts = self._find_starts(chosen)
        self._read_first_times(starts)
        if topics.shuffle:
            shuffle = dict.fromkeys(partitions_of([topics.shuffle]), 0)
            starts, plans = starts | shuffle, [self._plan(self._inputs)] * len(self._inputs)
        else:
            plans = [
                self._plan([tp for tp in self._inputs if tp.partition == number])
                for number in range(topics.partitions)
            ]
        if self._has_run():  # another member has come and gone meanwhile
            return
        client.commit([offsets.begun(tp, at, plans[tp.partition]) for tp, at in starts.items()])
        log.info("a new group begins", start=self._settings.kafka.start)
        self._log_deleted()

    def _has_run(self) -> bool:
        """Kafka forgets a group's offsets after a week with no member, but not its topics."""
        own = partitions_of([self._topics.journal, self._topics.shuffle])
        return any(offsets.written_ends(self._client.admin, own).values())

    def _find_starts(self, chosen: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
        admin, start = self._client.admin, self._settings.kafka.start
        rest = [tp for tp in self._inputs if tp not in chosen]
        if rest and self._start_ms > self._now_ms + self._settings.join.max_future:
            raise UsageError(
                f'kafka.start is {start}, which is in the future; use "latest" to begin now'
            )
        self._ends = offsets.committed_ends(admin, self._inputs)
        starts = dict(self._oldest if start == EARLIEST else self._ends)
        if rest and start not in (EARLIEST, LATEST):
            for tp, offset in offsets.offsets_at(admin, rest, self._start_ms).items():
                starts[tp] = min(offset, self._ends[tp])
        starts |= chosen
        self._skipped = {tp for tp in rest if starts[tp] > self._oldest[tp] or start == LATEST}
        self._deleted = {tp for tp in self._inputs if 0 < starts[tp] == self._oldest[tp]}
        self._deleted -= self._skipped
        return starts

    def _read_first_times(self, starts: Mapping[TopicPartition, int]) -> None:
        """Behind a shuffle, any partition of predictions may hold the oldest."""
        damaged = {self._side_of(tp) for tp in self._deleted}
        tps = [tp for tp in self._inputs if self._side_of(tp) in damaged]
        with ThreadPoolExecutor(_THREADS) as threads:
            times = threads.map(lambda tp: self._read_times(tp, starts[tp]), tps)
            self._first_times = dict(zip(tps, times, strict=True))

    def _plan(self, tps: Sequence[TopicPartition]) -> Beginning:
        """For a partition of the join that these input partitions feed."""
        join = self._settings.join
        sides = [[tp for tp in tps if self._side_of(tp) == side] for side in (PREDICTION, LABEL)]
        missing_ms = [self._deleted_until_ms(sides[side], sides[1 - side]) for side in (0, 1)]
        oldest_ms = missing_ms[PREDICTION]
        if oldest_ms != NO_TIME:
            for tp in sides[PREDICTION]:
                oldest_ms = min([oldest_ms, *self._first_times[tp].events_ms])
        # `kafka.start` goes by Kafka's timestamps. One that is ahead lets older predictions in.
        by_timestamp = self._settings.predictions.time is None
        at_a_time = self._settings.kafka.start != LATEST
        if by_timestamp and at_a_time and not self._skipped.isdisjoint(sides[LABEL]):
            missing_ms[LABEL] = max(missing_ms[LABEL], min(self._start_ms, self._now_ms))
        plan = plan_beginning(join, missing_ms, oldest_ms)
        if self._skipped.isdisjoint(sides[PREDICTION]):
            return plan
        orphans_ms = max(plan.orphans_until_ms, self._start_ms + join.max_delay)
        return plan._replace(orphans_until_ms=orphans_ms)

    def _deleted_until_ms(
        self, own: Sequence[TopicPartition], others: Sequence[TopicPartition]
    ) -> int:
        """The latest time whose other half one side may have lost, or else `NO_TIME`."""
        firsts = [self._first_times[tp] for tp in own if tp in self._deleted]
        until_ms = max((latest_before(it.events_ms) for it in firsts if it.events_ms), default=None)
        if not all(it.events_ms for it in firsts):
            # Nothing tells how recent an emptied partition's records were.
            newest_ms = self._newest_ms(others)
            until_ms = max(until_ms or NO_TIME, NO_TIME if newest_ms is None else newest_ms + 1)
        elif until_ms and self._side_of(own[0]) == LABEL and self._settings.labels.time:
            # A deleted label may be dated up to when it was written. But history that was loaded
            # in bulk was all written after the last prediction, so then only its dates can tell.
            written_ms = max(min(it.written_ms, default=NO_TIME) for it in firsts)
            if until_ms < written_ms <= (self._newest_ms(others) or NO_TIME):
                until_ms = written_ms
        return NO_TIME if until_ms is None else min(until_ms, self._now_ms)

    def _newest_ms(self, tps: Sequence[TopicPartition]) -> int | None:
        def read_last(tp: TopicPartition) -> list[int]:
            start = max(self._oldest[tp], self._ends[tp] - _SAMPLE_RECORDS)
            return self._read_times(tp, start, to_end=True).events_ms

        with ThreadPoolExecutor(_THREADS) as threads:
            return max((ms for times in threads.map(read_last, tps) for ms in times), default=None)

    def _read_times(self, tp: TopicPartition, start: int, *, to_end: bool = False) -> _Times:
        """Where no record has a usable time of its own, Kafka's timestamps stand in."""
        side, latest_ms = self._side_of(tp), self._now_ms + self._settings.join.max_future
        has_path = (self._settings.predictions, self._settings.labels)[side].time is not None
        times, size = _Times([], []), 0
        with closing(self._client.read(tp, start, self._ends[tp])) as records:
            for count, message in enumerate(it for _, it in records if it is not None):
                if 0 <= (written_ms := message.timestamp()[1]) <= latest_ms:
                    times.written_ms.append(written_ms)
                if has_path:
                    times.events_ms.extend(self._event_time(side, message))
                size += len(message)
                if not to_end and (count >= _SAMPLE_RECORDS or size >= _SAMPLE_BYTES):
                    break
        return _Times(times.events_ms or times.written_ms, times.written_ms)

    def _event_time(self, side: int, message: Message) -> list[int]:
        """Empty for a record that the join would not use, whatever `join.sample` is."""
        with self._decoding:
            if side not in self._decoders:
                self._decoders[side] = open_decoder(self._settings, side)
            decoder = self._decoders[side]
            while True:
                try:
                    records = decoder.decode_messages([message], self._now_ms, Sampling())
                    return [record.time_ms for record in records if record.kind == side]
                except RegistryUnavailable as cause:
                    self._client.sleep(_REGISTRY_RETRY_S)
                    if self._reminders.allows():
                        log.warning(f"waiting for {cause.awaited}", cause=str(cause))

    def _side_of(self, tp: TopicPartition) -> int:
        return self._topics.input_partition_of(tp)[0]

    def _log_deleted(self) -> None:
        for topic in self._topics.inputs:
            if tps := sorted(tp for tp in self._deleted if tp.topic == topic.name):
                firsts = [min(self._first_times[tp].events_ms, default=None) for tp in tps]
                log.info(
                    "an input's oldest records were deleted",
                    topic=topic.name,
                    begins_at={
                        tp.partition: None if first is None else iso_time(first)
                        for tp, first in zip(tps, firsts, strict=True)
                    },
                )
