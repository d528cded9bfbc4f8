"""For the demo: create the input topics and write to them, as a user's producers would."""

from confluent_kafka import KafkaError, Message, Producer

from worker.config import Settings
from worker.kafka.clients import client_config, connect
from worker.kafka.failures import explain, explained
from worker.kafka.topics import create_topic


class DemoProducer:
    """A plain producer. A record goes to the partition that the CRC32 of its key picks."""

    def __init__(self, settings: Settings, partitions: int) -> None:
        admin = connect(settings)
        for topic in settings.input_topics:
            with explained(f"create topic {topic}"):
                create_topic(admin, settings, topic, partitions, -1, {})
        self._failure: KafkaError | None = None
        own = {"enable.idempotence": True, "partitioner": "consistent", "linger.ms": 20}
        reports = {"delivery.report.only.error": True, "on_delivery": self._note}
        self._producer = Producer(client_config(settings) | own | reports)

    def send(self, topic: str, key: bytes, value: bytes, time_ms: int) -> None:
        while True:
            try:
                self._producer.produce(topic, value, key, timestamp=time_ms)
                return
            except BufferError:
                self._producer.poll(0.05)

    def check(self) -> None:
        """Raise if a record could not be delivered."""
        self._producer.poll(0)
        if self._failure:
            raise explain("send the demo's traffic", self._failure)

    def close(self) -> None:
        """Drop whatever is unsent."""
        self._producer.purge()
        self._producer.flush(0)

    def _note(self, error: KafkaError | None, _: Message) -> None:
        self._failure = self._failure or error
