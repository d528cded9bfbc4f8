"""Whatever the input makes, each transaction stays small, and nothing is lost between them."""

import json
from dataclasses import replace
from itertools import groupby

import pytest

from tests import traffic
from tests.integration.scattered import ScatteredDeployment
from tests.oracle import DAY, HOUR, Label, Prediction

MOST_BYTES = 200_000
SMALL_COMMITS = {
    "constants": {
        "worker.kafka.transaction.MOST_BYTES": MOST_BYTES,
        "worker.kafka.group.loop.MOST_BYTES": MOST_BYTES,
        "worker.kafka.group.loop._TURN_BYTES": MOST_BYTES // 8,
        "worker.kafka.tasks.pool._BYTES_A_COMMIT": MOST_BYTES // 2,
    }
}


def transactions(deployment, role):
    """The messages that each wrote to a topic of one partition. A marker takes an offset."""
    numbered = enumerate(deployment.read(role))
    runs = groupby(numbered, lambda it: it[1].offset() - it[0])
    return [[message for _, message in run] for _, run in runs]


def largest(deployment, role):
    return max(sum(len(it.value() or b"") for it in run) for run in transactions(deployment, role))


@pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])
def test_bad_batches_in_many_partitions(deployment, repartition):
    deployment.create_inputs(partitions=8)
    value = json.dumps({"event_id": "a", "rows": [{"probability": 0.5}] * 1000})
    place = {"topic": deployment.topic("predictions"), "timestamp": traffic.START}
    deployment.cluster.produce([{**place, "partition": n % 8, "value": value} for n in range(64)])
    config = {"predictions": {"score": "rows[*].p"}, "join": {"repartition": repartition}}
    deployment.run_to_end(orders=SMALL_COMMITS, **config)

    assert largest(deployment, "dead-letters") < 2 * MOST_BYTES < 64 * len(value)
    letters = [dict(it.headers()) for it in deployment.read("dead-letters")]
    assert sum(1 + int(it.get("more_rows", 0)) for it in letters) == 64_000


def test_an_update_for_every_pair_through_a_kill(deployment):
    deployment.create_inputs(partitions=3)
    deployment.rules = replace(deployment.rules, every=1, pooled_size=100)
    deployment.send_messy(events=500)
    updates = deployment.topic("updates")
    kill = {"kill_at": "after_commit", "only_with": updates, "skip": 2}
    deployment.start(orders=SMALL_COMMITS | kill).wait_until_killed()
    deployment.run_to_end(orders=SMALL_COMMITS)
    deployment.check()
    assert largest(deployment, "updates") < 2 * MOST_BYTES
    assert len(transactions(deployment, "updates")) > 5


def test_pooled_updates_that_list_many_partitions(deployment):
    deployment.create_inputs(partitions=32)
    deployment.rules = replace(deployment.rules, every=2, pooled_size=100)
    for partition in range(32):
        deployment.send(*deployment.clean(20, partition, start=traffic.START), partition)
    deployment.run_to_end(orders=SMALL_COMMITS)
    runs = transactions(deployment, "updates")
    pooled = [sum(len(it.value()) for it in run if b'"pooled"' in it.value()) for run in runs]
    assert max(pooled) < 0.6 * MOST_BYTES < sum(pooled) / 5


def test_a_sparse_backlog_that_makes_a_report_of_each_record(deployment):
    deployment.create_inputs()
    deployment.send(*deployment.clean(2000, gap=20_000))
    deployment.run_to_end(orders=SMALL_COMMITS, alerts={"label_silence": "1m"})
    assert largest(deployment, "summaries") < MOST_BYTES
    assert len(deployment.read("summaries")) > 1000


@pytest.mark.slow
def test_an_update_for_every_pair_through_the_shuffle(broker, tmp_path):
    with ScatteredDeployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.create_inputs((2, 3))
        deployment.rules = replace(deployment.rules, every=1)
        deployment.send_messy(events=1000)
        kill = {"kill_at": "after_commit", "only_with": deployment.topic("updates"), "skip": 2}
        deployment.start(orders=SMALL_COMMITS | kill).wait_until_killed()
        deployment.run_to_end(orders=SMALL_COMMITS)
        deployment.check()
        assert largest(deployment, "updates") < 2 * MOST_BYTES


@pytest.mark.slow
def test_a_nightly_upload_settles_in_steps_through_a_kill(deployment):
    deployment.create_inputs()
    rules = {"on_timeout": "negative", "max_delay": HOUR, "max_silence": 7 * DAY, "every": 500}
    deployment.rules = replace(deployment.rules, **rules)
    ids, events = deployment.ids(0), 60_000
    day = [Prediction(next(ids), traffic.START + 1000 * n, n % 97 / 97) for n in range(events)]
    deployment.send(day)
    deployment.run_to_end()
    deployment.send(labels=[Label(next(ids), traffic.START + DAY, True)])
    kill = {"kill_at": "after_commit", "only_with": deployment.topic("updates"), "skip": 1}
    deployment.start(orders=SMALL_COMMITS | kill).wait_until_killed()
    assert 0 < deployment.updates()[-1]["pairs_seen"] < events / 2
    deployment.run_to_end(state="elsewhere", orders=SMALL_COMMITS)

    for scope in "partition", "pooled":
        seen = [it["pairs_seen"] for it in deployment.updates() if it["scope"] == scope]
        assert [count for count in dict.fromkeys(seen) if not count % 500] == list(
            range(500, events + 1, 500)
        )
    assert max(map(len, transactions(deployment, "updates"))) < 60
