"""What a pooled number covers, the alert on dead letters, and an earlier release's state."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import pytest

from tests.pool.rig import DAY, HOUR, SECOND, START, Rig
from tests.pool.schemas import UPDATE
from worker.config.settings import JoinSettings
from worker.core.beginning import Beginning, latest_before, plan_beginning
from worker.core.intake import trim
from worker.core.pool.records import Holdings, read_record, write_record
from worker.core.record import DEAD_LETTER, LABEL, NO_TIME, PREDICTION, Record
from worker.core.windows.edits import EditWriter
from worker.core.windows.names import WindowName, window_key
from worker.core.windows.update import iso_time

# From commit 5013994: 400 pairs into the state, and the summaries of 100 more.
FORMAT_1 = json.loads(gzip.decompress((Path(__file__).parent / "format-1.json.gz").read_bytes()))
DEAD = [("dead_letters", "firing"), ("dead_letters", "resolved")]


def test_pooled_updates_and_alerts_say_when_their_pairs_were_scored():
    rig = Rig(window={"size": 100}, alerts={"below": 0.9})
    rig.pairs(300, 0.5)
    rig.take(
        [
            Record(LABEL, 0, rig.now - 30 * DAY, b"%d" % n, positive=n % 3 == 0)
            for n in range(900, 906)
        ]
    )
    rig.restart()
    update = rig.publish()
    UPDATE.validate(update)
    assert update["scored_from"] == iso_time(START + 101 * SECOND)
    assert update["scored_to"] == iso_time(START + 300 * SECOND)
    own = [processor.coverage() for processor in rig.processors]
    assert update["coverage"] == {key: own[0][key] + own[1][key] for key in own[0]}
    assert (update["coverage"]["lost_positives"], update["coverage"]["lost_negatives"]) == (2, 4)
    (alert,) = rig.alerts
    assert alert["scored_from"] < alert["scored_to"] <= alert["time"]
    assert f"scored from {alert['scored_from']} to {alert['scored_to']}." in alert["message"]


def test_one_update_carries_counters_that_move_while_no_pair_joins():
    rig = Rig()
    rig.pairs(100, 0.9, model="old")
    rig.pairs(100, 0.9, model="new", segment={"os": "ios"})
    rig.publish()
    (before,) = [u for u in rig.pool.latest_updates() if (u["model"], u["segment"]) == ("new", {})]
    rig.updates.clear()
    rig.take([Record(PREDICTION, 0, rig.now, next(rig.ids)) for _ in range(4)])
    rig.take([Record(DEAD_LETTER, 0)] * 7, to=1)
    for processor in rig.processors:
        processor.publish_changed()
        rig.feed(processor.drain().reports)
    rig.restart()
    rig.publish()
    rig.publish()
    (update,) = rig.updates
    assert (update["join"]["dead_letters"], update["join"]["pending_predictions"]) == (7, 4)
    assert (update["model"], update["auc"]) == ("new", before["auc"])


def report(rig, partition, side, dead, records):
    """As a task does, in a partition where no record has given a stream time."""
    processor = rig.processors[partition]
    before = processor.decoded[side]
    processor.decoded[side] = before[0] + dead, before[1] + records
    processor.heartbeat()
    (sent,) = processor.drain().reports
    rig.feed([read_record(*write_record(replace(sent, written_ms=START)))])
    rig.restart()


def test_dead_letters_fire_with_no_stream_time_and_resolve_when_both_sides_are_well():
    rig = Rig(1)
    report(rig, 0, LABEL, 49, 49)
    assert rig.alerts == []
    report(rig, 0, LABEL, 1, 1)
    (fired,) = rig.alerts
    assert (fired["side"], fired["dead_letters"], fired["records"]) == ("labels", 50, 50)
    assert (fired["time"], fired["scored_to"]) == (iso_time(START), None)
    report(rig, 0, PREDICTION, 100, 100)
    report(rig, 0, LABEL, 0, 100)
    report(rig, 0, PREDICTION, 30, 100)
    assert rig.events() == DEAD[:1]
    report(rig, 0, PREDICTION, 20, 100)
    assert rig.events() == DEAD


def test_dead_letters_are_judged_over_all_active_partitions():
    rig = Rig(3)
    for turn in range(30):
        report(rig, turn % 3, LABEL, 100 * (turn % 3 == 2), 100)
    assert rig.alerts == []
    for partition in range(3):
        report(rig, partition, LABEL, 100, 100)
    assert rig.events() == DEAD[:1]
    for _ in range(50):  # the other two have gone quiet
        report(rig, 0, LABEL, 0, 1)
    assert rig.events() == DEAD


def test_a_limit_of_one_turns_the_dead_letter_rule_off():
    rig = Rig(1)
    report(rig, 0, LABEL, 100, 100)
    rig.tables["alerts"] = {"dead_letters": 1}
    rig.restart()
    report(rig, 0, LABEL, 100, 100)
    assert rig.events() == DEAD
    assert rig.alerts[1]["reason"] == "disabled"


def days_to_alert(deleted_side, deleted_days, on_timeout, fault):
    """Half of the predictions get a label, up to 6 days late. From day 40 a tenth as many match."""
    join = {"max_delay": "7d", "on_timeout": on_timeout}
    rig, arrivals = Rig(join=join, output={"every": 10**6}), []
    for time in range(START, START + 56 * DAY, HOUR // 20):
        id, arrival = int(next(rig.ids)), time + int(rig.rng.integers(6 * DAY))
        arrivals.append((id % 2, Record(PREDICTION, 0, time, b"%d" % id)))
        is_hit = arrival >= START + 40 * DAY and rig.rng.random() < 0.9
        if (
            rig.rng.random() < 0.5
            and arrival < START + 56 * DAY
            and not (is_hit and fault == "missing")
        ):
            label_id = b"%d" % (id + 10**9 * is_hit)
            arrivals.append((id % 2, Record(LABEL, 0, arrival, label_id, positive=True)))
    arrivals.sort(key=lambda it: it[1].time_ms)
    reports = []
    for processor, days in zip(rig.processors, deleted_days, strict=True):
        missing_ms = [NO_TIME, NO_TIME]
        missing_ms[deleted_side] = START + days * DAY if days else NO_TIME
        processor.beginning = plan_beginning(rig.settings.join, missing_ms, missing_ms[PREDICTION])
        records = [
            record
            for partition, record in arrivals
            if partition == processor.partition and record.time_ms >= missing_ms[record.kind]
        ]
        trim(records, *processor.beginning[:2])
        processor.take(records)
        reports += processor.drain().reports
    rig.feed(reports)
    fired = rig.alerts[0]
    assert fired["alert"] == "match_rate"
    day = next(day for day in range(99) if iso_time(START + day * DAY) > fired["time"])
    return day - 40, fired["reference"] / {"predictions": 0.5, "labels": 1}[fired["side"]]


@pytest.mark.parametrize("on_timeout", ["drop", "negative"])
@pytest.mark.parametrize(
    ("side", "days", "fault"),
    [
        (LABEL, (27, 27), "missing"),
        (LABEL, (0, 33), "missing"),
        (LABEL, (30, 30), "wrong IDs"),
        (PREDICTION, (30, 30), "wrong IDs"),
    ],
)
def test_a_deleted_stretch_does_not_teach_the_match_rate(side, days, fault, on_timeout):
    delay, usual = days_to_alert(side, days, on_timeout, fault)
    delay_if_whole, _ = days_to_alert(side, (0, 0), on_timeout, fault)
    assert 0 < delay <= delay_if_whole + 2  # a period, since they fall differently
    assert usual == pytest.approx(1, abs=0.15)  # of the true rate


def test_nothing_is_left_out_where_nothing_is_missing():
    assert plan_beginning(JoinSettings(), [NO_TIME, NO_TIME], NO_TIME) == Beginning()


@pytest.mark.parametrize(
    ("times", "latest"),
    [([5, 6, 7], 5), ([5, 8, 6, 9], 7), ([500, 501, 3, 502], 501), ([5, 90, 6, 7], 89)],
)
def test_deleted_records_may_be_as_far_out_of_order_as_those_left(times, latest):
    assert latest_before(times) == latest


def upgraded():
    rig = Rig(**FORMAT_1["tables"])
    rig.stored.records = {key.encode(): bytes.fromhex(it) for key, it in FORMAT_1["state"].items()}
    rig.stored.position = {"offsets": [0, 0]}
    rig.restart()
    return rig


def test_the_state_and_summaries_of_the_first_release_are_taken_over():
    rig, key = upgraded(), '["window",["default",null]]'
    rig.feed([read_record(key.encode(), bytes.fromhex(it)) for key, it in FORMAT_1["summaries"]])
    before = json.loads(bytes.fromhex(FORMAT_1["state"][key])[1:])
    rules = json.loads(rig.stored.records[key.encode()][1:])["rules"]
    calm_since = {name: it["calm_since"] for name, it in rules.items() if it["calm_since"]}
    assert {"reference": rules["drop"]["reference"], "calm_since": calm_since} == before["rules"]

    for processor in rig.processors:  # until both have sent their pairs, the window is not whole
        assert not rig.has_unpublished()
        edits = EditWriter()
        edits.open_slot(window_key(WindowName("default")), 250)
        rig.feed([Holdings(processor.partition, START + DAY, True, True, edits.drain())])
    assert rig.has_unpublished()
    (update,) = rig.updates
    UPDATE.validate(update)
    assert (update["sequence"], update["pairs_seen"]) == (before["sequence"] + 1, 500)
    assert update["join"] == FORMAT_1["update"]["join"]
    assert ([it["alert"] for it in rig.pool.open_alerts()], rig.alerts) == (["below"], [])
    assert not [key for key in rig.stored.records if key.startswith(b'["part",')]


def test_a_window_of_the_first_release_that_no_partition_holds_retires():
    rig = upgraded()
    rig.feed([Holdings(partition, START + DAY, True, True, b"") for partition in (0, 1)])
    assert (rig.retired, rig.alerts[0]["reason"]) == ([WindowName("default")], "retired")
    assert not [key for key in rig.stored.records if b"default" in key]
