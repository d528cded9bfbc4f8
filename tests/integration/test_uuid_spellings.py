"""With `join.repartition`, a UUID's halves meet however each is spelt, also after a restart."""

import json
import random
import uuid
from dataclasses import replace
from itertools import count

from confluent_kafka import Consumer

from tests import traffic
from tests.oracle import HOUR, Label, Prediction
from tests.spellings import respelt
from worker.core.framing import frame, unframe
from worker.kafka.offsets import TopicPartition, signed
from worker.kafka.tasks.repartition import read_batch


def test_predictions_get_labels_in_any_spelling(scattered):
    scattered.create_inputs((2, 3))
    ids = (str(uuid.UUID(int=random.Random(number).getrandbits(128))) for number in count())
    rng = random.Random(0)
    sides = [
        [replace(record, id=respelt(record.id, rng)) for record in side]
        for side in traffic.clean(200, ids=ids)
    ]
    for sources in traffic.cut(scattered.spread(*sides), 2):
        scattered.send_sources(sources)
        assert not scattered.run_to_end().events("pairs may be lost")
    assert sum(oracle.counts["joined"] for oracle in scattered.check()) == 200


def as_if_upgraded_long_ago(group):
    """From format 2, and with no UUID in an unusual spelling since."""
    for partition in range(group.partitions):
        own = [m for m in group.read("journal") if (m.partition(), m.key()) == (partition, b"head")]
        head = json.loads(unframe(own[-1].value()))
        head["inputs"]["routing"] = 2
        record = {"key": b"head", "value": frame(json.dumps(head).encode())}
        group.cluster.produce([{"topic": group.topic("journal"), "partition": partition, **record}])
    own = {"group.id": group.group, "enable.auto.commit": False}
    consumer, topic = Consumer(group.cluster.config | own), group.topic("predictions")
    offsets = [signed(TopicPartition(topic, n), 0, 0, None, 0) for n in range(4)]
    consumer.commit(offsets=offsets, asynchronous=False)
    consumer.close()


def test_a_group_that_routes_by_spelling_sends_probes_once_a_prediction_needs_them(scattered):
    def run(side, records):
        scattered.cluster.produce(scattered.messages(side, 0, records))
        return scattered.run_to_end()

    def probes():
        batches = [read_batch(message, ()) for message in scattered.read("shuffle")]
        return sum(record.probe > 0 for it in batches for record in it.peek(len(it)))

    scattered.rules = replace(scattered.rules, max_delay=HOUR)
    scattered.create_inputs((4, 1))
    scattered.run_to_end()
    as_if_upgraded_long_ago(scattered)
    ids = [uuid.UUID(int=random.Random(number).getrandbits(128)) for number in range(40)]
    run("labels", [Label(str(id), traffic.START, True) for id in ids[:20]])
    assert probes() == 0
    run("predictions", [Prediction(id.hex, traffic.START, 0.5) for id in ids[20:]])
    worker = run("labels", [Label(str(id), traffic.START, True) for id in ids[20:]])
    assert worker.events("pairs may be lost")
    assert [it for it in scattered.updates() if it["scope"] == "pooled"][-1]["pairs_seen"] == 20
