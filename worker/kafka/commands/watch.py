"""For `watch`: follow the committed updates and alerts. It joins no group and writes nothing."""

from contextlib import suppress
from typing import Any, Final, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, KafkaException
from confluent_kafka import TopicPartition as ClientPartition

from worker.config import Settings
from worker.core.decode.parts import headers_of
from worker.errors import UsageError
from worker.kafka.clients import REQUEST_TIMEOUT_S, connect, open_reader
from worker.kafka.failures import Patience, explain
from worker.kafka.offsets import committed_ends, offsets_at, start_offsets
from worker.kafka.tasks.outputs import GROUP_HEADER
from worker.kafka.topics import describe, partitions_of

_BATCH: Final = 5000


class Published(NamedTuple):
    """A message from the topic of updates, or of alerts."""

    is_alert: bool
    key: bytes | None
    value: bytes | None  # None retires the window with this key
    group_id: str | None = None  # a tombstone's; other messages have it in their value
    written_ms: int = 0


class Tail:
    """A reader that follows the updates and the alerts.

    It starts at the last `recent` offsets of each partition of updates, or with None at the first
    that was written from `written_from_ms` on.
    Alerts are few and may stay open for long, so they are always read from the first.
    """

    def __init__(
        self,
        settings: Settings,
        recent: int | None = None,
        *,
        needs_updates: bool = True,
        written_from_ms: int = 0,
    ) -> None:
        self._admin = connect(settings)
        self.trouble: str | None = None  # why nothing can be read at present
        self._updates, self._alerts = settings.output.topic, settings.output.alert_topic
        self._consumer = open_reader(settings, {"error_cb": self._note})
        try:
            starts = self._starts(self._updates, recent, written_from_ms)
            if needs_updates and not starts:
                raise UsageError(
                    f"topic {self._updates} does not exist; start `auc-worker run`, which"
                    " creates it, or correct output.topic"
                )
            starts += self._starts(self._alerts, None)
        except BaseException:
            self.close()
            raise
        self._behind: set[object] = {(start.topic, start.partition) for start in starts}
        for topic in {start.topic for start in starts}:  # or finding each takes up to a second
            with suppress(KafkaException):
                self._consumer.list_topics(topic, timeout=0.5)
        self._consumer.assign(starts)

    @property
    def caught_up(self) -> bool:
        """Whether each partition has been read to its end at least once."""
        return not self._behind

    def poll(self, timeout_s: float) -> list[Published]:
        records = []
        for message in self._consumer.consume(_BATCH, timeout_s):
            error, topic = message.error(), message.topic()
            if error is None:
                records.append(_published(message, is_alert=topic == self._alerts))
            elif error.code() == KafkaError._PARTITION_EOF:
                self._behind.discard((topic, message.partition()))
            elif error.fatal() or self._is_final(error, topic or ""):
                raise explain(f"read topic {topic}", error)
        if self.trouble:
            with suppress(KafkaException):
                self._consumer.list_topics(self._updates, timeout=0.5)
                self.trouble = None
        return records

    def close(self) -> None:
        self._consumer.close()

    def _is_final(self, error: KafkaError, topic: str) -> bool:
        """A refusal of the group is not: the client looks for a coordinator that it never uses."""
        if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:  # one broker's word is not enough
            return not self._starts(topic, None)
        return error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED

    def _note(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self.trouble = "No broker answers, so these figures may be stale"

    def _starts(self, topic: str, recent: int | None, from_ms: int = 0) -> list[ClientPartition]:
        """Empty if the topic does not exist."""

        def find() -> list[ClientPartition]:
            tps = partitions_of(describe(self._admin, [topic]).values())
            if from_ms and tps:
                found = offsets_at(self._admin, tps, from_ms)
                return [tp.for_client(found.get(tp, OFFSET_END)) for tp in tps]
            if recent is None or not tps:
                return [tp.for_client(OFFSET_BEGINNING) for tp in tps]
            firsts, ends = start_offsets(self._admin, tps), committed_ends(self._admin, tps)
            return [at.for_client(max(firsts[at], ends[at] - recent)) for at in tps]

        return Patience(limit_s=REQUEST_TIMEOUT_S).ask(f"read topic {topic}", find)


def _published(message: Any, *, is_alert: bool) -> Published:
    value = message.value()
    group = dict(headers_of(message)).get(GROUP_HEADER) if value is None else None
    group_id = group.decode(errors="replace") if group else None
    return Published(is_alert, message.key(), value, group_id, message.timestamp()[1])
