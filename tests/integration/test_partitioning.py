"""Inputs that are not co-partitioned: the cause is named, and `join.repartition` mends it."""

import pytest

from tests import traffic
from tests.integration.scattered import at_random, by_java, by_librdkafka

REMEDY = "join.repartition = true"
DIRECT = {"repartition": False}


def joined(deployment):
    return sum(oracle.counts["joined"] for oracle in deployment.check())


def test_unequal_partition_counts(scattered):
    scattered.create_inputs((2, 3))
    scattered.send_sources(scattered.spread(*traffic.clean(300), (by_java, by_java)))
    line = scattered.start(join=DIRECT).refusal()
    assert all(words in line for words in ("has 2", "has 3", REMEDY))
    scattered.run_to_end()
    assert joined(scattered) == 300


@pytest.mark.parametrize(
    ("placers", "keyed", "words"),
    [
        ((by_java, by_librdkafka), True, ("murmur2", "crc32")),
        ((at_random(0), at_random(1)), False, ("not keyed by their ID",)),
    ],
    ids=["mismatched hashes", "no keys"],
)
def test_halves_in_different_partitions(scattered, placers, keyed, words):
    scattered.create_inputs((3, 3))
    scattered.send_sources(scattered.spread(*traffic.clean(300), placers), keyed)
    direct = scattered.run_to_end(
        join=DIRECT,
        kafka={"group_id": scattered.topic("direct")},
        output={"topic": scattered.topic("direct-updates")},
    )
    (warning,) = direct.events("pairs may be lost")
    assert all(word in warning["cause"] for word in words)
    assert REMEDY in warning["remedy"]
    assert not scattered.run_to_end().events("pairs may be lost")
    assert joined(scattered) == 300


def test_co_partitioned_inputs_raise_no_warning(deployment):
    deployment.create_inputs(partitions=3)
    deployment.send_messy(events=200)
    assert not deployment.run_to_end().events("pairs may be lost")


def test_topics_that_grow_alike_are_named_while_running_and_at_the_next_start(deployment):
    deployment.create_inputs(partitions=2)
    deployment.send_messy(events=50)
    running = deployment.start()
    deployment.wait_until_read()
    for side in ("predictions", "labels"):
        deployment.cluster.grow(deployment.topic(side), 3)
    for line in (running.refusal(), deployment.start().refusal()):
        assert "grew from 2 to 3" in line
        assert REMEDY in line


def test_with_repartition_topics_may_grow_between_runs_and_under_a_worker(scattered):
    scattered.create_inputs((2, 2))
    predictions, labels = traffic.clean(200, gap=100, delay=30_000)
    scattered.send_sources(scattered.spread(predictions, []))
    scattered.run_to_end()
    scattered.grow("labels", 3)
    scattered.send_sources(scattered.spread([], labels[:100]))
    worker = scattered.start()
    scattered.wait_until_read()
    scattered.grow("labels", 4)
    scattered.send_sources([*[[]] * 5, labels[100:]])
    scattered.wait_until_read()
    worker.stop()
    scattered.run_to_end()
    assert joined(scattered) == 200
