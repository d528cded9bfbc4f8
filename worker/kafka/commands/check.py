"""For `check`: read a cluster, joining no group, committing no offset and creating no topic."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, Final, NamedTuple

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException
from confluent_kafka import TopicPartition as ClientPartition
from confluent_kafka.admin import OffsetSpec

from worker.config import Settings
from worker.errors import WorkerError
from worker.kafka.clients import ATTEMPT_S, REQUEST_TIMEOUT_S, connect, open_member, open_reader
from worker.kafka.failures import Answer, Patience, explained, is_outage, is_permanent
from worker.kafka.offsets import TopicPartition, list_offsets
from worker.kafka.topics import read_config
from worker.kafka.versions import refuse_old_cluster

_SHORT_FETCHES: Final = {"max.partition.fetch.bytes": 1 << 18, "fetch.wait.max.ms": 10}
_PROBES: Final = 120


class OffsetRange(NamedTuple):
    """Consecutive offsets to read, each of which stands for `weight` records of the topic."""

    partition: int
    offsets: range
    weight: float = 1.0
    topic: str = ""


class TopicFacts(NamedTuple):
    """What the brokers say of an input topic.

    `retention_ms` is None if records are kept for ever, or if the broker will not say.
    """

    name: str
    held: dict[int, range]  # each partition's committed offsets
    retention_ms: int | None = None


class ClusterView:
    """A read-only view of the cluster. It raises `WorkerError` for whatever that refuses."""

    def __init__(self, settings: Settings) -> None:
        self._admin = connect(settings)
        _ask("learn the brokers' version", lambda: refuse_old_cluster(settings))
        open_member(settings).close()  # only a consumer checks its settings; it never subscribes
        # Asking for a topic by name could make the broker create it.
        listed = _ask("list the topics", lambda: self._admin.list_topics(timeout=2 * ATTEMPT_S))
        self._settings = settings
        self.brokers = sorted(listed.brokers)
        self._answering_broker = max(listed.orig_broker_id, self.brokers[0])
        self.partition_counts = {name: len(t.partitions) for name, t in listed.topics.items()}
        self.replicas = {
            name: min((len(partition.replicas) for partition in t.partitions.values()), default=0)
            for name, t in listed.topics.items()
        }

    def broker_config(self) -> dict[str, str]:
        return self._config("broker", self._answering_broker)

    def topic_config(self, topic: str) -> dict[str, str]:
        return self._config("topic", topic)

    def describe(self, topic: str) -> TopicFacts:
        starts = self._list_offsets(topic, OffsetSpec.earliest())
        ends = self._list_offsets(topic, OffsetSpec.latest())
        config = self.topic_config(topic)
        policy = config.get("cleanup.policy", "delete")
        retention_ms = int(config.get("retention.ms", -1)) if "delete" in policy else -1
        return TopicFacts(
            topic,
            {number: range(start.offset, ends[number].offset) for number, start in starts.items()},
            retention_ms if retention_ms >= 0 else None,
        )

    def longest_gap_ms(self, topic: str, newest_ms: int, step_ms: int) -> int:
        """The longest recent time with no record, to within `step_ms`, from the brokers' index."""
        starts = self._list_offsets(topic, OffsetSpec.earliest())
        longest_ms = 0
        for probe_ms in range(newest_ms - step_ms, 0, -step_ms)[:_PROBES]:
            found = self._list_offsets(topic, OffsetSpec.for_timestamp(probe_ms))
            following = {number: record for number, record in found.items() if record.offset >= 0}
            if all(record.offset <= starts[number].offset for number, record in following.items()):
                break  # the topic starts after the probe
            next_ms = min(record.timestamp for record in following.values())
            longest_ms = max(longest_ms, next_ms - probe_ms)
        return longest_ms

    def read(
        self, topic: str, rounds: Sequence[Sequence[OffsetRange]]
    ) -> Iterator[tuple[OffsetRange, list[Any]]]:
        """The committed messages of each range, in batches."""
        consumer = open_reader(self._settings, _SHORT_FETCHES)
        with explained(f"read topic {topic!r}"), closing(consumer):
            for ranges in rounds:
                consumer.assign(
                    [ClientPartition(topic, s.partition, s.offsets.start) for s in ranges]
                )
                yield from _read_round(consumer, topic, {s.partition: s for s in ranges})

    def _config(self, kind: str, name: object) -> dict[str, str]:
        """Empty if this login may not read it, which the worker does not need to."""

        def fetch() -> dict[str, str]:
            try:
                return read_config(self._admin, kind, name)
            except KafkaException as exception:
                if is_outage(exception.args[0]):
                    raise
                return {}

        return _ask(f"read the settings of {name}", fetch)

    def _list_offsets(self, topic: str, spec: Any) -> Mapping[int, Any]:
        tps = [TopicPartition(topic, n) for n in range(self.partition_counts[topic])]
        found = _ask(
            f"find the offsets of topic {topic!r}",
            lambda: list_offsets(self._admin, tps, spec, IsolationLevel.READ_COMMITTED),
        )
        return {tp.partition: answer for tp, answer in found.items()}


def _ask(doing: str, question: Callable[[], Answer]) -> Answer:
    return Patience(limit_s=REQUEST_TIMEOUT_S).ask(doing, question)


def _read_round(
    consumer: Consumer, topic: str, unread: dict[int, OffsetRange]
) -> Iterator[tuple[OffsetRange, list[Any]]]:
    deadline = time.monotonic() + REQUEST_TIMEOUT_S
    while unread:
        batches: dict[OffsetRange, list[Any]] = {}
        messages: list[Any] = consumer.consume(1000, 0.02)
        for message in messages:
            error = message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                if is_permanent(error) or error.fatal():
                    raise KafkaException(error)
                continue
            offset_range = unread.get(message.partition())
            if offset_range is None:
                continue
            if not error and message.offset() < offset_range.offsets.stop:
                batches.setdefault(offset_range, []).append(message)
            if error or message.offset() + 1 >= offset_range.offsets.stop:
                del unread[offset_range.partition]
                consumer.incremental_unassign([ClientPartition(topic, offset_range.partition)])
        yield from batches.items()
        if batches:
            deadline = time.monotonic() + REQUEST_TIMEOUT_S
        elif time.monotonic() > deadline:
            raise WorkerError(
                f"partition {min(unread)} of topic {topic!r} sends nothing; "
                "see that every broker can be reached at the address that it advertises"
            )
