"""A pool that is behind says so, in the log and in a metric, and names the partition."""

import re
from dataclasses import replace
from urllib.request import urlopen

from tests.oracle import HOUR
from worker.demo.broker import free_port

BEHIND = "the pool is behind its partitions"
IMPATIENT = {"worker.kafka.group.pool_watch._PATIENCE_S": 2}


def start(deployment, constants=None, **orders):
    """The worker, and a function that gives its metric by partition."""
    port = free_port()
    orders["constants"] = IMPATIENT | (constants or {})
    worker = deployment.start(orders=orders, metrics={"listen": port})

    def delays():
        with urlopen(f"http://127.0.0.1:{port}/metrics") as response:
            text = response.read().decode()
        found = re.findall(r'pool_delay_seconds\{partition="(\d+)"\} (\S+)', text)
        return {int(partition): float(seconds) for partition, seconds in found}

    return worker, delays


def wait_until_named(deployment, worker, delays, partition):
    """Returns the log's line."""
    line, *_ = deployment.wait_until(lambda: worker.events(BEHIND), "the warning")
    assert line["partitions"] == [partition]
    deployment.wait_until(lambda: delays()[partition] > 2, "the metric")
    assert [n for n, seconds in delays().items() if seconds > 2] == [partition]
    return line


def test_a_partition_that_is_behind_its_input(deployment):
    deployment.create_inputs(partitions=3)
    deployment.send_messy(events=100)
    worker, delays = start(deployment, hold=["labels/1"])
    assert "behind their inputs" in wait_until_named(deployment, worker, delays, 1)["cause"]
    worker.order(hold=[])
    worker.wait_for_log("the pool has caught up")
    deployment.wait_until(lambda: max(delays().values()) < 1, "the metric to fall")


def test_a_shard_that_restores_and_then_a_partition_that_has_never_sent_its_pairs(deployment):
    deployment.create_inputs(partitions=3)
    deployment.send_messy(events=100)
    deployment.run_to_end(state="elsewhere", output={"pooled": False})
    often = {"worker.kafka.group.pool_watch._REMIND_S": 1}
    worker, delays = start(deployment, often, hold=["journal/0", "journal/1"])
    assert "are restoring" in wait_until_named(deployment, worker, delays, 0)["cause"]

    worker.order(hold=["journal/1"])
    deployment.wait_until(lambda: worker.events(BEHIND)[-1]["partitions"] == [1], "the next cause")
    lines = worker.events(BEHIND)
    assert "wait for partitions to send their pairs" in lines[-1]["cause"]
    assert [it["seconds"] for it in lines] == sorted(it["seconds"] for it in lines)
    assert not worker.events("the pool has caught up")


def test_a_pool_that_is_slower_than_its_partition(deployment):
    deployment.create_inputs()
    deployment.rules = replace(deployment.rules, every=1)
    deployment.send_messy(events=2000)
    worker, delays = start(deployment, {"worker.kafka.tasks.pool._BYTES_A_COMMIT": 1})
    assert "more slowly" in wait_until_named(deployment, worker, delays, 0)["cause"]


def test_a_clock_that_is_too_far_behind_for_a_window_by_time(deployment):
    deployment.create_inputs(partitions=2)
    deployment.rules = replace(deployment.rules, pooled_size=100)
    start_ms, worker = deployment.time, deployment.start()
    for partition, skew_ms in (0, 0), (1, -HOUR):
        deployment.send(*deployment.clean(200, partition, start=start_ms + skew_ms), partition)
        deployment.wait_until(
            lambda pairs=200 * (partition + 1): any(
                it["scope"] == "pooled" and it["pairs_seen"] == pairs for it in deployment.updates()
            ),
            "the pairs to be pooled",
        )
    (line,) = worker.events("the pooled windows count some partitions' new pairs as old")
    assert line["partitions"] == [1]
    assert 3000 < line["seconds"] < 4000
