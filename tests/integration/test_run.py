"""One worker, from its first start to a clean stop."""

import json
import random
import signal
from dataclasses import replace

import pytest
from confluent_kafka import Producer

from tests import traffic
from tests.oracle import DAY, HOUR, Label, Prediction, Unusable, iso, name_of


def test_a_backlog_gives_the_oracles_updates_and_accounts_for_every_record(deployment):
    deployment.create_inputs(partitions=3)
    deployment.send_messy(events=1_500)
    deployment.run_to_end()
    for oracle in deployment.check():
        assert all(oracle.counts[name] for name in ("corrections", "ignored", "dead_letters"))
    assert deployment.offsets() == deployment.ends()


def test_a_second_run_with_nothing_new_publishes_nothing(deployment):
    deployment.create_inputs()
    deployment.send_messy(events=100)
    deployment.run_to_end()
    before = deployment.updates()
    deployment.run_to_end(state="elsewhere")
    assert deployment.updates() == before != []


def test_empty_inputs_end_at_once(deployment):
    deployment.create_inputs(partitions=2)
    deployment.run_to_end()
    assert deployment.updates() == []


def test_live_labels_may_come_first_and_repeats_count_once(deployment):
    deployment.create_inputs()
    predictions, labels = deployment.clean(45)
    worker = deployment.start()
    for side in [{"labels": labels}, {"predictions": predictions}] * 2:
        deployment.send(**side)
        deployment.wait_until_read()
    # 45 is no multiple of `every`, so only `interval` can bring this update.
    deployment.wait_until(
        lambda: (
            {u["scope"] for u in deployment.updates() if u["pairs_seen"] == 45}
            == {"partition", "pooled"}
        ),
        "the last pairs to be published",
    )
    worker.stop()
    (oracle,) = deployment.check()
    assert (oracle.counts["joined"], oracle.counts["duplicates"]) == (45, 90)


def test_aborted_input_is_not_counted_and_a_closing_marker_is_not_waited_for(deployment):
    deployment.create_inputs()
    deployment.send(*deployment.clean(50))
    producer = Producer({**deployment.cluster.config, "transactional.id": deployment.group})
    producer.init_transactions()
    producer.begin_transaction()
    for side, records in zip(("predictions", "labels"), deployment.clean(50), strict=True):
        for message in deployment.messages(side, 0, records):
            producer.produce(**message)
    producer.flush()
    producer.abort_transaction()
    deployment.run_to_end()
    assert deployment.check()[0].counts["joined"] == 50


def test_bad_records_are_dead_lettered_intact_with_their_reason_and_place(deployment):
    deployment.create_inputs(partitions=2)
    bad = [b"\xff\x00 not JSON", b'{"event_id": "x", "score": "high"}', b'{"score": 0.5}']
    predictions, labels = deployment.clean(30, partition=1)
    deployment.send([*predictions[:7], *map(Unusable, bad), *predictions[7:]], labels, partition=1)
    deployment.run_to_end()
    deployment.check()
    letters = deployment.read("dead-letters")
    sources = deployment.read("predictions")[7:10]
    assert [(m.key(), m.value()) for m in letters] == [(m.key(), m.value()) for m in sources]
    for offset, letter in enumerate(letters, start=7):
        headers = {name: value.decode() for name, value in letter.headers()}
        place = headers["topic"], headers["partition"], headers["offset"]
        assert place == (deployment.topic("predictions"), "1", str(offset))
    assert b"score" in dict(letters[1].headers())["reason"]
    assert b"event_id" in dict(letters[2].headers())["reason"]


@pytest.mark.parametrize("where", ["value", "key", "headers"])
def test_a_record_too_large_to_copy_whole_stalls_nothing(deployment, where):
    deployment.create_inputs()
    deployment.cluster.alter(deployment.topic("predictions"), {"max.message.bytes": "3000000"})
    (message,) = deployment.messages("predictions", 0, [Unusable()])
    large = random.Random(0).randbytes(2_000_000)
    deployment.cluster.produce([message | {where: {"h": large} if where == "headers" else large}])
    deployment.taken[0].append(Unusable())
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    deployment.check()
    (letter,) = deployment.read("dead-letters")
    assert dict(letter.headers())["offset"] == b"0"


def test_a_record_dated_2099_is_dead_lettered_and_expires_nothing(deployment):
    deployment.create_inputs()
    any_date = {"message.timestamp.after.max.ms": str(2**63 - 1)}
    deployment.cluster.alter(deployment.topic("labels"), any_date)
    predictions, labels = deployment.clean(30)
    value = json.dumps({"event_id": predictions[0].id, "label": 1})
    deployment.send(predictions, [Unusable(value, time=4_070_908_800_000), *labels])
    deployment.run_to_end()
    assert deployment.check()[0].counts["joined"] == 30


def test_a_30_day_backlog_loses_no_pair_when_the_labels_are_read_far_later(deployment):
    deployment.rules = replace(deployment.rules, max_delay=2 * HOUR)
    deployment.create_inputs()
    deployment.send(*deployment.clean(720, gap=HOUR, delay=HOUR))
    worker = deployment.start("--exit-at-end", orders={"hold": ["labels"]})
    worker.wait_until_consumed(720)
    worker.order(hold=[])
    worker.wait()
    assert deployment.check()[0].counts["joined"] == 720


