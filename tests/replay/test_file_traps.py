"""Files that hold more, or other, than they seem to."""

import datetime
import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import roc_auc_score

from tests.replay.test_exports import AUC, FORMATS, FRAME, folder, refusal, workbook
from worker.replay.tables import parquet_table

FIRST_HALF = pytest.approx(roc_auc_score(FRAME.label[:30], FRAME.score[:30]))


@pytest.mark.parametrize(
    ("names", "cut"),
    [
        *[(["parquet", "parquet"], cut) for cut in (0, 10, 30, 50, 60)],
        (["parquet", "csv", "parquet"], 30),
        (["xlsx", "xlsx"], 30),
        (["xlsx", "csv"], 30),
    ],
)
def test_files_joined_end_to_end_are_refused_and_their_folder_is_read(names, cut, replay):
    frames = FRAME[:cut], FRAME[cut:], FRAME[:0]
    parts = [FORMATS[name](frame) for name, frame in zip(names, frames, strict=False)]
    for joined in b"".join(parts), b"".join(map(gzip.compress, parts)):
        assert "end to end with another file; name each file, or" in refusal(replay(joined))
    assert replay(folder("parts", {str(n): it for n, it in enumerate(parts)})).last["auc"] == AUC


@pytest.mark.parametrize("block_bytes", [1, 7, 1 << 20])
def test_one_parquet_file_twice_is_refused(block_bytes, replay, monkeypatch):
    monkeypatch.setattr(parquet_table, "_SCAN_BYTES", block_bytes)
    assert "joined end to end" in refusal(replay(FRAME.to_parquet() * 2))


def test_parquets_mark_may_be_in_a_value(replay):
    frame = FRAME.assign(note="\1\0\0\0PAR1PAR1")
    options = {"compression": None, "write_page_index": True, "row_group_size": 5}
    assert replay(frame.to_parquet(**options)).last["auc"] == AUC


def changed_workbook(change, **sheets):
    book, saved = openpyxl.load_workbook(io.BytesIO(workbook(**sheets))), io.BytesIO()
    change(book)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_named_and_counts_only_if_no_other_fits(state, replay):
    def hide(book):
        book["old"].sheet_state = state

    result = replay(changed_workbook(hide, new=FRAME[:30], old=FRAME[30:]))
    assert result.last["auc"] == FIRST_HALF
    assert result.logged("sheets passed over, as they are hidden")[0]["sheets"] == ["old"]
    assert replay(workbook(new=FRAME[:30], old=FRAME[30:])).last["auc"] == AUC
    result = replay(changed_workbook(hide, chart=FRAME[["score"]], old=FRAME))
    assert (result.last["auc"], result.logged("hidden sheets read")[0]["sheets"]) == (AUC, ["old"])


def test_hidden_rows_are_read_and_counted(replay):
    def hide(book):
        for row in range(32, 62):
            book.active.row_dimensions[row].hidden = True

    result = replay(changed_workbook(hide))
    assert (result.last["auc"], result.logged("hidden rows read")[0]["rows"]) == (AUC, 30)
    result = replay(changed_workbook(lambda book: book.active.delete_rows(32, 30)))
    assert (result.last["auc"], result.logged("hidden")) == (FIRST_HALF, [])


@pytest.mark.parametrize("name", ["csv", "xlsx"])
def test_a_failed_formula_is_no_id_and_no_label(name, replay):
    errors = ["#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#BEZUG!", "Err:502"]
    no_ids = pd.DataFrame({"event_id": errors, "score": 0.0, "label": 1})
    no_labels = pd.DataFrame({"event_id": range(8), "score": 1.0, "label": errors})
    sound = FRAME.assign(event_id="#" + FRAME.event_id.str.upper() + "!")
    result = replay(FORMATS[name](pd.concat([sound, no_ids, no_labels])), labels={"positive": [1]})
    assert (result.last["auc"], result.last["pairs_seen"]) == (AUC, 60)
    assert result.logged("rows skipped")[0]["first"].endswith("64")
    assert result.logged("Rows with no label: 8")


def test_times_that_python_cannot_hold_are_read_at_any_depth_without_pandas(tmp_path):
    nanoseconds, instant = 1_750_000_000_123_456_789, pa.timestamp("ns", "Asia/Tokyo")
    fields = {
        "at": (instant, nanoseconds),
        "day": (pa.date32(), datetime.date.max.toordinal()),
        "clock": (pa.time64("ns"), 1),
        "took": (pa.duration("ns"), 1),
        "list": (pa.list_(pa.struct({"at": instant})), [{"at": nanoseconds}]),
        "pair": (pa.list_(instant, 2), [nanoseconds, None]),
        "map": (pa.map_(pa.string(), instant), [("at", nanoseconds)]),
    }
    arrays = [pa.array([value] * 60, kind) for kind, value in fields.values()]
    out = pa.StructArray.from_arrays([pa.array(FRAME.score), *arrays], ["p", *fields])
    pq.write_table(pa.table({"out": out, "label": FRAME.label}), tmp_path / "data")
    (tmp_path / "c.toml").write_text('[predictions]\nscore = "out.p"\ntime = "out.list[0].at"')
    (tmp_path / "pandas.py").write_text("raise ImportError")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import worker.cli as c; c.main()"
    command = [
        sys.executable,
        "-c",
        program,
        "replay",
        tmp_path / "data",
        "-c",
        tmp_path / "c.toml",
    ]
    done = subprocess.run(command, capture_output=True, cwd=Path(__file__).parents[2], check=False)
    assert done.returncode == 0, done.stderr
    last = json.loads(done.stdout)
    assert (last["auc"], last["time"]) == (AUC, "2025-06-15T15:06:40.123Z")


@pytest.mark.parametrize("between", ["", " ", ","])
def test_objects_run_together_are_refused_as_such(between, replay):
    lines = FORMATS["jsonl"](FRAME).decode().splitlines()
    assert "run together; give each a line" in refusal(replay(between.join(lines)))
    assert replay("\n".join(lines)).last["auc"] == AUC


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_a_table_in_one_object_is_refused_as_such(orient, indent, replay):
    said = refusal(replay(FRAME.to_json(orient=orient, indent=indent)))
    assert "The whole file is one JSON object" in said
    assert 'orient="records"' in said
    assert replay(FRAME.to_json(orient="records", indent=indent)).last["auc"] == AUC
