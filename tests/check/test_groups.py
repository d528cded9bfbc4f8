"""Two groups on one pair of output topics, and a group that renames its model, on a real broker."""

import gc
import json
import os
import time
from contextlib import closing

import pytest

from tests.check.test_command import report
from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment
from tests.oracle import DAY, Label, Prediction
from worker.config import Settings
from worker.core.findings.groups import Writer, colliding_keys
from worker.kafka.commands.watch import Tail
from worker.kafka.other_groups import recent_writers, warning_of_collisions
from worker.views.watch.board import Board


@pytest.fixture
def first(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.create_inputs()
        yield deployment


def collisions(worker):
    lines = map(json.loads, worker.log.splitlines())
    return [line for line in lines if line.get("finding") == "colliding_keys"]


def board_of(deployment):
    board = Board()
    with closing(Tail(Settings.model_validate(dict(deployment.config)))) as tail:
        wait_for(lambda: (board.take(tail.poll(0.1)), tail.caught_up)[1], "the topics' ends")
    return board


def test_check_and_run_warn_of_a_second_group_and_watch_keeps_them_apart(first):
    first.send(*first.clean(100))
    assert collisions(first.run_to_end()) == []
    assert "same keys" not in report(first)

    first.config["kafka"]["group_id"] = second = f"{first.group}-second"
    warning = f"Group '{first.group}' has lately written to '{first.topic('updates')}' under"
    assert f"warning  {warning}" in report(first)
    (line,) = collisions(first.run_to_end())
    assert line["event"].startswith(warning)
    pooled = [row.latest for row in board_of(first).rows() if row.latest.partition is None]
    assert [(it.group_id, it.pairs_seen) for it in pooled] == [(first.group, 100), (second, 100)]

    first.config["predictions"]["default_model"] = "other"
    text = report(first)
    assert "same keys" not in text
    assert f"shared with '{first.group}'" in text
    del first.config["predictions"]["default_model"]
    first.config["output"] |= {"topic": f"{second}-updates", "alert_topic": f"{second}-alerts"}
    assert all(f'"{second}-{role}"' in line["remedy"] for role in ("updates", "alerts"))
    assert "same keys" not in report(first)


def test_a_new_default_model_is_a_new_model_and_what_waits_keeps_its_name(first):
    predictions, labels = first.clean(40)
    first.send(predictions, labels[:30])
    first.run_to_end()

    first.config["predictions"]["default_model"] = "fraud"
    first.config["window"]["retire_after"] = "1d"
    first.send(labels=labels[30:])
    first.send(*first.clean(25))
    start = first.time + DAY // 2
    for at in start, start + DAY:  # the old windows retire, and the new ones, as idle, do not
        first.send([Prediction(next(first.ids(0)), at, 0.5)], [Label("none", at, True)])
    first.run_to_end()

    last = {(it["model"], it["scope"]): it["pairs_seen"] for it in first.updates() if it}
    assert last == {
        (model, scope): pairs
        for model, pairs in [("default", 40), ("fraud", 25)]
        for scope in ("partition", "pooled")
    }
    assert [row.latest.model for row in board_of(first).rows()] == ["fraud"] * 2


def test_a_look_skips_junk_and_old_messages_and_leaves_no_client_open(first):
    now_ms, sent = time.time_ns() // 10**6, {"schema": 1, "group_id": "b", "model": "fraud"}
    values = [json.dumps(it) for it in (sent, sent | {"model": 3}, [])] + ["{", None]
    records = [{"value": value, "timestamp": now_ms} for value in values]
    records += [{"value": json.dumps(sent | {"group_id": "old"}), "timestamp": now_ms - 8 * DAY}]
    first.cluster.produce({"topic": first.topic("updates"), **it} for it in records)
    settings = Settings.model_validate(dict(first.config))
    assert recent_writers(settings) == {Writer("b", False, "fraud")}
    gc.collect()
    gc.disable()  # a worker seldom collects
    try:
        before = len(os.listdir("/dev/fd"))
        for _ in range(3):
            with warning_of_collisions(settings, lambda: False, is_brief=True):
                pass
        assert len(os.listdir("/dev/fd")) < before + 5
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("predictions", "other", "words"),
    [
        ({"default_model": "ads"}, Writer("b", False, "default"), None),
        ({"default_model": "ads"}, Writer("b", True, None), "alerts on the whole stream"),
        ({"model": "name"}, Writer("b", False, "default"), None),
        ({"model": "name"}, Writer("b", True, "published"), "'auc-alerts'"),
        ({"model": "name"}, Writer(None, False, "sampled"), "Another group"),
    ],
)
def test_which_keys_collide(predictions, other, words):
    settings = Settings.model_validate({"predictions": predictions})
    writers = [Writer("auc-worker", False, "published"), other]
    found = list(colliding_keys(settings, writers, ["sampled"]))
    assert [words in it.text for it in found] == [True] * bool(words)
    assert not any("default_model" in it.advice for it in found)
