"""Follow the committed updates and alerts, without joining a group or writing anything."""

from contextlib import suppress
from typing import Final, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from worker.config import Settings
from worker.errors import UsageError
from worker.kafka.clients import REQUEST_TIMEOUT_S, connect, explain, explained, open_reader

_BATCH: Final = 5000
_FINAL_ERRORS: Final = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART)


class Published(NamedTuple):
    is_alert: bool
    key: bytes | None
    value: bytes | None  # None retires the window with this key


class Tail:
    """Starts at the last `recent` offsets of each partition of updates, or with None at the first.

    Alerts are few and may stay open for long, so they are always read from the first.
    """

    def __init__(self, settings: Settings, recent: int | None = None) -> None:
        connect(settings)
        self.trouble: str | None = None  # why nothing can be read at present
        self._updates, self._alerts = settings.output.topic, settings.output.alert_topic
        self._consumer = open_reader(settings, {"error_cb": self._note})
        try:
            starts = self._starts(self._updates, recent)
            if not starts:
                raise UsageError(
                    f"topic {self._updates} does not exist; start `auc-worker run`, which"
                    " creates it, or correct output.topic"
                )
            starts += self._starts(self._alerts, None)
        except BaseException:
            self.close()
            raise
        self._behind: set[object] = {(start.topic, start.partition) for start in starts}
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
                records.append(Published(topic == self._alerts, message.key(), message.value()))
            elif error.code() == KafkaError._PARTITION_EOF:
                self._behind.discard((topic, message.partition()))
            elif error.fatal() or error.code() in _FINAL_ERRORS:
                raise explain(f"read topic {topic}", error)
        if self.trouble:
            with suppress(KafkaException):
                self._consumer.list_topics(self._updates, timeout=0.5)
                self.trouble = None
        return records

    def close(self) -> None:
        self._consumer.close()

    def _note(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            self.trouble = "No broker answers, so these figures may be stale"

    def _starts(self, topic: str, recent: int | None) -> list[TopicPartition]:
        """Empty if the topic does not exist."""
        with explained(f"read topic {topic}"):
            found = self._consumer.list_topics(topic, REQUEST_TIMEOUT_S).topics[topic]
            if found.error and found.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise KafkaException(found.error)
            starts = [TopicPartition(topic, n, OFFSET_BEGINNING) for n in found.partitions]
            if recent is not None:
                for start in starts:
                    first, end = self._consumer.get_watermark_offsets(start, REQUEST_TIMEOUT_S)
                    start.offset = max(first, end - recent)
        return starts
