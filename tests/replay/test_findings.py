"""The findings that `replay` shares with `check` and the worker, as its user meets them."""

import random

import pytest

from tests.findings.simulation import DAY, HOUR, MINUTE, Traffic
from tests.traffic import START

TIMED = {"predictions": {"time": "at"}, "labels": {"time": "labelled_at"}}


def rows(count=60, step=HOUR):
    rng = random.Random(count)
    return [
        {
            "event_id": f"e{n}",
            "score": rng.betavariate(4, 2) if n % 3 == 0 else rng.betavariate(1, 4),
            "label": int(n % 3 == 0),
            "at": START + n * step,
            "labelled_at": START + n * step + MINUTE,
        }
        for n in range(count)
    ]


def findings(result):
    assert result.code == 0, result.errors
    found = [line for line in result.logged("") if "finding" in line]
    for line in found:
        assert line["level"] == "warning"
        assert line["setting"] in line["event"] + line["remedy"]
    return found


@pytest.mark.parametrize("files", [1, 2])
def test_late_labels_get_the_share_of_each_class(files, replay):
    made = rows()
    for row in made[:30:6]:
        row["labelled_at"] += 12 * DAY
    content = [made, sorted(made, key=lambda row: row["labelled_at"])][:files]
    (line,) = findings(replay(*content, **TIMED))
    assert "25% of the positives (5 of 20) and 0% of the negatives (0 of 40)" in line["event"]
    assert line["remedy"] == 'Set join.max_delay = "15d" to keep them.'
    assert findings(replay(*content, **TIMED, join={"max_delay": "15d"})) == []


def test_files_cut_from_the_middle_of_a_stream_are_healthy(replay):
    traffic = Traffic(2000, days=12, skipped_days=4, delay=lambda _, positive: positive * 3 * DAY)
    sides = [], []
    for _, it in traffic.records(seed=1):
        times = dict.fromkeys(("at", "labelled_at"), it.time_ms)
        fields = {"event_id": it.event_id.decode(), "score": it.score, "label": it.positive}
        sides[it.kind].append(fields | times)
    assert findings(replay(*sides, **TIMED)) == []


def test_the_winners_confidence(replay):
    made = [row | {"score": max(row["score"], 1 - row["score"])} for row in rows()]
    assert "confidence_scores" in [line["finding"] for line in findings(replay(made))]


@pytest.mark.parametrize(
    ("values", "lists", "words"),
    [
        ((1, 0, -1), {}, "both count as negatives"),
        (("1.0", "0", " -1"), {"positive": [1]}, "both count as negatives"),
        ((1, 0, -1), {"negative": [0]}, "-1 counts as a positive"),
        ((1, 0, -1), {"positive": [1], "negative": [0]}, None),
        ((1, 0, -1), {"negative": [0, -1]}, None),
        ((1, -1, -1), {}, None),
        ((-1, 0, 0), {"positive": [-1]}, None),
    ],
)
def test_zero_and_minus_one(values, lists, words, replay):
    made = [row | {"label": values[n % 3]} for n, row in enumerate(rows())]
    found = findings(replay(made, labels=lists))
    assert [words in line["event"] for line in found] == [True] * bool(words)


def test_a_window_that_retires_in_a_quiet_spell(replay):
    made = [row | {"model": "v1"} for row in rows(7)]
    made[-1] |= dict.fromkeys(("at", "labelled_at"), START + 16 * DAY)
    tables = TIMED | {"predictions": {"time": "at", "model": "model"}}
    (line,) = findings(replay(made, **tables))
    assert line["setting"] == "window.retire_after"
    assert findings(replay(made, **tables, window={"retire_after": "90d"})) == []


@pytest.mark.parametrize("setting", ["duration", "half_life"])
def test_backfills(setting, replay):
    made = rows(140)
    (line,) = findings(
        replay(made, made[20:] + made[:20], "--no-sort", **TIMED, window={setting: "6h"})
    )
    assert line["setting"] == f"window.{setting}"
    assert line["event"].startswith("20 of 140 pairs (14.3%) were backfills")


@pytest.mark.parametrize("files", [1, 2])
def test_a_side_that_is_mostly_dead_letters(files, replay):
    made = [row | {"label": row["label"] or "ok"} for row in rows()]
    (line,) = findings(replay(*[made] * files))
    assert line["setting"] == "labels.positive"
    assert line["event"].startswith("40 of 60 labels (66.7%) are dead letters")


def test_the_report_has_them_too(replay, tmp_path):
    replay([row | {"score": -row["score"]} for row in rows()], None, "--report", "out.html")
    assert "may be reversed" in (tmp_path / "out.html").read_text()
