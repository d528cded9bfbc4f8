"""State comes back from the journal whole, whatever the journal and the last owner went through."""

import time
from dataclasses import replace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import OffsetSpec

from tests import traffic
from tests.integration.cluster import results
from tests.oracle import HOUR, MINUTE, Label

CASES = {
    "window cap": {"max_windows": 6},
    "settle": {"on_timeout": "negative"},
    "duration and epsilon": {"size": None, "duration": 5 * MINUTE, "epsilon": 0.2},
    "half-life": {"size": None, "half_life": 2 * MINUTE},
}


def weighted_routes(rng):
    weight = rng.choice([0.5, 1.0, 8.0])
    return [route | {"weight": weight} for route in traffic.two_models_by_country(rng)]


def write_long_journal(deployment):
    """Many commits, none of whose entries has expired, so a restore takes many reads."""
    deployment.rules = replace(deployment.rules, max_delay=HOUR)
    deployment.create_inputs(partitions=2)
    for partition in range(2):
        deployment.send(*deployment.clean(300, partition, delay=10 * MINUTE), partition)
    deployment.run_to_end(state="first", orders={"input_rate": 400})


def redeliver(deployment):
    """Send everything again: whatever a restore lost would now join a second time."""
    for partition, taken in deployment.taken.items():
        labels = [record for record in taken if isinstance(record, Label)]
        deployment.send([r for r in taken if not isinstance(r, Label)], labels, partition)


@pytest.mark.parametrize("case", CASES)
def test_pending_records_and_windows_survive_with_or_without_local_files(deployment, case):
    deployment.rules = replace(deployment.rules, **CASES[case], max_delay=10 * MINUTE)
    deployment.config["state"]["memory_mb"] = 0.01
    deployment.config["predictions"]["weight"] = "weight"
    deployment.read_routes()
    deployment.create_inputs()
    for part, state in zip(
        deployment.messy_parts(1_000, 3, routes=weighted_routes), "abb", strict=True
    ):
        deployment.send(*part)
        deployment.run_to_end(state=state)
    deployment.check()


def test_a_journal_that_ends_in_aborted_records(deployment):
    deployment.create_inputs()
    deployment.send_messy(events=200)
    deployment.run_to_end()
    producer = Producer({**deployment.cluster.config, "transactional.id": deployment.group})
    producer.init_transactions()
    producer.begin_transaction()
    for message in deployment.read("journal"):
        producer.produce(message.topic(), b"never committed", message.key(), partition=0)
    producer.flush()
    producer.abort_transaction()
    deployment.send_messy(events=200)
    deployment.run_to_end(state="elsewhere")
    deployment.check()


def test_an_empty_journal_that_starts_above_zero(deployment):
    cluster, journal = deployment.cluster, deployment.topic("journal")
    deployment.create_inputs()
    cluster.create(journal, 1)
    cluster.produce([{"topic": journal, "key": "gone", "value": "gone"}] * 5)
    cluster.trim(journal, 0, 5)
    cluster.alter(journal, {"cleanup.policy": "compact"})
    assert cluster.ends(journal, OffsetSpec.earliest()) == [5]
    deployment.send_messy(events=200)
    deployment.run_to_end()
    deployment.check()


def test_one_side_alone_moves_on_after_a_restart_and_expires_what_was_restored(deployment):
    deployment.create_inputs(partitions=2)
    for partition in range(2):
        deployment.send(deployment.clean(50, partition)[0], [], partition)
    deployment.send(
        labels=deployment.clean(5)[1]
    )  # read to its end; the other partition's is empty
    deployment.run_to_end()
    worker = deployment.start(state="elsewhere")
    deployment.wait_for_members(1)
    for partition in range(2):
        predictions, labels = deployment.clean(20, partition, start=deployment.time + HOUR)
        deployment.send(labels=labels, partition=partition)
        deployment.wait_until_read()
        deployment.send(predictions, partition=partition)
        deployment.wait_until_read()
    worker.stop()
    assert [oracle.counts["expired_predictions"] for oracle in deployment.check(False)] == [50, 50]


def test_the_groups_offsets_may_be_deleted_while_the_journal_stays(deployment):
    deployment.create_inputs()
    deployment.send_messy(events=200)
    deployment.run_to_end()
    results(deployment.cluster.admin.delete_consumer_groups([deployment.group]))
    assert deployment.offsets() == [0, 0]
    deployment.send_messy(events=200)
    deployment.run_to_end(state="elsewhere")
    deployment.check()


@pytest.mark.slow
def test_a_restore_cut_short_by_a_stop_a_kill_or_a_rebalance_is_not_taken_as_whole(deployment):
    deployment.config["state"]["memory_mb"] = 0.01
    write_long_journal(deployment)
    redeliver(deployment)
    slow = {"journal_rate": 10, "skip": 3}
    deployment.start(orders={**slow, "term_at": "mid_restore"}).wait()
    deployment.start(orders={**slow, "kill_at": "mid_restore"}).wait_until_killed()
    first = deployment.start(orders={"journal_rate": 1})
    first.wait_for_log("saw the journal read")
    second = deployment.start(state="second", orders={"hold": ["journal"]})
    deployment.wait_for_members(2)
    second.stop()
    first.order(journal_rate=None)
    deployment.wait_until_read()
    first.stop()
    deployment.run_to_end()
    assert [oracle.counts["duplicates"] for oracle in deployment.check()] == [600, 600]


def test_a_long_restore_neither_leaves_the_group_nor_stops_other_partitions(deployment):
    write_long_journal(deployment)
    redeliver(deployment)
    deployment.config["kafka"]["client"] |= {
        "max.poll.interval.ms": 8_000,
        "session.timeout.ms": 8_000,
    }
    before = deployment.offsets()
    worker = deployment.start("--exit-at-end", orders={"hold": ["journal/0"]})
    deployment.wait_until(
        lambda: deployment.offsets()[1::2] == deployment.ends()[1::2], "partition 1"
    )
    time.sleep(9)  # the subject of the test: longer than max.poll.interval.ms
    assert deployment.offsets()[::2] == before[::2]
    worker.order(hold=[])
    worker.wait()
    assert len(worker.events("assigned")) == 1
    deployment.check()


def test_compaction_shrinks_the_journal_to_what_is_live_and_that_is_enough(deployment):
    deployment.config["state"]["memory_mb"] = 0.05  # a commit for every few hundred records
    deployment.create_inputs()
    *history, last = deployment.messy_parts(4_000, 20)
    for part in history:
        deployment.send(*part)
    short_tail = {"worker.state.tail._MOST_COMMITS": 4}
    worker = deployment.start(orders={"small_batches": True, "constants": short_tail})
    deployment.wait_until_read()
    written = sum(map(len, deployment.read("journal")))
    deployment.compact_journal_until(lambda journal: sum(map(len, journal)) < written / 5)
    worker.stop()
    deployment.send(*last)
    deployment.run_to_end(state="elsewhere")
    deployment.check()