def test_labels_uploaded_nightly_with_event_times_all_join_live(deployment):
    deployment.rules = replace(deployment.rules, max_delay=HOUR)
    deployment.config["labels"]["time"] = "at"
    deployment.create_inputs()
    worker = deployment.start()
    for night in range(traffic.START + DAY, traffic.START + 4 * DAY, DAY):
        predictions, labels = deployment.clean(23, start=night - DAY, gap=HOUR, delay=HOUR)
        deployment.send(predictions)
        deployment.wait_until_read()
        uploaded = list(deployment.messages("labels", 0, labels))
        for message in uploaded:
            value = json.loads(message["value"]) | {"at": iso(message["timestamp"])}
            message |= {"value": json.dumps(value), "timestamp": night}
        deployment.cluster.produce(uploaded)
        deployment.taken[0] += labels
        deployment.wait_until_read()
    worker.stop()
    deployment.run_to_end()
    assert deployment.check()[0].counts["joined"] == 3 * 23


def test_the_wall_clock_may_step_an_hour_each_way(deployment):
    deployment.create_inputs()
    worker = deployment.start(orders={})
    for pairs, shift_s in enumerate([3_600, -3_600, 0], start=1):
        worker.order(clock_shift_s=shift_s)
        for side, records in zip(("predictions", "labels"), deployment.clean(1), strict=True):
            deployment.send(**{side: records})
            deployment.wait_until_read()
        deployment.wait_until(
            lambda pairs=pairs: any(u["pairs_seen"] == pairs for u in deployment.updates()),
            "an update by interval",
        )
    worker.stop()
    deployment.check(finished=False)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT], ids=lambda stop: stop.name)
def test_a_signal_commits_and_leaves_the_group(deployment, stop):
    deployment.allow_stalls()
    deployment.create_inputs(partitions=2)
    deployment.send_messy(events=1_500)
    worker = deployment.start(orders={"input_rate": 100})
    deployment.wait_for_progress()
    worker.stop(stop)
    assert deployment.cluster.members(deployment.group) == []
    assert deployment.offsets() != deployment.ends()
    assert len(deployment.read("journal")) == len(deployment.read("journal", "read_uncommitted"))
    deployment.run_to_end()
    deployment.check()


def test_a_commit_that_blocks_for_ever_is_given_up_and_done_again(deployment):
    deployment.create_inputs()
    deployment.send_messy(events=200)
    assert "commit failed" in deployment.run_to_end(orders={"stuck": True}).log
    deployment.check()


def test_it_creates_its_topics_with_the_right_settings(deployment):
    cluster, topic = deployment.cluster, deployment.topic
    deployment.create_inputs(partitions=3)
    cluster.delete(topic("updates"))
    deployment.read_routes()
    deployment.send_messy(events=100, routes=traffic.two_models_by_country)
    deployment.run_to_end()
    assert cluster.topics()[topic("journal")] == 3
    for role, policy in {
        "journal": "compact",
        "updates": "compact",
        "dead-letters": "delete",
        "alerts": "delete",
    }.items():
        assert cluster.settings(topic(role))["cleanup.policy"] == policy, role

    # Compaction keeps each window's latest update only if a window has one key, all to itself.
    updates = [(m.key(), json.loads(m.value())) for m in deployment.read("updates")]
    keyed = {(key, update["partition"], name_of(update)) for key, update in updates}
    assert len(keyed) == len({key for key, *_ in keyed}) == (3 + 1) * 2 * (3 + 1)


def test_topic_config_overrides_its_settings_or_leaves_them_to_the_broker(deployment):
    deployment.create_inputs()
    config = {"segment.bytes": "", "segment.ms": 120_000, "unclean.leader.election.enable": False}
    deployment.run_to_end(kafka={"topic_config": config})
    brokers_own = deployment.cluster.settings(deployment.topic("labels"))["segment.bytes"]
    for role in ("journal", "summaries", "alerts"):
        settings = deployment.cluster.settings(deployment.topic(role))
        assert (settings["segment.bytes"], settings["segment.ms"]) == (brokers_own, "120000")


def test_past_the_cap_on_windows_it_keeps_running_and_says_what_it_left_out(deployment):
    deployment.rules = replace(deployment.rules, max_windows=5)
    deployment.allow_stalls()
    deployment.create_inputs()
    deployment.read_routes()
    deployment.send_messy(events=200, routes=traffic.two_models_by_country)
    (warning,) = deployment.run_to_end().events("pairs left out of windows")
    assert "window.max_windows" in warning["remedy"]
    assert deployment.check()[0].left_out >= warning["pairs"] > 0


def test_a_retired_window_is_deleted_from_the_output_and_stays_gone(deployment):
    deployment.create_inputs()
    deployment.config["predictions"]["model"] = "model"
    for model, day in [("old", 0), ("new", 5), ("new", 10), ("new", 11)]:
        id, time = next(deployment.ids(0)), traffic.START + day * DAY
        deployment.send([Prediction(id, time, 0.5, model)], [Label(id, time, True)])
        if day != 5:
            deployment.run_to_end(state=f"day {day}")
    latest = {message.key(): message.value() for message in deployment.read("updates")}
    assert sorted(json.loads(value)["model"] for value in latest.values() if value) == ["new"] * 2
    assert len(latest) == 4
