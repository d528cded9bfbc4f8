"""Pooled updates and alerts from real workers."""

import json
import random
import re
import signal
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import replace

import pytest

from tests import audit, traffic
from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment
from tests.oracle import DAY, HOUR, SECOND, Label, Prediction, iso, name_of
from tests.pool.schemas import ALERT, DOCS, UPDATE
from worker.core.framing import unframe
from worker.state.tail import Tail

SHORT_TAIL = {"constants": {"worker.state.tail._MOST_COMMITS": 2}}
SIZE = 200
STORY = [0.92, 0.92, 0.92, 0.4, 0.4, 0.92, 0.92, 0.92]  # the AUC, a window at a time
EVENTS = [("below", "firing"), ("drop", "firing"), ("below", "resolved"), ("drop", "resolved")]


def prepare(deployment, partitions):
    deployment.create_inputs(partitions)
    # Live, a whole window's predictions may be read before its first label.
    deployment.rules = replace(deployment.rules, size=SIZE, every=50, grace=HOUR)
    deployment.config["alerts"] = {"below": 0.8, "drop": 0.1}


def send_window(deployment, number, partitions=None):
    """The story's next window, for each partition over the same stretch of time."""
    start = deployment.time + SECOND
    apart = {0.92: 2.0, 0.4: -0.36}[STORY[number]]
    for partition in partitions or range(deployment.partitions):
        rng, ids = random.Random(f"{number} {partition}"), deployment.ids(partition)
        predictions, labels = [], []
        for at in range(start, start + SIZE * SECOND, SECOND):
            id, positive = next(ids), rng.random() < 0.5
            predictions.append(Prediction(id, at, rng.gauss(apart * positive, 1)))
            labels.append(Label(id, at, positive))
        deployment.send(predictions, labels, partition)


def pooled(deployment):
    return [update for update in deployment.updates() if update["scope"] == "pooled"]


def alerts(deployment):
    return [json.loads(message.value()) for message in deployment.read("alerts")]


def wait_until_pooled(deployment):
    pairs = sum(map(len, deployment.taken.values())) // 2
    deployment.wait_until(
        lambda: any(update["pairs_seen"] == pairs for update in pooled(deployment)),
        f"a pooled update of {pairs} pairs",
    )


def check_story(deployment):
    """Each alert fires in the first broken window and resolves after the mend, exactly once."""
    events = alerts(deployment)
    assert sorted((alert["alert"], alert["state"]) for alert in events) == sorted(EVENTS)
    assert [alert["sequence"] for alert in events] == [1, 2, 3, 4]
    per_window = SIZE * sum(1 for records in deployment.taken.values() if records)
    for alert in events:
        ALERT.validate(alert)
        first, last = (3, 4) if alert["state"] == "firing" else (5, 7)
        assert first < alert["pairs_seen"] / per_window <= last, alert
    audit.check_sequences(deployment.updates())
    return {(alert["alert"], alert["state"]): alert["pairs_seen"] for alert in events}


def test_two_perfect_partitions_pool_to_three_quarters_and_a_subscriber_sees_it(deployment):
    deployment.create_inputs(partitions=2)
    for partition, scores in enumerate([(0.2, 0.1), (0.9, 0.8)]):
        ids, at = deployment.ids(partition), deployment.time
        predictions = [Prediction(next(ids), at, score) for score in scores]
        labels = [Label(it.id, at, it.score == scores[0]) for it in predictions]
        deployment.send(predictions, labels, partition)
    deployment.run_to_end()
    deployment.check()
    last = {update["partition"]: update["auc"] for update in deployment.updates()}
    assert last == {0: 1.0, 1: 1.0, None: 0.75}
    assert "'default' {} AUC 0.75" in subscribe(deployment, until="AUC 0.75")


