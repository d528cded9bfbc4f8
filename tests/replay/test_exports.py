"""Folders, workbooks, dates and batches, as people export them, against scikit-learn."""

import io
import json
import re
import sys
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from worker.replay.files import source
from worker.replay.tables import table

RNG = np.random.default_rng(0)
LABELS = RNG.integers(0, 2, 60)
FRAME = pd.DataFrame(
    {
        "event_id": [f"e{n}" for n in range(60)],
        "score": (1 / (1 + np.exp(-RNG.normal(LABELS)))).round(4),
        "label": LABELS,
    }
)
AUC = pytest.approx(roc_auc_score(FRAME.label, FRAME.score))
TIMES = [datetime(2025, 3, 1, 15) + timedelta(hours=6 * n) for n in range(60)]
TIMED = {"predictions": {"time": "at"}}


def csv(frame=FRAME, **options):
    return frame.to_csv(index=False, **options)


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, frame in (sheets or {"data": FRAME}).items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


FORMATS = {
    "csv": lambda frame: csv(frame).encode(),
    "jsonl": lambda frame: frame.to_json(orient="records", lines=True).encode(),
    "json": lambda frame: frame.to_json(orient="records").encode(),
    "parquet": lambda frame: frame.to_parquet(),
    "xlsx": lambda frame: workbook(data=frame),
}


def folder(name, files):
    for path, content in files.items():
        Path(name, path).parent.mkdir(parents=True, exist_ok=True)
        Path(name, path).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(name)


def refusal(result):
    assert result.code == 2, result.errors
    return result.errors.splitlines()[-1]


def test_a_folder_is_read_in_name_order_without_its_markers(replay):
    parts = {
        f"part-{3 * n}": write(FRAME[12 * n : 12 * n + 12].iloc[:, :: 1 if n % 2 else -1])
        for n, write in enumerate(FORMATS.values())
    }
    markers = dict.fromkeys(["_SUCCESS", ".part-0.crc", "_committed_1", "_logs/a", "~$a"], "junk")
    empties = {"part-1": "", "part-2": csv(FRAME[:0]), "part-4": FRAME[:0].to_parquet()}
    empties |= {"part-5": pd.DataFrame().to_csv(), "part-7": pd.DataFrame().to_parquet()}
    path = folder("parts", parts | markers | empties)
    named = sorted(map(str, path.glob("*.crc"))) + [f"parts/{it}" for it in [*parts, "_SUCCESS"]]
    latest = roc_auc_score(FRAME.label[-20:], FRAME.score[-20:])
    for files in [path], [Path(named[-2]), None, *reversed(named)]:
        last = replay(*files, window={"size": 20}).last
        assert (last["pairs_seen"], last["auc"]) == (60, pytest.approx(latest))


def test_rows_with_no_id_are_events_of_their_own_in_every_file(replay):
    bare = FRAME[["score", "label"]]
    last = replay(folder("parts", {str(n): csv(bare[n::3]) for n in range(3)})).last
    assert (last["pairs_seen"], last["auc"]) == (60, AUC)


def test_several_files_may_follow_labels(replay):
    labels = folder("l", {str(n): csv(FRAME[["event_id", "label"]][n::2]) for n in range(2)})
    scores = csv(FRAME[["event_id", "score"]])
    assert replay(scores, labels).last["auc"] == AUC
    assert replay(scores, None, "--labels", "l/0", "l/1").last["auc"] == AUC
    assert replay(scores, None, "--labels", "l/0", "--labels", "l/1").last["auc"] == AUC


def test_the_names_of_sparks_folders_are_columns(replay):
    files = {f"model=a%3A1/label={y}/p": csv(FRAME[y == LABELS].iloc[:, :2]) for y in (0, 1)}
    last = replay(folder("out", files), predictions={"model": "model"}).last
    assert (last["model"], last["auc"]) == ("a:1", AUC)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("b", FRAME.to_parquet()[:-9], "parts/b cannot be read as Parquet"),
        ("b", csv().replace("score", "p"), "parts/b has no column 'score'"),
        ("b", '{"event_id": 1, "p": 1}\n' * 9, "parts/b has no usable rows"),
        ("b", csv(FRAME[["score", "label"]]), "parts/b lacks the column 'event_id'"),
        ("_temporary/0/b", csv(), "has not finished"),
        ("_delta_log/0.json", "{}", "export the table"),
    ],
    ids=range(6),
)
def test_a_folder_that_cannot_be_read_whole_is_refused(name, content, cause, replay):
    assert cause in refusal(replay(folder("parts", {"a": csv(), name: content})))


def test_a_folder_that_is_passed_over_is_named_and_a_report_stays_outside(replay):
    path = folder("parts", {"a": csv(), "_2026/b": csv()})
    assert [it["folder"] for it in replay(path).logged("folder passed over")] == ["parts/_2026"]
    assert "save it elsewhere" in refusal(replay(path, None, "--report", "parts/r.html"))


