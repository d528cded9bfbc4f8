"""Records from the future and from the past cost no other pair, and spoil no window."""

import random
from dataclasses import replace

import pytest

from tests import traffic
from tests.core.driver import CheckedTask, decoded, settings_of
from tests.oracle import DAY, HOUR, MINUTE, SECOND, Label, Prediction, Rules, iso, merge
from worker.core.processor import Processor

FIVE_MINUTES = Rules(max_delay=5 * MINUTE, grace=0)


def taken(rules, records):
    processor = Processor(settings_of(rules), 0)
    processor.take([decoded(record) for record in records])
    return processor


@pytest.mark.parametrize("live", [False, True], ids=["backlog", "live"])
@pytest.mark.parametrize("burst", [1, 20])
@pytest.mark.parametrize("changes", [{}, {"on_timeout": "negative", "max_silence": MINUTE}])
def test_one_record_in_a_thousand_from_the_future_costs_no_other_pair(live, burst, changes):
    rules, rng = replace(FIVE_MINUTES, **changes), random.Random(burst)
    sides = traffic.clean(20_000, gap=200, delay=5 * MINUTE)
    arrivals = [[(record.time, record) for record in side] for side in sides]
    for number, side in enumerate(arrivals):
        for at in [0, *rng.sample(range(20_000), 20 // burst - 1)]:
            now, record = side[at]
            fast = replace(record, id=f"fast {number}", time=now + rules.max_future)
            side[at:at] = [(now, fast)] * burst
    if live:
        records = [it for _, it in sorted(arrivals[0] + arrivals[1], key=lambda it: it[0])]
    else:
        records = merge(*([record for _, record in side] for side in arrivals))
    assert taken(rules, records).counts()["joined"] == 20_000


@pytest.mark.parametrize(("gap", "late"), [(100, 26 * SECOND), (MINUTE, 16 * MINUTE)])
def test_expiry_is_never_early_and_late_by_256_records_or_max_future(gap, late):
    processor = taken(FIVE_MINUTES, [Prediction("lone", traffic.START, 0.5)])
    for record in merge(*traffic.clean(4_000, gap=gap, delay=0)):
        processor.take([decoded(record)])
        if processor.counts()["expired_predictions"]:
            break
    assert 0 < record.time - traffic.START - FIVE_MINUTES.max_delay <= late


def backfilled(**window):
    """A good hour, and then wrong labels for predictions of six days before."""
    old, late = traffic.clean(200, start=traffic.START - 6 * DAY)
    task = CheckedTask(Rules(**{"size": None} | window))
    before = task.take(*old, *merge(*traffic.clean(400, gap=9 * SECOND))).latest()
    task.take(*(replace(label, positive=not label.positive) for label in late))
    return before, task.take(*merge(*traffic.clean(1, start=traffic.START + 2 * HOUR))).latest()


def test_backfilled_pairs_stay_out_of_a_window_by_duration():
    before, after = backfilled(duration=6 * HOUR)
    assert (after["join"]["joined"], after["coverage"]["backfilled"]) == (601, 200)
    assert after["pairs_seen"] == 401
    assert after["auc"] == pytest.approx(before["auc"], abs=0.005)
    assert after["scored_from"] == iso(traffic.START)


def test_backfilled_pairs_enter_a_window_by_half_life_at_their_decayed_weight():
    before, after = backfilled(half_life=DAY)
    assert (after["pairs_seen"], after["coverage"]["backfilled"]) == (601, 200)
    assert 0 < before["auc"] - after["auc"] < 0.02
    assert after["scored_from"] == iso(traffic.START - 6 * DAY)


def test_backfills_that_weigh_nothing_push_no_pair_out_of_a_full_window():
    before, after = backfilled(half_life=6 * HOUR, size=200)
    assert (after["pairs_seen"], after["coverage"]["backfilled"]) == (401, 200)
    assert after["auc"] == pytest.approx(before["auc"], abs=0.02)


def test_labels_a_little_out_of_order_are_no_backfills():
    predictions, labels = traffic.clean(600, gap=6 * SECOND)
    random.Random(0).shuffle(labels)
    update = CheckedTask(Rules(half_life=7 * DAY)).take(*predictions, *labels).latest()
    assert (update["pairs_seen"], update["coverage"]["backfilled"]) == (600, 0)


def test_old_predictions_that_are_sent_again_count_if_their_labels_are_recent():
    predictions, labels = traffic.clean(100, gap=MINUTE, delay=7 * HOUR)
    later = traffic.clean(10, start=traffic.START + 9 * HOUR)
    task = CheckedTask(Rules(size=None, duration=6 * HOUR))
    assert task.take(*labels, *merge(*later), *predictions).latest()["pairs_seen"] == 110


def test_a_record_from_the_future_makes_no_other_a_backfill():
    predictions, labels = traffic.clean(300)
    labels.insert(9, Label("fast", labels[9].time + 15 * MINUTE, True))
    task = CheckedTask(Rules(size=None, duration=2 * MINUTE)).take(*predictions, *labels)
    assert (task.latest()["pairs_seen"], task.latest()["coverage"]["backfilled"]) == (300, 0)


def test_a_nightly_upload_is_no_backfill():
    task = CheckedTask(Rules(size=None, duration=6 * HOUR))
    for day in range(2):
        predictions, labels = traffic.clean(288, start=traffic.START + day * DAY, gap=5 * MINUTE)
        update = task.take(*predictions, *labels).latest()
    assert (update["pairs_seen"], update["coverage"]["backfilled"]) == (576, 0)
