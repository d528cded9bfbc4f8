"""Windows and their updates. `CheckedTask` also holds every step to the oracle."""

import random
from dataclasses import replace

import pytest

from tests import traffic
from tests.core.driver import CheckedTask
from tests.oracle import DAY, HOUR, MINUTE, Label, Prediction, Rules, merge

RULES = Rules(max_delay=100, grace=10, max_silence=1_000, size=10)


def pair(time, score, positive, **fields):
    return Prediction(f"at {time}", time, score, **fields), Label(f"at {time}", time, positive)


def after(*pairs, **rules):
    return CheckedTask(replace(RULES, **rules)).take(*(half for pair in pairs for half in pair))


def test_a_window_of_two_slides_through_one_class_and_back():
    scored = [(0.9, True), (0.1, False), (0.2, False), (0.8, True)]
    processor = after(*(pair(time, *row) for time, row in enumerate(scored)), size=2, every=1)
    assert [update["auc"] for update in processor.updates] == [None, 1.0, None, 1.0]
    assert [update["sequence"] for update in processor.updates] == [1, 2, 3, 4]


def test_updates_come_at_multiples_of_every_whatever_is_published_between():
    processor = after(pair(0, 0.9, True), every=3).publish_changed().publish_changed()
    processor.take(*pair(1, 0.1, False), *pair(2, 0.2, False)).publish_changed()
    assert [(u["sequence"], u["pairs_seen"]) for u in processor.updates] == [(1, 1), (2, 3)]


def test_each_segment_value_has_a_window_beside_its_models():
    finland, japan = (("country", "fi"),), (("country", "jp"),)
    processor = after(
        *(pair(0, 0.2, True, segments=finland), pair(1, 0.1, False, segments=finland)),
        *(pair(2, 0.9, True, segments=japan), pair(3, 0.8, False, segments=japan)),
    )
    assert processor.latest(country="fi")["auc"] == processor.latest(country="jp")["auc"] == 1.0
    assert processor.latest()["auc"] == 0.75


def test_past_the_cap_new_windows_are_left_out_and_the_others_go_on():
    pairs = [pair(n, 0.5, True, segments=(("user", str(n % 5)),)) for n in range(10)]
    processor = after(*pairs, max_windows=3)
    assert (len(processor.processor.windows()), processor.latest()["left_out"]) == (3, 6)
    assert (processor.latest()["pairs_seen"], processor.latest(user="1")["pairs_seen"]) == (10, 2)


def test_a_retired_model_frees_its_place_under_the_cap():
    old, new = pair(0, 0.5, True, model="old"), pair(5_000, 0.5, True, model="new")
    processor = after(old, max_windows=1, retire_after=2_000, model="model").take(*new)
    assert [name.model for name in processor.retired] == ["old"]
    assert processor.latest("old")["pairs_seen"] == processor.latest("new")["pairs_seen"] == 1


def test_the_only_model_outlasts_any_silence():
    processor = after(pair(0, 0.9, True), pair(5_000, 0.1, False), retire_after=2_000)
    assert processor.latest()["auc"] == 1.0


def test_weights_count():
    processor = after(pair(0, 0.5, True), pair(1, 0.1, False, weight=3.0), pair(2, 0.9, False))
    assert processor.latest()["auc"] == pytest.approx(0.75)


def test_pairs_leave_a_duration_window_as_stream_time_passes():
    processor = after(pair(0, 0.9, True), pair(10, 0.1, False), size=None, duration=50)
    assert processor.take(Prediction("b", 50, 0.5)).latest()["auc"] == 1.0
    assert processor.take(Prediction("c", 51, 0.5)).latest()["positives"] == 0


def test_a_pair_one_half_life_older_counts_half():
    pairs = pair(0, 0.9, False), pair(50, 0.1, False), pair(51, 0.5, True)
    assert after(*pairs, size=None, half_life=50).latest()["auc"] == pytest.approx(2 / 3)


def test_with_only_positives_reported_a_model_that_scores_everything_alike_falls_to_a_half():
    rng = random.Random(1)
    predictions, labels = [], []
    for minute in range(3_000):
        positive = rng.random() < 0.2
        score = traffic.score_of(rng, positive) if minute < 1_500 else 0.99
        predictions.append(Prediction(str(minute), minute * MINUTE, score))
        if positive:
            labels.append(Label(str(minute), (minute + 2) * MINUTE, True))
    processor = CheckedTask(Rules(max_delay=10 * HOUR, on_timeout="negative", size=500, every=100))
    aucs = [update["auc"] for update in processor.take(*merge(predictions, labels)).updates]
    assert min(aucs[4:15]) > 0.65
    assert aucs[-1] == 0.5


@pytest.mark.parametrize("settle", [False, True])
def test_labels_uploaded_nightly_join_the_same_pairs_live_as_in_a_backlog(settle):
    predictions, labels = traffic.clean(5 * 144, gap=10 * MINUTE, delay=30 * MINUTE)
    for old in labels[::9]:  # a chargeback, and then the old label again
        after_it = labels.index(old) + 1
        labels[after_it:after_it] = [Label(old.id, old.time + MINUTE, not old.positive), old]
    rules = Rules(max_delay=HOUR, size=1_000, settle=settle)
    live = CheckedTask(rules)
    for day in range(6):
        night = traffic.START + (day + 1) * DAY
        for side in (predictions, labels):
            live.take(*(record for record in side if night - DAY <= record.time < night))
    backlog = CheckedTask(rules).take(*merge(predictions, labels))
    assert live.counts == backlog.counts == {"joined": 720, "corrections": 80, "duplicates": 80}
    assert live.expire_all().latest() == backlog.expire_all().latest()
