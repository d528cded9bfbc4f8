"""With `join.repartition`, a backlog gives one order of pairs, however its sources are read."""

from dataclasses import replace

import pytest

from tests import traffic
from tests.integration.cluster import results
from tests.integration.harness import PROTOCOLS
from tests.integration.scattered import at_random
from tests.oracle import DAY, HOUR, MINUTE, Unusable

SLOW = {"input_rate": 200}


def joined(deployment):
    return sum(oracle.counts["joined"] for oracle in deployment.check())


@pytest.mark.parametrize("settle", [False, True])
def test_a_messy_stream_in_parts_gives_the_oracles_updates(scattered, settle):
    scattered.rules = replace(scattered.rules, settle=settle)
    scattered.read_routes()
    scattered.create_inputs()
    sides = traffic.messy(1_500, scattered.rules, routes=traffic.two_models_by_country)
    parts = traffic.cut(scattered.spread(*sides, (at_random(0), at_random(1))), 2)
    for sources, state in zip(parts, "ab", strict=True):
        scattered.send_sources(sources, keyed=False)
        scattered.run_to_end(state=state)
    assert joined(scattered) > 1_000


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.slow
def test_kills_and_rebalances_lose_and_repeat_nothing(scattered, protocol):
    scattered.config["kafka"]["client"] = dict(PROTOCOLS[protocol])
    scattered.create_inputs()
    scattered.send_messy(events=2_500)
    first = scattered.start(orders=SLOW)
    scattered.wait_for_progress()
    second = scattered.start(state="second", orders=SLOW)
    scattered.wait_for_members(2)
    scattered.wait_for_progress(everywhere=True)
    first.order(kill_at="before_commit", only_with=scattered.topic("shuffle"))
    first.wait_until_killed()
    scattered.wait_for_progress(everywhere=True)
    second.order(kill_at="after_commit")
    second.wait_until_killed()
    assert scattered.offsets() != scattered.ends()
    for worker in [scattered.start("--exit-at-end", state=state) for state in ("state", "third")]:
        worker.wait()
    scattered.check()


def test_a_30_day_backlog_read_at_very_different_speeds_gives_the_same_pairs(scattered):
    scattered.rules = replace(scattered.rules, max_delay=2 * HOUR)
    scattered.create_inputs()
    scattered.send_sources(scattered.spread(*traffic.clean(1_440, gap=30 * MINUTE, delay=HOUR)))
    ends = scattered.ends()
    worker = scattered.start("--exit-at-end", orders={"hold": ["predictions/1", "labels/0"]})
    scattered.wait_until(lambda: scattered.offsets()[::2] == ends[::2], "the fast sources")
    worker.order(hold=["predictions/1"])
    scattered.wait_until(lambda: scattered.offsets()[3] == ends[3], "a slow source")
    assert scattered.updates() == []
    worker.order(hold=[])
    worker.wait()
    assert joined(scattered) == 1_440


def test_sources_that_are_empty_or_have_gone_quiet_hold_nobody_up(scattered):
    scattered.create_inputs()
    early, late = traffic.clean(30), traffic.clean(30, start=traffic.START + DAY)
    scattered.send_sources([early[0], [], [], early[1], []])
    worker = scattered.start()
    scattered.wait_until_read()
    for sources in ([[], late[0], [], [], []], [[], [], [], [], late[1]]):
        scattered.send_sources(sources)
        scattered.wait_until_read()
    scattered.wait_until(
        lambda: any(update["pairs_seen"] == 60 for update in scattered.updates()), "all 60 pairs"
    )
    worker.stop()
    assert joined(scattered) == 60


def test_deleted_offsets_count_nothing_twice_and_a_trimmed_input_may_be_skipped(scattered):
    cluster, labels = scattered.cluster, scattered.topic("labels")
    scattered.create_inputs((1, 1))
    first, second = traffic.clean(30), traffic.clean(30, start=traffic.START + MINUTE)
    scattered.send_sources(first)
    scattered.run_to_end()
    results(cluster.admin.delete_consumer_groups([scattered.group]))
    scattered.run_to_end()

    cluster.produce(scattered.messages("labels", 0, second[1][:10]))
    scattered.send_sources([second[0], second[1][10:]])
    cluster.trim(labels, 0, 40)
    assert labels in scattered.start().refusal(code=1)
    cluster.reset_offset(scattered.group, labels, 0, 40)
    scattered.run_to_end()
    assert joined(scattered) == 50


@pytest.mark.slow
def test_a_source_that_runs_ahead_is_held_back_until_the_others_follow(scattered):
    scattered.rules = replace(scattered.rules, every=1_000)
    scattered.allow_stalls()
    scattered.create_inputs((1, 1))
    predictions, labels = traffic.clean(30_000, gap=5_000)
    scattered.send_sources([predictions, labels[::100]])
    least_allowance = {
        "worker.kafka.tasks.repartition._AHEAD_IN_ALL": 0
    }  # which leaves 10,000 records
    orders = {"hold": ["labels"], "constants": least_allowance}
    worker = scattered.start("--exit-at-end", orders=orders)
    worker.wait_until_consumed(30_000)
    scattered.wait_until(lambda: scattered.offsets()[0] >= 10_000, "the allowance to be used")
    assert scattered.offsets()[0] < 20_000
    worker.order(hold=[])
    worker.wait()
    assert joined(scattered) == 300


def test_input_trimmed_after_the_groups_offsets_expired_is_not_skipped(scattered):
    cluster, labels = scattered.cluster, scattered.topic("labels")
    scattered.create_inputs((1, 2))
    first, second = traffic.clean(30), traffic.clean(30, start=traffic.START + MINUTE)
    scattered.send_sources([first[0], [*first[1], Unusable()], []])
    scattered.run_to_end()
    results(cluster.admin.delete_consumer_groups([scattered.group]))
    cluster.trim(labels, 0, 20)  # all of which was read
    scattered.run_to_end()

    for partition, end in enumerate([31, 0]):
        results(cluster.admin.delete_consumer_groups([scattered.group]))
        cluster.produce(scattered.messages("labels", partition, second[1][:10]))
        cluster.trim(labels, partition, end + 10)
        assert f"{labels}[{partition}] no longer has offset {end}" in scattered.start().refusal(1)
        cluster.reset_offset(scattered.group, labels, partition, end + 10)
        scattered.run_to_end()
    assert joined(scattered) == 30


def test_a_new_group_starts_where_retention_has_left_its_inputs(scattered):
    scattered.create_inputs((2, 2))
    for side, partition in scattered.places():
        scattered.cluster.produce(scattered.messages(side, partition, [Unusable()] * 3))
        scattered.cluster.trim(scattered.topic(side), partition, 3)
    scattered.send_sources(scattered.spread(*traffic.clean(30)))
    scattered.run_to_end()
    assert joined(scattered) == 30


def test_a_first_run_under_the_consumer_protocol_joins_before_it_exits(scattered):
    scattered.config["kafka"]["client"] = dict(PROTOCOLS["consumer"])
    scattered.create_inputs()
    scattered.send_sources(scattered.spread(*traffic.clean(30)))
    scattered.run_to_end()
    assert joined(scattered) == 30
