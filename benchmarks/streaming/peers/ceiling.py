"""The most that one Python consumer can do: read every record and parse it, and nothing else."""

import gc
import sys

import orjson
from confluent_kafka import Consumer


def main(servers: str, group: str, topics: list[str], backlog: int) -> None:
    gc.disable()  # it would scan each batch of messages, and find nothing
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
    consumer.subscribe(topics)
    loads, records = orjson.loads, 0
    while records < backlog:
        messages = consumer.consume(2000, 0.01)
        for message in messages:
            loads(message.value())
        records += len(messages)
    consumer.commit(asynchronous=False)
    consumer.close()
    print(orjson.dumps({"records": records}).decode())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], sys.argv[3:5], sum(map(int, sys.argv[5:7])))
