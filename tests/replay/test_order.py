"""Rows in any order of time give the answer of the same rows, oldest first."""

import io
import random
import sys
from pathlib import Path

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.replay.conftest import save
from tests.replay.test_exports import FORMATS, folder, refusal
from worker.core.record import LABEL, Record
from worker.replay.files import source
from worker.replay.records.row_times import PACKED_FIELDS, RowTimes, unpack
from worker.replay.tables import table
from worker.state import sorter

START, HOUR = 1_750_000_000, 3600
RNG = random.Random(0)
ROWS = [
    {
        "event_id": f"e{n}",
        "score": round(RNG.gauss(2 * (n % 2) * (n < 180), 1), 3),  # the model breaks
        "label": n % 2,
        "at": START + HOUR * n,
        "known": START + HOUR * n + RNG.randrange(9 * HOUR),
        "model": RNG.choice("ab"),
        "user": f"u{n % 70}",
        "w": RNG.randint(1, 3),
    }
    for n in range(300)
]
TIMED = {"predictions": {"time": "at"}, "window": {"size": 60}, "output": {"every": 20}}
RICH = TIMED | {
    "predictions": {"time": "at", "model": "model", "user": "user", "weight": "w"},
    "labels": {"time": "known"},
}
ORDERS = {
    "newest first": lambda rows: rows[::-1],
    "by model": lambda rows: sorted(rows, key=lambda row: row["model"]),
    "shuffled": lambda rows: random.Random(1).sample(rows, len(rows)),
    "the first row last": lambda rows: rows[1:] + rows[:1],
}


def auc_of(rows):
    return pytest.approx(roc_auc_score([it["label"] for it in rows], [it["score"] for it in rows]))


def warnings(result):
    events = [it for it in result.logged("") if it["level"] == "warning"]
    return [{key: value for key, value in it.items() if key != "timestamp"} for it in events]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(table, "SAMPLE_LINES", 10)
    monkeypatch.setattr(sorter, "_ROWS_AT_A_TIME", 7)


@pytest.fixture
def pipe(monkeypatch):
    def piped(rows):
        content = Path(save("piped", rows)).read_bytes()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return Path("-")

    return piped


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("join", [{}, {"grace": "100d"}])
def test_the_last_window_has_the_latest_pairs(order, join, replay):
    result = replay(ORDERS[order](ROWS), join=join, **TIMED)
    assert (result.last["auc"], result.last["pairs_seen"]) == (auc_of(ROWS[-60:]), 300)
    assert len(result.logged("rows sorted by time")) == 1
    assert not result.logged("data is out of time order")


@pytest.mark.parametrize("order", ORDERS)
def test_one_file_gives_the_same_updates_alerts_and_warnings(order, replay):
    tables = TIMED | {"labels": RICH["labels"], "alerts": {"below": 0.99}, "window": {"size": 120}}
    expected = replay(ROWS, None, "--no-sort", **tables)
    assert expected.logged("alert")
    for rows in ROWS, ORDERS[order](ROWS):
        result = replay(rows, **tables)
        assert (result.updates, warnings(result)) == (expected.updates, warnings(expected))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("join", [{}, {"on_timeout": "negative"}])
def test_two_files_with_corrections_give_the_same_updates(order, join, replay):
    changed = [it | {"label": 1 - it["label"], "known": it["known"] + HOUR} for it in ROWS[::7]]
    labels = sorted(ROWS[:280] + changed, key=lambda row: row["known"])
    tables = RICH | {"join": {"max_delay": "12h", **join}}
    expected = replay(ROWS, labels, "--no-sort", **tables).updates
    assert expected[-1]["join"]["corrections"] == 40
    mix = ORDERS[order]
    for files in (ROWS, labels), (mix(ROWS), labels), (ROWS, mix(labels)), (mix(ROWS), mix(labels)):
        assert replay(*files, **tables).updates == expected


def test_a_folder_is_sorted_as_a_whole_and_remarked_on_once(replay):
    frame = pd.DataFrame(ROWS)
    parts = {name: write(frame[n::5]) for n, (name, write) in enumerate(FORMATS.items())}
    result = replay(folder("parts", parts | {"_old/a": ""}), **RICH)
    assert result.updates == replay(ROWS, **RICH).updates
    assert len(result.logged("folder passed over")) == 1


