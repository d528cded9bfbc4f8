"""The most that one Python consumer can do: read every record and parse it, and nothing else."""

import sys

import orjson
from confluent_kafka import Consumer


def main(servers: str, group: str, predictions: str, labels: str, pairs: str, folder: str) -> None:
    consumer = Consumer(
        {
            "bootstrap.servers": servers,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
            "fetch.queue.backoff.ms": 10,
            "fetch.wait.max.ms": 10,
        }
    )
    consumer.subscribe([predictions, labels])
    loads, records = orjson.loads, 0
    while records < 2 * int(pairs):
        messages = consumer.consume(2000, 0.01)
        for message in messages:
            loads(message.value())
        records += len(messages)
    consumer.close()
    print(orjson.dumps({"records": records}).decode())


if __name__ == "__main__":
    main(*sys.argv[1:])
