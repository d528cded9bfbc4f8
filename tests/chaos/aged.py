"""A group that has run live for long, made with an accelerated clock.

The traffic is 1,000 pairs a second in 12 partitions and 54 windows. Each second of the past is sent
with its own timestamps, and committed before the next is sent. So the journal has as many small
commits as if the time had really passed. For speed, the past has no updates by the clock.
"""

import random
import time
from itertools import count

import orjson
from confluent_kafka import Producer, murmur2

from tests.oracle import HOUR, SECOND, Rules

PARTITIONS, PAIRS_PER_S = 12, 1000
SEGMENTS = {"shop": 50, "os": 3}
SIDES = "predictions", "labels"


class AgedTraffic:
    """The group's settings and inputs, its past, and its live traffic."""

    def __init__(self, group):
        self._group, self._serials, self._rng = group, count(), random.Random(0)
        self._producer = Producer(group.cluster.config)
        group.create_inputs(PARTITIONS)
        group.rules = Rules(max_delay=HOUR, grace=5 * SECOND, size=10_000, every=1000)
        group.config["predictions"]["segments"] = {name: name for name in SEGMENTS}

    def run_the_past(self, minutes):
        group, now_s = self._group, int(time.time())
        each = len(SIDES) * PAIRS_PER_S
        loop = "worker.kafka.group.loop"
        hurried = group.start(
            orders={"constants": {f"{loop}._COMMIT_RECORDS": each, f"{loop}._LIVE_POLL_S": 0}},
            kafka={"client": {"fetch.wait.max.ms": 10}},
            output={"interval": "1h"},
        )
        for sent, second in enumerate(range(now_s - 60 * minutes, now_s), 1):
            self.send(PAIRS_PER_S, second * SECOND)
            self._producer.flush()
            while sum(group.offsets()) < sent * each:
                assert hurried.running, hurried.log
                time.sleep(0.02)
        hurried.stop()

    def send_until(self, ended):
        while not ended.wait(0.1 - time.monotonic() % 0.1):
            self.send(PAIRS_PER_S // 10, int(time.time() * SECOND))

    def send(self, pairs, time_ms):
        rng = self._rng
        for _ in range(pairs):
            id, label = str(next(self._serials)), rng.randrange(2)
            segments = {name: str(rng.randrange(values)) for name, values in SEGMENTS.items()}
            fields = {"score": rng.gauss(label, 1), **segments}, {"label": label}
            partition = murmur2(id.encode(), PARTITIONS)
            for side, own in zip(SIDES, fields, strict=True):
                value = orjson.dumps({"event_id": id, **own})
                topic = self._group.topic(side)
                self._producer.produce(topic, value, id, partition, timestamp=time_ms)
        self._producer.poll(0)
