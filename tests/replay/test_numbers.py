"""The command's numbers: known answers, scikit-learn's, and the oracle's."""

import random
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests import traffic
from tests.audit import check_update
from tests.oracle import MINUTE, SECOND, Ignored, Label, Oracle, Prediction, Rules, merge
from worker.replay.files import source


def scored(pairs):
    return "score,label\n" + "".join(f"{score!r},{label}\n" for score, label in pairs)


@pytest.mark.parametrize(
    ("pairs", "auc"),
    [
        ([(0.5, 1), (0.5, 0)], 0.5),
        ([(0.5, 0), (0.5, 1)], 0.5),
        ([(-0.0, 1), (0.0, 0)], 0.5),
        ([(0.4, 1), (0.9, 0), (0.4, 0), (0.95, 1)], 0.625),
        ([(50, 1), (40, 0)], 1.0),
        ([(0.003, 1), (0.004, 1), (0.001, 0), (0.002, 0)], 1.0),
        ([(0.1, 1), (0.2, 1), (0.8, 0), (0.9, 0)], 0.0),
        ([(0.9, 1)], None),
    ],
)
def test_ties_count_half_and_scores_are_ranked_as_they_are(pairs, auc, replay):
    assert [update["auc"] for update in replay(scored(pairs)).updates] == [auc]


def test_a_window_of_two_slides(replay):
    content = scored([(0.9, 1), (0.1, 0), (0.2, 0), (0.8, 1)])
    updates = replay(content, window={"size": 2}, output={"every": 1}).updates
    assert [update["auc"] for update in updates] == [None, 1.0, None, 1.0]


def test_with_a_pooled_size_its_updates_follow_the_partitions(replay):
    rng = np.random.default_rng(0)
    labels, scores = rng.integers(0, 2, 4500), rng.random(4500)
    content = scored(zip(scores.tolist(), labels, strict=True))
    result = replay(content, None, "--report", "r.html", window={"size": 100, "pooled_size": 1500})
    assert [update["scope"] for update in result.updates] == ["partition", "pooled"] * 5
    for own, pooled in zip(result.updates[::2], result.updates[1::2], strict=True):
        held = slice(max(0, own["pairs_seen"] - 1500), own["pairs_seen"])
        assert pooled["auc"] == pytest.approx(roc_auc_score(labels[held], scores[held]), abs=1e-12)
        assert (pooled["pairs_seen"], pooled["join"]) == (own["pairs_seen"], own["join"])
    assert result.logged("replayed")[0]["auc"] == result.last["auc"]
    assert "the last 1,500 pairs" in Path("r.html").read_text()


def test_the_count_of_pairs_may_pass_32_bits(replay):
    content = scored([(0.9, 1), (0.1, 0)] * 50_000)
    last = replay(content, window={"size": 100_000}, output={"every": 100_000}).last
    assert (last["auc"], last["positives"], last["negatives"]) == (1.0, 50_000, 50_000)


@pytest.mark.parametrize("score", [float("nan"), float("inf"), None, ..., True])
def test_a_row_with_no_usable_score_is_skipped_and_the_field_is_named(score, replay):
    bad = {"label": 1} if score is ... else {"score": score, "label": 1}
    result = replay([{"score": "0.75", "label": 1}, bad, {"score": 0.75, "label": 0}])
    assert (result.last["auc"], result.last["join"]["dead_letters"]) == (0.5, 1)
    [event] = result.logged("rows skipped")
    assert (event["rows"], event["first"]) == (1, "line 2")
    assert "field 'score'" in event["reason"]


def test_the_usual_spellings_of_a_label_are_read_and_no_other_is_guessed(replay):
    rows = [{"score": 2, "label": label} for label in (1, 1.0, True, "1", "True", "yes")]
    rows += [{"score": 1, "label": label} for label in (0, -1, False, "0", "no")]
    rows += [{"score": 0, "label": label} for label in ("fraud", 2)]
    result = replay(rows)
    assert [result.last[key] for key in ("auc", "positives", "negatives")] == [1.0, 6, 5]
    events = result.logged("rows skipped")
    assert sum(event["rows"] for event in events) == 2
    assert all("labels.positive" in event["reason"] for event in events)


def test_ids_match_exactly_across_formats(replay):
    ids = [42, 2**53, 2**53 + 1, 2**64, 2**64 + 1, "é", "e", "注文"]
    predictions = [{"event_id": id_, "score": n % 2} for n, id_ in enumerate(ids)]
    labels = "event_id,label\n" + "".join(f"{id_},{n % 2}\n" for n, id_ in enumerate(ids))
    last = replay(predictions, labels).last
    assert (last["auc"], last["join"]["joined"], last["join"]["duplicates"]) == (1.0, 8, 0)


@pytest.mark.parametrize(
    "time",
    [
        "2025-03-02T10:00:00Z",
        "2025-03-02 10:00:00",
        "2025-03-02T12:00:00+02:00",
        *(1_740_909_600 * 1000**power for power in range(4)),
    ],
)
def test_each_spelling_of_a_time_is_the_same_instant(time, replay):
    last = replay(f"score,label,at\n1,1,{time}\n", predictions={"time": "at"}).last
    assert last["time"] == "2025-03-02T10:00:00.000Z"


