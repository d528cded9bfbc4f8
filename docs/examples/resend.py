"""Send dead letters back where they came from, with their own timestamps.

    python resend.py HOST:PORT DEAD_LETTER_TOPIC FROM UNTIL

It sends those with timestamps from FROM to just before UNTIL, such as 2026-01-05T10:00:00Z.
A batch is sent once, however many of its items were dead letters.
"""

import sys
from contextlib import closing
from datetime import datetime

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition


def mend(value):
    """Put the record right here, unless it was the worker's config that was wrong."""
    return value


def dead_letters():
    """Those that are there now. One that fails again is not sent twice."""
    settings = {"group.id": "auc-resend", "enable.auto.commit": False, "enable.partition.eof": True}
    with closing(Consumer(cluster | settings | {"isolation.level": "read_committed"})) as consumer:
        for number in consumer.list_topics(topic, timeout=30).topics[topic].partitions:
            partition = TopicPartition(topic, number, OFFSET_BEGINNING)
            _, end = consumer.get_watermark_offsets(partition, timeout=30)
            consumer.assign([partition])
            while not (letter := consumer.poll()).error() and letter.offset() < end:
                yield letter
            if letter.error() and letter.error().name() != "_PARTITION_EOF":
                raise KafkaException(letter.error())


cluster, topic = {"bootstrap.servers": sys.argv[1]}, sys.argv[2]
from_ms, until_ms = (datetime.fromisoformat(time).timestamp() * 1000 for time in sys.argv[3:5])
producer, errors, sent = Producer(cluster | {"enable.idempotence": True}), [], set()
for letter in dead_letters():
    headers = letter.headers()
    added_at = max(n for n, (name, _) in enumerate(headers) if name == "reason")
    own, added = headers[:added_at], dict(headers[added_at:])
    timestamp = int(added.get("timestamp", -1))
    place = added["topic"], added["partition"], added["offset"]
    is_whole = letter.value() is not None and "truncated_from_bytes" not in dict(own)
    if from_ms <= timestamp < until_ms and is_whole and place not in sent:
        if "row" in added:  # only a batch has several letters
            sent.add(place)
        producer.produce(
            added["topic"].decode(),
            mend(letter.value()),
            letter.key(),
            int(added["partition"]),
            timestamp=timestamp,
            headers=own,
            on_delivery=lambda error, _: errors.append(error),
        )
        if len(producer) >= 1000:
            producer.flush()
producer.flush()
print(f"sent {errors.count(None)} of {len(errors)} records")
sys.exit(any(errors))
