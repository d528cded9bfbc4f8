"""Labels that find no prediction: said early and in every command, and never of healthy input."""

import re
from dataclasses import replace

import pytest

from tests.check import topics
from tests.check.test_findings import is_clean, only, report
from tests.decode.examples import named
from tests.findings.simulation import DAY, HOUR, MINUTE, Traffic, findings_of
from tests.replay.conftest import replay  # noqa: F401
from tests.replay.test_findings import TIMED, findings, rows
from worker.core.record import LABEL, PREDICTION

ON_LABELS = {"unmatched_labels", "late_labels", "early_labels", "distant_labels"}


def nightly(side):
    return lambda it: it.time_ms + (-it.time_ms % DAY) * (it.kind == side)


def at_once_or_in_days(rng, positive):
    return 3 * DAY if positive and rng.random() < 0.4 else rng.uniform(0, MINUTE)


def begun_late(delay, **more):
    return Traffic(3000, days=10, skipped_days=7, delay=delay, **more)


HEALTHY = {
    "even delays": begun_late(lambda rng, _: rng.uniform(0, 5 * DAY)),
    "a heavy tail": begun_late(lambda rng, _: min(6 * DAY, HOUR * rng.lognormvariate(0, 2))),
    "a least delay": begun_late(lambda rng, _: rng.uniform(DAY, 2 * DAY)),
    "one delay": begun_late(lambda rng, positive: positive * 2 * DAY),
    "slow positives": begun_late(
        lambda rng, positive: rng.expovariate(1 / (DAY if positive else HOUR))
    ),
    "partitions": begun_late(lambda rng, _: rng.expovariate(4 / DAY), partitions=6),
    "labels first": begun_late(lambda rng, _: rng.uniform(-20 * MINUTE, MINUTE)),
    "labels first, in a rush": Traffic(
        2000, days=0.01, delay=lambda rng, _: -rng.uniform(0, MINUTE)
    ),
    "nightly labels": Traffic(2000, days=6, skipped_days=1.5, arrival=nightly(LABEL)),
    "nightly predictions": Traffic(2000, days=6, skipped_days=1.5, arrival=nightly(PREDICTION)),
    "at once or in days": begun_late(at_once_or_in_days, is_trimmed=True),
    "a restore": Traffic(3000, days=9, delay=at_once_or_in_days, restored_at=0.5),
    "censored, yet labelled": Traffic(5000, days=30, censored_above=0.6),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_the_ends_of_what_was_read_are_no_finding(name):
    for seed in range(2):
        assert not ON_LABELS & findings_of(HEALTHY[name], seed, looks=20).keys()


def lose_positives(change):
    return lambda rng, id, positive: change(id) if positive and rng.random() < 0.28 else id


QUICK = Traffic(600, days=0.2, partitions=3, delay=lambda rng, _: rng.uniform(0, 5 * MINUTE))


@pytest.mark.parametrize(
    "traffic",
    [
        replace(QUICK, label_id=lose_positives(lambda id: id[::-1])),
        replace(QUICK, label_id=lose_positives(lambda id: b"crm:" + id), days=0.005),
        replace(QUICK, label_id=lose_positives(lambda id: id[::-1]), events=20_000),
    ],
    ids=["like other IDs", "too short to know the delays", "sampled"],
)
def test_the_worker_says_so_within_hours(traffic):
    (finding,) = findings_of(traffic, looks=3).values()
    assert finding.kind == "unmatched_labels"
    assert 18 < float(re.search(r"([\d.]+)% of the positives", finding.text)[1]) < 38
    assert " and 0% of the negatives" in finding.text
    assert re.search(r"biased.*IDs like '.*', and predictions like '", finding.text)
    assert "max_delay" not in finding.text + finding.advice


def test_an_even_loss_is_said_unless_a_filter_explains_it():
    traffic = replace(QUICK, scored_share=0.8)
    assert "biased" not in findings_of(traffic, looks=3)["unmatched_labels"].text
    assert findings_of(traffic, looks=3, predictions={"filter": {"country": "fi"}}) == {}


def test_the_counters_cover_a_class_too_rare_for_the_sample():
    spoil = lose_positives(lambda id: id[::-1])
    traffic = Traffic(30_000, days=12, positive_share=0.004, label_id=spoil)
    found = findings_of(traffic, looks=6, join={"max_delay": "1d"})
    assert ON_LABELS & found.keys() == {"unmatched_labels"}
    assert " and 0% of the negatives" in found["unmatched_labels"].text


def test_check_says_so():
    def other_id(e):
        return e | {"id": f"e{e['n'] + 1000}"} if e["label"] and e["n"] % 4 == 0 else e

    made = topics.events()
    said = only("warning", report(labelled=topics.labels([*map(other_id, made)])))
    assert re.search(r"2\d[.\d]*% of the positives.* 0% of the negatives.*IDs like 'e1\d{3}'", said)


@pytest.mark.parametrize("kept", [slice(300, None), slice(120)], ids=["earlier", "later"])
def test_labels_may_cover_more_time_than_the_predictions(kept, replay):  # noqa: F811
    made = rows(400)
    assert findings(replay(made[kept], made, **TIMED)) == []
    if kept.start:
        made = topics.events(step_ms=MINUTE)
        assert is_clean(report(topics.predictions(made[kept]), topics.labels(made)))


def test_predictions_that_a_transform_ignores_get_a_remedy_that_works(replay):  # noqa: F811
    made = [row | {"n": n} for n, row in enumerate(rows(400))]
    ignoring = {"transform": named(lambda it: it if it["n"] % 7 else None)}
    marking = {"transform": named(lambda it: it | {"kept": it["n"] % 7 > 0})}
    ignored = replay(made, predictions=ignoring)
    (line,) = findings(ignored)
    assert line["remedy"].endswith("leave those out with predictions.filter instead.")
    filtered = replay(made, predictions=marking | {"filter": {"kept": True}})
    assert (findings(filtered), filtered.last["auc"]) == ([], ignored.last["auc"])


def test_join_sample_loses_no_label(replay):  # noqa: F811
    assert findings(replay(rows(400), rows(400), **TIMED, join={"sample": 0.3})) == []


@pytest.mark.parametrize("spoil", ["event_id", "labelled_at"])
def test_a_class_that_loses_more_is_named(spoil, replay):  # noqa: F811
    made = [row | {"label": "abc"[n % 3]} for n, row in enumerate(rows(300))]
    made = [row | {"score": [row["score"], 0.2, 1 - row["score"]]} for row in made]
    change = {"event_id": "x", "labelled_at": 9 * DAY}[spoil]
    labels = [
        row | {spoil: row[spoil] + change} if n % 9 == 4 else row for n, row in enumerate(made)
    ]
    tables = TIMED | {"predictions": {"time": "at", "classes": list("abc")}}
    (line,) = [it for it in findings(replay(made, labels, **tables)) if it["finding"] in ON_LABELS]
    assert "33% of class 'b' (33 of 100) and 0% of the others (0 of 200)" in line["event"]
