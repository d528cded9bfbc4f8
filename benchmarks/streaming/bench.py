"""What the scenarios share: the broker's topics, a scratch folder, the options and the output.

Every name starts with this run's prefix, and only topics with that prefix are ever deleted.
"""

import itertools
import secrets
import shlex
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.streaming.process import Process

PARTITIONS = 4


class WrongAnswer(Exception):
    """A run that got it wrong has no speed."""


def expect(what: str, found, wanted, tolerance: float = 0) -> None:
    if found is None or not abs(found - wanted) <= tolerance:
        raise WrongAnswer(f"{what} is {found}, but should be {wanted}")


def progress(text: str) -> None:
    print(time.strftime("%H:%M:%S"), text, file=sys.stderr, flush=True)


def ratio(value: float, base: float) -> str:
    return f"{value / base:.2f}\N{MULTIPLICATION SIGN}"


def print_table(title: str, heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in [heading, ["---", *["---:"] * (len(heading) - 1)], *rows]:
        print("| " + " | ".join(row) + " |", flush=True)


class Bench:
    def __init__(self, servers: str, folder: Path, options: Namespace) -> None:
        self.servers = servers
        self.client_config = {"bootstrap.servers": servers, "log_level": 2}
        self.scenarios: list[str] = options.scenarios
        self.repeat: int = options.repeat
        self.waiting: int = options.waiting
        self.peers: list[str] = options.peers
        self.worker_prefix = shlex.split(options.wrap)
        self.admin = AdminClient(self.client_config)
        self._scale: float = options.scale
        self._folder = folder
        self._prefix = f"bench-{secrets.token_hex(3)}-"
        self._serial = itertools.count(1)
        self._processes: list[Process] = []

    def scaled(self, full_size: int) -> int:
        return max(1, round(full_size * self._scale))

    def new_name(self, kind: str) -> str:
        return f"{self._prefix}{next(self._serial):03}-{kind}"

    def folder(self, name: str) -> Path:
        (self._folder / name).mkdir(parents=True, exist_ok=True)
        return self._folder / name

    def launch(self, name: str, command: Sequence[object]) -> Process:
        self._processes.append(Process([str(word) for word in command], self.folder(name)))
        return self._processes[-1]

    def create_topic(self, name: str, partitions: int = PARTITIONS) -> str:
        topic = NewTopic(
            name, partitions, config={"retention.ms": "-1"}
        )  # records may be weeks old
        self.admin.create_topics([topic])[name].result()
        return name

    def delete_topics(self, prefix: str) -> None:
        topics = self.admin.list_topics(timeout=30).topics
        if names := [name for name in topics if name.startswith(prefix)]:
            for deletion in self.admin.delete_topics(names).values():
                deletion.result()

    def follow(self, topic: str) -> Consumer:
        """A reader of all committed records, which marks each partition's end with an error."""
        consumer = Consumer(
            {
                **self.client_config,
                "group.id": self._prefix + "reader",
                "isolation.level": "read_committed",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 50,
                "fetch.queue.backoff.ms": 10,
            }
        )
        partitions = consumer.list_topics(topic, timeout=30).topics[topic].partitions
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
        return consumer

    def read(self, topic: str) -> Iterator[Message]:
        consumer = self.follow(topic)
        unfinished = {assigned.partition for assigned in consumer.assignment()}
        try:
            while unfinished:
                for message in consumer.consume(1000, 0.05):
                    if not message.error():
                        yield message
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(message.partition())
                    else:
                        raise KafkaException(message.error())
        finally:
            consumer.close()

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self.delete_topics(self._prefix)
