"""Transforms, IDs of several parts, deletes and local times, in every format of file."""

import io
import re
import uuid
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import roc_auc_score

from tests.decode.examples import TRANSFORMS, named, raising

RNG = np.random.default_rng(5)
LABELS = RNG.integers(0, 2, 60).tolist()
SCORES = np.clip(RNG.normal(0.2 + 0.3 * np.array(LABELS), 0.3), 0, 0.99).round(2).tolist()
ROWS = [
    {"event_id": f"e{n}", "score": score, "label": label}
    for n, (score, label) in enumerate(zip(SCORES, LABELS, strict=True))
]
FORMATS = ["jsonl", "csv", "parquet", "xlsx"]


def written(rows, kind):
    if kind == "jsonl":
        return rows
    frame, file = pd.DataFrame(rows), io.BytesIO()
    if kind == "parquet":
        return frame.to_parquet()
    if kind == "xlsx":
        with pd.ExcelWriter(file) as book:
            frame[:20].to_excel(book, sheet_name="a", index=False)
            frame[20:].to_excel(book, sheet_name="b", index=False)
        return file.getvalue()
    return frame.to_csv(index=False, **({"sep": ";", "decimal": ","} if kind == "de" else {}))


def without(name, row, **more):
    return {key: value for key, value in row.items() if key != name} | more


def assert_right(result):
    assert result.last["auc"] == pytest.approx(roc_auc_score(LABELS, SCORES), abs=1e-12)
    assert result.last["join"]["joined"] == len(ROWS)
    assert '"warning"' not in result.errors


def refusal(result):
    assert result.code == 2, result.errors
    return result.errors


def best_first(row):
    scores = {"abuse": row["score"], "spam": (1 - row["score"]) * 0.7}
    scores["other"] = 1 - sum(scores.values())
    classes = sorted(scores, key=scores.get, reverse=True)
    return without("score", row, classes=classes, scores=[scores[it] for it in classes])


def with_logits(row):
    shift = int(row["event_id"][1:]) % 7
    return without("score", row, logits=[shift, shift + round(100 * row["score"])])


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("name", "change", "path"),
    [
        ("two_logits", with_logits, "score"),
        ("zero_left_out", lambda row: row if row["score"] else without("score", row), "score"),
        ("by_class", best_first, "scores.abuse"),
    ],
)
def test_an_example_reads_every_format(replay, kind, name, change, path):
    assert 0 in SCORES
    table = {"transform": f"{TRANSFORMS}:{name}", "score": path}
    assert_right(replay(written(list(map(change, ROWS)), kind), predictions=table))


def test_the_map_by_class_serves_classes_too(replay):
    rows = [best_first(row) | {"label": ("other", "abuse")[row["label"]]} for row in ROWS]
    table = {"transform": f"{TRANSFORMS}:by_class", "score": "scores"}
    table["classes"] = ["abuse", "spam", "other"]
    assert replay(rows, predictions=table).last["join"]["joined"] == len(ROWS)


def test_a_uuid_in_bytes_meets_its_text(replay):
    ids = [uuid.UUID(int=7**40 + n) for n in range(len(ROWS))]
    scored = [row | {"event_id": str(id)} for row, id in zip(ROWS, ids, strict=True)]
    labelled = [row | {"event_id": id.bytes} for row, id in zip(ROWS, ids, strict=True)]
    table = {"transform": f"{TRANSFORMS}:uuid_from_bytes"}
    assert_right(replay(scored, written(labelled, "parquet"), labels=table))
    assert_right(replay(written(labelled, "parquet"), predictions=table))


@pytest.mark.parametrize("kind", ["csv", "de"])
def test_cells_come_as_json_would_have_them(replay, kind):
    seen, more = [], {"n": 3, "p": 0.5, "ok": False, "zip": "007", "v": [1, 2], "m": {"a": 1}}
    more |= {"country": "NA", "guid": "{4264CCB7-955A}", "none": None}
    rows = [row | more | {"event_id": n} for n, row in enumerate(ROWS)]
    spy = named(lambda fields: seen.append(fields) or fields)
    assert_right(replay(written(rows, kind), predictions={"transform": spy}))
    assert seen[0] == without("none", rows[0], event_id="0")
    assert seen[0]["none"] is None


def test_text_that_looks_like_a_number_stays_as_written(replay):
    content = "key,p,label,v\n1e3,\N{MINUS SIGN}0.10,0,1.10\n1000,0.90,1,1.10\n10e2,0.5,NA,1.1\n"
    rename = named(lambda it: {"event_id": it["key"], "score": it["p"], "model": it["v"]})
    result = replay(content, predictions={"transform": rename, "model": "model"})
    assert (result.last["model"], result.last["auc"]) == ("1.10", 1)
    assert result.last["join"]["joined"] == 2


@pytest.mark.parametrize("kind", ["jsonl", "csv"])
def test_one_side_cannot_spoil_the_others_row(replay, kind):
    def take(fields):
        fields["label"] = 1
        return {"score": fields["both"].pop(0)}

    rows = [{"both": [row["score"], row["label"]]} | without("event_id", row) for row in ROWS]
    for labels in (
        {},
        {"label": "both[1]"},
        {"transform": named(lambda it: {"label": it["both"][1]})},
    ):
        table = {"transform": named(take)}
        assert_right(replay(written(rows, kind), predictions=table, labels=labels))