def test_folders_above_the_one_named_give_no_columns(replay):
    folder("event_id=7", {"parts/a": csv(FRAME[["score", "label"]])})
    for path in "event_id=7/parts", "event_id=7/parts/a":
        assert replay(Path(path)).last["pairs_seen"] == 60


def test_a_folder_of_no_data_is_refused(replay):
    assert "no files of data" in refusal(replay(folder("a", {"_SUCCESS": ""})))
    assert "is empty" in refusal(replay(folder("b", {"1": "", "2": ""})))


def test_a_skipped_row_is_placed_in_its_file(replay):
    result = replay(folder("parts", {"a": csv(), "b": "event_id,score,label\nx,1,1\ny,?,1\n"}))
    assert [it["first"] for it in result.logged("rows skipped")] == ["parts/b: line 3"]


POSITIONS = {
    "predictions": {"id": "[0]", "score": "[1]"},
    "labels": {"id": "[0]", "label": "[2]"},
}


@pytest.mark.parametrize(
    "content",
    [
        csv(header=False),
        csv(header=False, sep=";", decimal=","),
        csv(header=False, sep="\t", quoting=1),
        csv(header=["0", "1", "2"]),
        workbook(data=FRAME.set_axis(range(3), axis=1)),
    ],
    ids=["commas", "semicolons", "quoted", "numbered", "numbered sheet"],
)
def test_columns_are_named_by_position(content, replay):
    last = replay(content, **POSITIONS).last
    assert (last["pairs_seen"], last["auc"], last["join"]["dead_letters"]) == (60, AUC, 0)


def test_a_later_row_is_never_taken_for_a_numbered_header(replay):
    rows = "0.9,1\n0.2,0\n0,1\n0.8,1\n"
    last = replay(rows, predictions={"score": "[0]"}, labels={"label": "[1]"}).last
    assert (last["pairs_seen"], last["auc"]) == (4, pytest.approx(2 / 3))


def test_a_workbook_is_read_from_every_sheet_that_has_the_columns(replay):
    notes = pd.DataFrame({"note": ["exported on Monday"]})
    result = replay(workbook(notes=notes, first=FRAME[:30], second=FRAME[30:]))
    assert result.last["auc"] == AUC
    assert result.logged("sheets passed over")[0]["sheets"] == ["notes"]
    both = workbook(scores=FRAME[["event_id", "score"]], labels=FRAME[["event_id", "label"]])
    assert replay(both, both).last["auc"] == AUC


def test_a_sheet_may_have_a_title_gaps_text_for_numbers_and_a_wrong_size(replay):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in ["Scores"], [], [None, "Event ID", "Score", "Label", "At"], []:
        book.active.append(row)
    for (id, score, label), time in zip(FRAME.itertuples(index=False), TIMES, strict=True):
        book.active.append([None, id, str(score).replace(".", ","), bool(label), time])
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'(dimension ref=)"[^"]+', rb'\1"A1:E9', old.read(name)))
    last = replay(changed.getvalue(), **TIMED).last
    assert (last["auc"], last["time"]) == (AUC, "2025-03-16T09:00:00.000Z")


@pytest.mark.parametrize(
    ("extra", "module"), [("parquet", "pyarrow.parquet"), ("xlsx", "openpyxl")]
)
def test_a_format_whose_library_is_missing_names_the_extra(extra, module, replay, monkeypatch):
    content = FORMATS[extra](FRAME)
    monkeypatch.setitem(sys.modules, module, None)
    assert f"needs {module}: pip install 'auc-worker[{extra}]'" in refusal(replay(content))


def test_a_workbook_that_is_cut_or_has_rounded_ids_is_refused(replay):
    assert "cannot be read as a workbook" in refusal(replay(workbook()[:-50]))
    rounded = workbook(data=FRAME.assign(event_id=10**17 + FRAME.index))
    assert "row 2, column 'event_id'" in refusal(replay(rounded))


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    "spell",
    [
        "{:%d/%m/%Y %H:%M}".format,
        "{:%m/%d/%y %I:%M %p}".format,
        "{:%m.%d.%Y %H:%M}".format,
        "{:%d %b %Y %H:%M}".format,
        lambda time: (time - datetime(1899, 12, 30)) / timedelta(days=1),
    ],
    ids=["day first", "month first", "dotted", "named", "serial"],
)
def test_a_column_of_dates_is_read_in_the_one_way_that_fits(name, spell, replay, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 200)  # so that the 13th comes long after the start
    monkeypatch.setattr(table, "SAMPLE_LINES", 3)
    last = replay(FORMATS[name](FRAME.assign(at=list(map(spell, TIMES)))), **TIMED).last
    assert (last["auc"], last["scored_from"]) == (AUC, "2025-03-01T15:00:00.000Z")
    assert last["time"] == "2025-03-16T09:00:00.000Z"