def test_a_null_line_is_a_tombstone(replay):
    result = replay([{"score": 1, "label": 1}, None, {"score": 0, "label": 0}])
    assert (result.last["join"]["ignored"], result.last["join"]["dead_letters"]) == (1, 0)


@pytest.mark.parametrize("weighted", [False, True])
def test_each_update_is_scikit_learns_auc_of_its_window(weighted, replay):
    rng = np.random.default_rng(1)
    labels = rng.random(5200) < 0.2
    scores = np.round(rng.normal(labels * np.linspace(2, -1, len(labels))), 1)
    weights = rng.integers(1, 20, len(labels)) / 4 if weighted else np.ones(len(labels))
    rows = "".join(map("{},{},{}\n".format, scores, labels, weights))
    updates = replay(
        "score,label,w\n" + rows,
        predictions={"weight": "w"} if weighted else {},
        window={"size": 700},
        output={"every": 500},
    ).updates
    assert [update["pairs_seen"] for update in updates] == [*range(500, 5001, 500), 5200]
    for update in updates:
        held = slice(max(0, update["pairs_seen"] - 700), update["pairs_seen"])
        expected = roc_auc_score(labels[held], scores[held], sample_weight=weights[held])
        assert update["auc"] == pytest.approx(expected, abs=1e-12)


def test_without_times_pairs_enter_in_the_labels_order_and_the_rest_expires(replay):
    rng = random.Random(2)
    events = [(f"e{n}", rng.random(), rng.random() < 0.5) for n in range(300)]
    predictions = [{"event_id": id_, "score": score} for id_, score, _ in events]
    labelled = rng.sample(events, 250)
    labels = [{"event_id": id_, "label": label} for id_, _, label in [("x", 0, 1), *labelled]]
    last = replay(predictions, labels, window={"size": 40}).last
    _, scores, classes = zip(*labelled[-40:], strict=True)
    assert last["auc"] == pytest.approx(roc_auc_score(classes, scores), abs=1e-12)
    counts = {name: count for name, count in last["join"].items() if count}
    assert counts == {"joined": 250, "expired_predictions": 50, "expired_labels": 1}


def row_of(record):
    if isinstance(record, Prediction):
        fields = {"score": record.score, "model": record.model, **dict(record.segments)}
    elif isinstance(record, Label):
        fields = {"label": record.positive}
    else:
        return None if isinstance(record, Ignored) else {"event_id": ""}
    return {"event_id": record.id, "at": record.time, **fields}


SHORT = {"max_delay": MINUTE, "grace": 5 * SECOND, "max_silence": 3 * MINUTE, "every": 25}
RULES = {
    "size": Rules(**SHORT, size=60),
    "duration": Rules(**SHORT, size=None, duration=2 * MINUTE),
    "epsilon": Rules(**SHORT, size=60, epsilon=0.1),
    "settle": Rules(**SHORT, size=60, settle=True),
    "timeouts are negative": Rules(**SHORT, size=60, on_timeout="negative"),
}


class FileOracle(Oracle):
    """With timeouts as negatives, no pair enters whose deadline is after the last label."""

    def __init__(self, rules, labels):
        super().__init__(rules)
        self.labels_end = max(label.time for label in labels if isinstance(label, Label))

    def _enter(self, known, *rest):
        is_decided = known.record.time + self.rules.max_delay <= self.labels_end
        if is_decided or self.rules.on_timeout != "negative":
            super()._enter(known, *rest)


@pytest.mark.parametrize("name", RULES)
def test_two_messy_files_give_the_oracles_updates_in_any_batches(name, replay, monkeypatch):
    rules = RULES[name]
    sides = traffic.messy(600, rules, seed=len(name), routes=traffic.two_models_by_country)
    oracle = FileOracle(rules, sides[1]).take(*merge(*sides))
    oracle.expire_all()
    oracle.publish_changed()

    files = [list(map(row_of, side)) for side in sides]
    tables = traffic.config_of(rules) | {
        "predictions": {"time": "at", "model": "model", "segments": {"country": "country"}},
        "labels": {"time": "at"},
    }
    result = replay(*files, "--no-sort", **tables)
    assert len(oracle.updates) > 40
    for actual, expected in zip(result.updates, oracle.updates, strict=True):
        check_update(actual, expected, rules)

    monkeypatch.setattr(source, "_BLOCK_BYTES", 200)
    assert replay(*files, "--no-sort", **tables).output == result.output


def test_a_join_that_spills_to_disk_prints_the_same_bytes(replay):
    predictions, labels = (list(map(row_of, side)) for side in traffic.clean(12_345))
    labels.reverse()
    result = replay(predictions, labels)
    assert result.last["join"]["joined"] == 12_345
    assert replay(predictions, labels, state={"memory_mb": 0.01}).output == result.output


def test_prompt_labels_among_slow_ones_in_one_file_are_no_backfills(replay):
    rows = [
        {"score": n % 2, "label": n % 2, "at": 10**9 + 60 * n, "known": 10**9 + 60 * n + delay_s}
        for n, delay_s in enumerate([3 * 86_400, 60] * 200)
    ]
    times = {"predictions": {"time": "at"}, "labels": {"time": "known"}}
    last = replay(rows, window={"duration": "1d"}, **times).last
    assert (last["auc"], last["positives"], last["coverage"]["backfilled"]) == (1, 200, 0)