def test_equal_times_keep_their_order_which_is_bottom_up_if_the_newest_is_first(replay):
    rows = [row | {"at": START + n // 50 * HOUR} for n, row in enumerate(ROWS)]
    rows.append(rows[-1] | {"label": 0})
    expected = replay(rows, **TIMED)
    assert expected.last["auc"] == auc_of(rows[-61:-2] + rows[-1:])
    assert not expected.logged("data was sorted")
    for moved, later in (rows[::-1], "top"), (rows[100:] + rows[:100], "end"):
        result = replay(moved, **TIMED)
        assert result.updates == expected.updates
        assert f"nearer the {later}" in result.logged("data was sorted")[0]["event"]


@pytest.mark.parametrize("order", ORDERS)
def test_a_batch_stays_whole_at_the_latest_of_its_times(order, replay):
    batches = [
        ROWS[n]
        | {key: [it[key] for it in ROWS[n : n + 3]][::-1] for key in ("score", "label", "at")}
        for n in range(0, 300, 3)
    ]
    spread = {
        "predictions": {"score": "score[*]", "time": "at[*]"},
        "labels": {"label": "label[*]"},
    }
    expected = replay(batches, **TIMED | spread)
    assert (expected.last["auc"], expected.logged("rows sorted")) == (auc_of(ROWS[-60:]), [])
    assert replay(ORDERS[order](batches), **TIMED | spread).updates == expected.updates


@pytest.mark.parametrize("order", ORDERS)
def test_skipped_rows_count_once_and_keep_their_line_numbers(order, replay):
    rows = ORDERS[order](ROWS)
    for line in 1, 40, 200:
        rows.insert(line - 1, ROWS[0] | {"event_id": line, "at": "soon", "label": None})
    result = replay(rows, **TIMED)
    assert result.last["auc"] == auc_of(ROWS[-60:])
    assert result.logged("replayed")[0]["dead_letters"] == 3
    [event] = result.logged("rows skipped")
    assert (event["rows"], event["first"]) == (3, "line 1, line 40, line 200")


@pytest.mark.parametrize("grace", ["1m", "100d"])
@pytest.mark.parametrize("gap_s", [HOUR, 0.01])
def test_rows_taken_as_they_come_get_a_warning_whose_remedies_work(grace, gap_s, replay, pipe):
    rows = [row | {"at": START + n * gap_s} for n, row in enumerate(ROWS)]
    tables = TIMED | {"join": {"grace": grace}}
    for given, options in (pipe, []), (list, ["--no-sort"]):
        result = replay(given(rows[::-1]), None, *options, **tables)
        assert result.last["auc"] != auc_of(rows[-60:])
        assert "Sort it oldest first, or use --sort." in result.errors
        for content, remedy in (rows, options), (rows[::-1], ["--sort"]):
            result = replay(given(content), None, *remedy, **tables)
            assert result.last["auc"] == auc_of(rows[-60:])
            assert "out of time order" not in result.errors


def test_a_pipe_may_be_a_few_seconds_out_of_order(replay, pipe):
    rows = [row | {"at": START + n + 5 * (n % 2)} for n, row in enumerate(ROWS)]
    result = replay(pipe(rows), **TIMED)
    assert result.last["pairs_seen"] == 300
    assert "out of time order" not in result.errors


def test_a_file_is_sorted_beside_a_pipe(replay, pipe):
    labels = sorted(ROWS, key=lambda row: row["known"])
    assert replay(pipe(ROWS), labels[::-1], **RICH).updates == replay(ROWS, labels, **RICH).updates


def test_the_updates_before_a_refusal_are_printed(replay):
    content = Path(save("whole", ROWS)).read_bytes() + b'{"event_id": "\xe9"}\n'
    result = replay(content, **TIMED)
    assert "line 301" in refusal(result)
    assert result.output
    assert replay(ROWS, **TIMED).output.startswith(result.output)


def test_a_full_disk_is_named(replay, monkeypatch):
    monkeypatch.setattr(sorter, "_SCHEMA", sorter._SCHEMA + "PRAGMA max_page_count = 3;")
    result = replay(ROWS[::-1], **TIMED)
    assert (result.code, result.output) == (1, "")
    assert "disk is full; set TMPDIR" in result.errors


def test_a_sort_keeps_every_field_of_a_record():
    record = Record(LABEL, 5, 7, b"id", score=0.1, route=b"m", user=2**32 - 1, positive=True)
    for name in {it for it in dir(record) if not it.startswith("_")} - {*PACKED_FIELDS}:
        if name not in ("offset", "dead_letter"):
            with pytest.raises(AttributeError):  # only a view of the others may be left out
                setattr(record, name, getattr(record, name))
    [(time_ms, packed)] = RowTimes().pack([record])
    [copy] = unpack([packed], 9)
    assert (time_ms, copy.offset) == (7, 9)
    assert all(getattr(copy, name) == getattr(record, name) for name in PACKED_FIELDS)