def test_a_later_file_shows_the_order_of_an_earlier_ones_dates(replay):
    frame = FRAME.assign(at=[f"{time:%d/%m/%Y}" for time in TIMES])
    last = replay(folder("days", {"1": csv(frame[:20]), "2": csv(frame[20:])}), **TIMED).last
    assert last["scored_from"] == "2025-03-01T00:00:00.000Z"


@pytest.mark.parametrize("name", FORMATS)
def test_dates_that_fit_both_orders_need_the_setting(name, replay):
    content = FORMATS[name](FRAME.assign(at="02/03/2025"))
    assert re.search("'02/03/2025'.*predictions.time_format", refusal(replay(content, **TIMED)))
    for time_format, day in ("day_first", "2025-03-02"), ("month_first", "2025-02-03"):
        result = replay(content, predictions={"time": "at", "time_format": time_format})
        assert result.last["time"].startswith(day)


def test_dates_in_both_orders_are_refused(replay):
    mixed = FRAME.assign(at=["13/03/2025"] * 30 + ["03/14/2025"] * 30)
    assert "mixes two orders" in refusal(replay(csv(mixed), **TIMED))


@pytest.mark.parametrize("later", ["16/03/2025", 45732])
def test_a_later_file_may_spell_its_dates_otherwise(later, replay):
    files = {"1": csv(FRAME[:30].assign(at="2025-03-15")), "2": csv(FRAME[30:].assign(at=later))}
    last = replay(folder("days", files), **TIMED).last
    assert (last["auc"], last["time"]) == (AUC, "2025-03-16T00:00:00.000Z")


def test_a_lone_date_that_needs_an_order_is_refused(replay):
    times = ["2025-03-01"] * 20 + ["02/03/2025"] + ["2025-03-03"] * 9
    files = {"1": csv(FRAME[:30].assign(at="2025-03-01")), "2": csv(FRAME[30:].assign(at=times))}
    assert re.search("line 22.*time_format", refusal(replay(folder("days", files), **TIMED)))


def test_seconds_that_only_start_like_serial_dates_stay_seconds(replay):
    last = replay(csv(FRAME.assign(at=40_000 + 1000 * FRAME.index)), **TIMED).last
    assert last["time"] == "1970-01-02T03:30:00.000Z"


def batched(**columns):
    lists = {
        name: FRAME[column].to_numpy().reshape(-1, 4).tolist() for name, column in columns.items()
    }
    return pd.DataFrame({"event_id": range(15), **lists})


@pytest.mark.parametrize("name", FORMATS)
def test_a_row_may_be_a_batch(name, replay):
    write, spread = FORMATS[name], {"predictions": {"score": "p[*]"}, "labels": {"label": "y[*]"}}
    for files in [batched(p="score", y="label")], [batched(p="score"), batched(y="label")]:
        last = replay(*map(write, files), **spread).last
        assert (last["pairs_seen"], last["auc"]) == (60, AUC)


def test_labels_name_rows_and_a_config_that_reads_one_row_is_warned(replay):
    scores = csv(batched(p="score"))
    labels = csv(FRAME.assign(event_id=FRAME.index // 4, row=FRAME.index % 4))
    result = replay(scores, labels, predictions={"score": "p[*]"}, labels={"row": "row"})
    assert (result.last["auc"], result.logged("predictions.score")) == (AUC, [])
    result = replay(scores, labels, predictions={"score": "p[0]"}, labels={"row": "row"})
    [warning] = result.logged("predictions.score reads one row")
    assert (warning["level"], warning["setting"]) == ("warning", "predictions.score")


def test_a_batchs_faults_are_told_by_row(replay):
    rows = [
        {"p": [0.9, "?", 0.1], "y": [1, 1, 0]},
        {"p": [0.5, 0.5], "y": [1, 0, 0]},
        {"p": [0.5, 0.5]},
    ]
    result = replay(rows, predictions={"score": "p[*]"}, labels={"label": "y[*]"})
    assert (result.last["auc"], result.last["pairs_seen"]) == (1, 2)
    skipped = json.dumps(result.logged("rows skipped"))
    assert "line 1 (row 1 of its batch)" in skipped
    assert "3 labels for 2 scores" in skipped
    assert result.logged("Rows with no label: 2")


def test_the_predicted_class_is_named_as_labels_are(replay):
    won = FRAME.score > 0.6
    frame = FRAME.assign(
        score=FRAME.score.where(won, 1 - FRAME.score),
        guess=won.map({True: "Fraud", False: "ok"}),
        label=FRAME.label.map({1: "fraud", 0: "ok"}),
    )
    tables = {"predictions": {"predicted_class": "guess"}, "labels": {"positive": "fraud"}}
    assert replay(csv(frame), **tables).last["auc"] == AUC
