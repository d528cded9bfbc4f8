"""With timeouts as negatives, predictions whose labels may be yet to come are not judged."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from worker.replay.files import source

START, HOUR, DAY = 1_750_000_000, 3600, 86_400
SIZE = 300
JOIN = {"max_delay": "1d", "on_timeout": "negative"}
TIMES = {"predictions": {"time": "at"}, "labels": {"time": "clicked_at"}}

rng = np.random.default_rng(0)
SCORED_AT = START + 600 * np.arange(1440)  # ten days
CLICKS = rng.random(len(SCORED_AT)) < 0.2
SCORES = rng.normal(1.8 * CLICKS).round(3)
CLICKED_AT = SCORED_AT + rng.integers(0, DAY, len(SCORED_AT))
PREDICTIONS = [
    {"event_id": n, "score": score, "at": int(SCORED_AT[n])} for n, score in enumerate(SCORES)
]


def clicks_until(end):
    known = [n for n in np.argsort(CLICKED_AT).tolist() if CLICKS[n] and CLICKED_AT[n] <= end]
    return [{"event_id": n, "label": 1, "clicked_at": int(CLICKED_AT[n])} for n in known]


def check(result, known_until):
    """The last window has each prediction's true class, even one that the files do not tell."""
    decided = int(np.sum(known_until >= SCORED_AT + DAY))
    held = slice(decided - SIZE, decided)
    assert (result.last["pairs_seen"], result.last["positives"]) == (decided, CLICKS[held].sum())
    auc = roc_auc_score(CLICKS[held], SCORES[held])
    assert result.last["auc"] == result.logged("replayed")[0]["auc"] == pytest.approx(auc)
    said = [it["event"].partition(".")[0] for it in result.logged("Predictions left out")]
    count = len(SCORED_AT) - decided
    assert said == [f"Predictions left out, as their labels may be yet to come: {count}"][:count]


@pytest.mark.parametrize("hours", [-5 * 24, -30, 0, 12, 48])
def test_the_labels_may_end_before_or_after_the_predictions(hours, replay, monkeypatch):
    end = int(SCORED_AT[-1]) + hours * HOUR
    labels = [*clicks_until(end), {"event_id": "unscored", "label": 1, "clicked_at": end}]
    tables = {"join": JOIN, "window": {"size": SIZE}, "output": {"every": 100}, **TIMES}
    result = replay(PREDICTIONS, labels, **tables)
    check(result, end)
    monkeypatch.setattr(source, "_BLOCK_BYTES", 500)
    assert replay(PREDICTIONS, labels, **tables).output == result.output


@pytest.mark.parametrize("dated", [True, False], ids=["dated labels", "one time for both"])
def test_one_file_is_judged_as_far_as_its_times_tell(dated, replay):
    labels = clicks_until(SCORED_AT[-1] - (20 * HOUR if dated else 0))
    by_id = {label["event_id"]: label for label in labels}
    rows = [row | by_id.get(row["event_id"], {}) for row in PREDICTIONS]
    times = TIMES if dated else {"predictions": TIMES["predictions"]}
    result = replay(rows, None, "--report", "r.html", join=JOIN, window={"size": SIZE}, **times)
    check(result, labels[-1]["clicked_at"] if dated else SCORED_AT[-1])
    assert result.logged("Predictions left out")[0]["event"] in Path("r.html").read_text()
    assert not result.logged("Predictions that repeat")


def test_nothing_is_left_out_if_every_label_is_there(replay):
    rows = [row | {"label": bool(click)} for row, click in zip(PREDICTIONS, CLICKS, strict=True)]
    result = replay(rows, join=JOIN, window={"size": SIZE}, predictions=TIMES["predictions"])
    check(result, np.inf)


def test_nothing_is_left_out_of_files_with_no_times(replay):
    check(replay(PREDICTIONS, clicks_until(np.inf), join=JOIN, window={"size": SIZE}), np.inf)


def test_files_shorter_than_the_delay_give_no_auc_and_say_what_would(replay):
    predictions = PREDICTIONS[:100]
    labels = clicks_until(predictions[-1]["at"])
    result = replay(predictions, labels, "--report", "r.html", join=JOIN, **TIMES)
    assert result.updates == []
    (note,) = result.logged("Predictions left out, as their labels may be yet to come: 100.")
    until = note["event"].partition("labels that go on to ")[2].partition(",")[0]
    labels = clicks_until(predictions[-1]["at"] + DAY)
    labels.append({"event_id": "unscored", "label": 1, "clicked_at": until})
    assert replay(predictions, labels, join=JOIN, **TIMES).last["pairs_seen"] == 100