def subscribe(deployment, until):
    """What the manual's example prints."""
    printed = deployment.directory / "subscriber.txt"
    servers = deployment.config["kafka"]["bootstrap_servers"]
    topics = deployment.topic("updates"), deployment.topic("alerts")
    command = [sys.executable, DOCS / "examples" / "subscriber.py", servers, *topics]
    with printed.open("w") as out, subprocess.Popen(command, stdout=out) as process:
        try:
            wait_for(lambda: until in printed.read_text() or process.poll(), f"{until!r} printed")
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    return printed.read_text()


@pytest.mark.parametrize("workers", [1, 2])
def test_exit_at_end_ends_with_a_pooled_update_that_covers_everything(deployment, workers):
    deployment.create_inputs(partitions=4)
    deployment.send_messy(events=300)
    started = [deployment.start("--exit-at-end", state=f"state-{n}") for n in range(workers)]
    for worker in started:
        worker.wait()
    oracles = deployment.check()

    last = pooled(deployment)[-1]
    assert last["bounds"] == [last["auc"]] * 2
    assert [part["partition"] for part in last["partitions"]] == [0, 1, 2, 3]
    joined = sum(oracle.counts["joined"] for oracle in oracles)
    assert last["pairs_seen"] == last["join"]["joined"] == joined
    for update in deployment.updates():
        UPDATE.validate(update)


def test_the_pool_alone_keeps_segments_through_restores_from_merged_commits(deployment):
    deployment.create_inputs(partitions=2)
    deployment.read_routes()
    deployment.rules = replace(deployment.rules, size=30, pooled_size=150, segments="pooled")
    for state in "ab":
        deployment.send_messy(events=300, routes=traffic.two_models_by_country)
        deployment.run_to_end(state=state, orders=SHORT_TAIL)
    deployment.check()
    scopes = {update["scope"] for update in deployment.updates() if update["segment"]}
    assert scopes == {"pooled"}


def pooled_windows_in(records):
    Tail().restore(records, json.loads(unframe(records[b"head"]))["tail"])
    return sum(bool(re.fullmatch(rb"pooled/\d+", key)) for key in records)


def test_a_large_group_spreads_its_pooled_windows_over_its_workers(deployment):
    deployment.create_inputs(partitions=34)
    deployment.read_routes()
    deployment.rules = replace(deployment.rules, pooled_size=300)
    deployment.config["alerts"] = {"below": 0.95}
    deployment.send_messy(events=30, routes=traffic.two_models_by_country)
    for worker in [deployment.start("--exit-at-end", state=f"state-{n}") for n in range(2)]:
        worker.wait()
    deployment.check()

    journals = defaultdict(dict)
    for message in deployment.read("journal"):
        journals[message.partition()][message.key()] = message.value()
    held = {partition: pooled_windows_in(records) for partition, records in journals.items()}
    assert {partition for partition, count in held.items() if count} == {0, 17}
    assert sum(held.values()) == len({name_of(update) for update in pooled(deployment)})
    events = alerts(deployment)
    assert [alert["sequence"] for alert in events] == list(range(1, len(events) + 1))
    assert len({name_of(alert) for alert in events}) == len(events) > 2


@pytest.mark.slow
def test_after_a_time_without_pooling_it_starts_from_what_the_partitions_hold(deployment):
    def send(model, pairs, day):
        predictions, labels = deployment.clean(pairs, start=traffic.START + day * DAY, gap=1)
        deployment.send([replace(it, model=model) for it in predictions], labels)

    deployment.create_inputs()
    deployment.config["predictions"]["model"] = "model"
    deployment.rules = replace(deployment.rules, size=20_000, every=10**6)  # over several records
    send("old", 10, day=0)
    send("new", 10, day=1)
    deployment.run_to_end()
    send("new", 10, day=5)
    send("new", 21_000, day=8)
    deployment.run_to_end(output={"pooled": False})
    deployment.run_to_end()

    assert sum(it.key() == b"holdings" for it in deployment.read("summaries")) > 2
    latest = {message.key(): message.value() for message in deployment.read("updates")}
    own, together = (json.loads(value) for value in latest.values() if value)
    for field in "model", "auc", "pairs_seen", "positives", "scored_from":
        assert own[field] == together[field]
    assert (together["pairs_seen"], len(latest)) == (21_020, 4)