def test_an_id_and_a_time_that_one_side_makes_serve_both(replay):
    rows = [without("event_id", row, n=n, day=13 + n // 5) for n, row in enumerate(ROWS)]
    made = named(lambda it: {**it, "event_id": f"e{it['n']}", "at": f"{it['day']}/03/2025"})
    result = replay(written(rows + rows[-1:], "csv"), predictions={"transform": made, "time": "at"})
    assert result.last["join"]["joined"] == len(ROWS)
    assert "2025-03-24T00:00:00" in result.output


def test_a_failure_skips_its_row_and_none_ignores_it(replay):
    rows = [*ROWS, {"event_id": "x", "label": 1}, {"event_id": "y", "score": None}]
    picky = named(lambda it: None if it["score"] is None else it)
    result = replay(rows, predictions={"transform": picky})
    (skipped,) = result.logged("rows skipped")
    assert (skipped["rows"], skipped["first"]) == (1, "line 61")
    assert skipped["reason"] == f"predictions.transform: {picky} raised KeyError: 'score'"


def test_a_transform_that_is_of_no_use_is_named(replay):
    nothing = {"transform": named(lambda fields: None)}
    assert "predictions.transform returns None" in refusal(replay(ROWS, predictions=nothing))
    assert "labels.transform" in refusal(replay(ROWS, labels=nothing))
    assert "labels.transform returns None" in refusal(replay(ROWS, ROWS, labels=nothing))
    assert "cannot import" in refusal(replay(ROWS, labels={"transform": "absent:read"}))
    result = replay(ROWS, labels={"transform": raising(TimeoutError())})
    assert (result.code, "cannot reach" in result.errors) == (1, True)


@pytest.mark.parametrize("kind", FORMATS)
def test_an_id_of_two_columns(replay, kind):
    rows = [
        without("event_id", it, a="1" * (n // 8 + 1), b="1" * (n % 8 + 1))
        for n, it in enumerate(ROWS)
    ]
    table, content = {"id": ["a", "b"]}, written(rows, kind)
    assert_right(replay(content, written(rows[::-1], "csv"), predictions=table, labels=table))
    assert_right(replay(content, labels=table))
    assert "'c'" in refusal(replay(content, predictions={"id": ["a", "c"]}))
    assert "have 2 and 1 paths" in refusal(replay(content, ROWS, predictions=table))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(("mark", "kept", "gone"), [("__deleted", False, True), ("__op", "c", "d")])
def test_flattened_deletes_leave_their_labels(replay, kind, mark, kept, gone):
    rows = [row | {mark: kept} for row in ROWS] + [row | {"label": 0, mark: gone} for row in ROWS]
    assert_right(replay(ROWS, written(rows, kind)))
    assert_right(replay(written(rows, kind), labels={"transform": named(lambda it: {**it})}))


@pytest.mark.parametrize("path", ["at", "deep.at[0]"])
@pytest.mark.parametrize(("zone", "hour"), [(None, 12), ("UTC", 8), ("Asia/Tokyo", 8)])
def test_only_parquets_naive_times_are_local(replay, path, zone, hour):
    kind, at = pa.timestamp("ns", zone), datetime(2025, 7, 1, 8)
    table = pa.Table.from_pylist(ROWS).append_column("at", pa.array([at] * len(ROWS), kind))
    deep = pa.array([{"at": [at]}] * len(ROWS), pa.struct({"at": pa.list_(kind)}))
    pq.write_table(table.append_column("deep", deep), file := io.BytesIO())
    result = replay(file.getvalue(), predictions={"time": path, "time_zone": "America/New_York"})
    assert f"2025-07-01T{hour:02}:00:00" in result.output
    assert_right(result)


def test_a_pattern_and_a_zone_go_with_their_column(replay):
    content = written(
        [row | {"at": 202507010800, "utc": "2025-07-01 12:01"} for row in ROWS], "csv"
    )
    local = {"time": "at", "time_format": "%Y%m%d%H%M", "time_zone": "America/New_York"}
    for labels in {}, {"time": "at"}, {"time": "utc"}:
        assert_right(replay(content, predictions=local, labels=labels, join={"max_delay": "5m"}))


def test_a_transforms_exceptions_of_one_type_are_one_kind_of_skipped_row(replay):
    def score(row):
        return row | {"score": float(row["score"])}

    bad = [{"event_id": it, "score": it} for it in "abcdefghijklmopqrstuvwxyz"] + [{"label": 1}]
    lines = replay(ROWS + bad, predictions={"transform": named(score)}).logged("rows skipped")
    assert [line["rows"] for line in lines] == [25, 1]


def listed(row, names=("ham", "spam"), field="label", ranked=True):
    out = [{field: names[0], "score": 1 - row["score"]}, {field: names[1], "score": row["score"]}]
    out.sort(key=lambda it: -it["score"] * ranked)
    return without("score", row, out=out, label=names[row["label"]])


@pytest.mark.parametrize(
    ("names", "field", "labels"),
    [
        (("ham", "spam"), "label", {"positive": "spam"}),
        (("ham", "spam"), "name", {"negative": "ham"}),
        ((0, 1), "class", {}),
    ],
)
def test_classes_that_come_best_first_get_a_remedy_that_works(replay, names, field, labels):
    rows, table = [listed(row, names, field) for row in ROWS], {"score": "out[1].score"}
    result = replay(rows, predictions=table, labels=labels)
    (path,) = re.findall(r'Set predictions.score = \\"(.*?)\\"', result.errors)
    assert path == f"out[{field}={names[1]}].score"
    assert_right(replay(rows, predictions={"score": path}, labels=labels))
    in_order = [listed(row, names, field, ranked=False) for row in ROWS]
    assert_right(replay(in_order, predictions=table, labels=labels))
