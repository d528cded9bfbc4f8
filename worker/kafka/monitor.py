"""A thread that fetches the inputs' end offsets and the group's committed ones, again and again.

They tell a partition that is idle from one that is behind, which the merges by time must know. The
thread also notices topics that are deleted or grow, and shards that ask for the partitions' pairs.
"""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Final

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from worker.clock import Clock
from worker.config import Settings
from worker.core.pool.placement import shard_hosts
from worker.errors import WorkerError
from worker.kafka.clients import open_reader
from worker.kafka.failures import Patience
from worker.kafka.offsets import (
    Committed,
    TopicPartition,
    committed_ends,
    group_offsets,
    written_ends,
)
from worker.kafka.topics import Topics, describe, partitions_of

_CHEAP_PARTITIONS: Final = 12
_TOPICS_S: Final = 2.0
_GONE_AFTER_S: Final = 10.0


class Pace(Enum):
    """The shortest and longest gap between looks, in seconds. More partitions make it longer."""

    EAGER = 0.1, 0.5  # something waits on the snapshots
    RELAXED = 1.0, 1.0
    RESTING = 1.0, 5.0  # no records are coming

    def gap_s(self, partitions: int) -> float:
        shortest, longest = self.value
        return min(max(shortest, shortest * partitions / _CHEAP_PARTITIONS), longest)


@dataclass(frozen=True, slots=True)
class OffsetSnapshot:
    """Where the topics ended, and how far the group had committed, at the latest look.

    `ends` has every partition of every input. The others are empty unless they are needed.
    """

    ends: Mapping[TopicPartition, int]
    committed: Mapping[TopicPartition, Committed] = field(default_factory=dict)
    shuffle_ends: Mapping[TopicPartition, int] = field(default_factory=dict)  # taken last
    asks: frozenset[int] = frozenset()  # see `PoolStage.ask`

    def is_read(self, tp: TopicPartition, end: int) -> bool:
        """Whether the group has committed this far."""
        return tp in self.committed and self.committed[tp].offset >= end


class OffsetMonitor:
    """The thread that keeps an `OffsetSnapshot` fresh. Call `start` first.

    What a broker fails to answer stays as it was, and holds up no other part of the snapshot.
    """

    def __init__(
        self, settings: Settings, admin: AdminClient, topics: Topics, has_goal: bool, clock: Clock
    ) -> None:
        self._clock = clock
        self._pace = Pace.RELAXED
        self._woken = threading.Event()
        self._admin = admin
        uncommitted = {"isolation.level": "read_uncommitted"}  # so that no transaction holds it up
        may_miss_assignments = settings.kafka.client.get("group.protocol") == "consumer"
        self._needs_group = has_goal or topics.shuffle or may_miss_assignments
        hosts = shard_hosts(topics.partitions) if topics.summaries else []
        self._hosts = [TopicPartition((topics.shuffle or topics.inputs[0]).name, n) for n in hosts]
        self._reader = open_reader(settings, uncommitted) if self._needs_group or hosts else None
        self._topics = topics
        self._inputs = partitions_of(topics.inputs)
        needs_shuffle = has_goal or may_miss_assignments
        self._shuffle_tps = partitions_of([topics.shuffle]) if needs_shuffle else []
        self._missing_since: float | None = None
        self._problem: BaseException | None = None
        self._closing = threading.Event()
        self._latest = OffsetSnapshot({})
        self._thread = threading.Thread(target=self._run, name="surveyor", daemon=True)

    def start(self, patience: Patience) -> None:
        """Wait for a first snapshot that is whole."""
        patience.ask("find the ends of the inputs", lambda: self._look_at_ends(False))
        patience.ask("read the group's offsets", self._look_at_group)
        self._thread.start()

    def set_pace(self, pace: Pace) -> None:
        before, self._pace = self._pace, pace
        if pace.value < before.value:
            self._woken.set()

    def latest(self) -> OffsetSnapshot:
        """Raises if the topics have changed in a way that the worker cannot follow."""
        if self._problem is not None:
            raise self._problem
        return self._latest

    def close(self) -> None:
        self._closing.set()
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._reader is not None:
            self._reader.close()

    def _run(self) -> None:
        topics_due = self._clock.now() + _TOPICS_S
        try:
            while self._wait():
                looks: list[Callable[[], None]] = [self._look_at_ends, self._look_at_group]
                if self._clock.now() > topics_due:
                    looks = [self._look_at_topics, *looks, self._look_at_asks]
                for look in looks:
                    with suppress(KafkaException):  # the member's own clients report an outage
                        self._admin.poll(0)
                        look()
                if self._look_at_topics in looks:
                    topics_due = self._clock.now() + _TOPICS_S
        except BaseException as problem:
            self._problem = problem

    def _wait(self) -> bool:
        """Until the next look. False once it is closing."""
        self._clock.sleep(self._pace.gap_s(len(self._latest.ends)), until=self._woken)
        self._woken.clear()
        return not self._closing.is_set()

    def _look_at_topics(self) -> None:
        names = [topic.name for topic in self._topics.all()]
        missing_since, self._missing_since = self._missing_since, None  # an outage proves nothing
        found = describe(self._admin, names)
        self._topics.check_unchanged(found)
        now = partitions_of(found.get(topic.name) for topic in self._topics.inputs)
        self._inputs = list(dict.fromkeys([*self._inputs, *now]))
        missing = [name for name in names if name not in found]
        self._missing_since = (missing_since or self._clock.now()) if missing else None
        if self._missing_since and self._clock.now() - self._missing_since > _GONE_AFTER_S:
            raise WorkerError(f"topic {missing[0]} was deleted under the worker")

    def _look_at_ends(self, partial: bool = True) -> None:
        ends = committed_ends(self._admin, self._inputs, partial=partial)
        self._latest = replace(self._latest, ends={**self._latest.ends, **ends})

    def _look_at_group(self) -> None:
        if self._reader is not None and self._needs_group:
            committed = group_offsets(self._reader, [*self._inputs, *self._shuffle_tps])
            ends = written_ends(self._admin, self._shuffle_tps) if self._shuffle_tps else {}
            self._latest = replace(self._latest, committed=committed, shuffle_ends=ends)

    def _look_at_asks(self) -> None:
        if self._reader is not None and self._hosts:
            asks = (it.ask for it in group_offsets(self._reader, self._hosts).values())
            self._latest = replace(self._latest, asks=frozenset(filter(None, asks)))