def test_no_update_mixes_pairs_from_before_and_after_a_time_without_pooling(deployment):
    prepare(deployment, partitions=2)
    del deployment.config["alerts"]
    send_window(deployment, 0)
    deployment.run_to_end()
    before = len(pooled(deployment))
    send_window(deployment, 3)
    deployment.run_to_end(output={"pooled": False})

    orders = {"hold": ["summaries/1"]}  # as if that partition were slow to restore
    worker = deployment.start(orders=orders)
    deployment.wait_until(
        lambda: sum(it.key() == b"holdings" for it in deployment.read("summaries")) == 4, "holdings"
    )
    time.sleep(1)
    worker.order(hold=[])
    wait_until_pooled(deployment)
    assert {update["pairs_seen"] for update in pooled(deployment)[before:]} == {4 * SIZE}


@pytest.mark.slow
def test_a_backlog_raises_the_alerts_that_live_traffic_does(deployment, broker, tmp_path_factory):
    prepare(deployment, partitions=3)
    for number in range(len(STORY)):
        send_window(deployment, number)
    deployment.run_to_end()
    deployment.check()
    in_backlog = check_story(deployment)
    for update in pooled(deployment):
        seen = [part["pairs_seen"] for part in update["partitions"]]
        assert max(seen) - min(seen) <= deployment.rules.every, update
    assert "drop firing The AUC is 0." in subscribe(deployment, until="drop resolved")

    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("live")) as live:
        prepare(live, partitions=3)
        live.start()
        live.wait_for_members(1)
        for number in range(len(STORY)):
            send_window(live, number)
            wait_until_pooled(live)
        assert check_story(live).keys() == in_backlog.keys()


def test_an_idle_partition_holds_nobody_up(deployment):
    prepare(deployment, partitions=3)  # the last never gets a record
    deployment.send(*deployment.clean(5, partition=1, delay=0), partition=1)
    idle_since = deployment.time
    deployment.start()
    for number in range(4):
        send_window(deployment, number, partitions=[0])
    wait_until_pooled(deployment)

    assert {alert["alert"] for alert in alerts(deployment)} == {"below", "drop"}
    assert pooled(deployment)[-1]["partitions"] == [
        {"partition": 0, "time": iso(deployment.time), "pairs_seen": 4 * SIZE},
        {"partition": 1, "time": iso(idle_since), "pairs_seen": 5},
    ]


def test_each_alert_and_update_appears_once_though_its_publisher_is_killed(deployment):
    prepare(deployment, partitions=2)
    # One dies with the firing events sent but not committed, the next just after committing them.
    for number in range(4):
        send_window(deployment, number)
    for step in ("before_commit", "after_commit"):
        orders = {"kill_at": step, "only_with": deployment.topic("alerts")}
        deployment.start(state=step, orders=orders).wait(-signal.SIGKILL)
    assert alerts(deployment)
    sent = deployment.cluster.read(deployment.topic("alerts"), isolation="read_uncommitted")
    assert len(sent) > len(alerts(deployment))

    for number in range(4, len(STORY)):
        send_window(deployment, number)
    deployment.run_to_end()
    deployment.check()
    check_story(deployment)


def test_labels_that_stop_raise_an_alert_on_a_quiet_topic(deployment):
    deployment.create_inputs(partitions=2)
    deployment.config["alerts"] = {"label_silence": "100s"}
    deployment.send(*deployment.clean(50))
    deployment.send(deployment.clean(200)[0])
    deployment.run_to_end()
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    events = alerts(deployment)
    assert [(alert["alert"], alert["state"]) for alert in events] == [
        ("labels_stopped", "firing"),
        ("labels_stopped", "resolved"),
    ]
    for alert in events:
        ALERT.validate(alert)
