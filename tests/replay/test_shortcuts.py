"""The quick ways through a file give what the plain ones do."""

import errno
import io
import random
import tempfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.fuzz.shortcuts import described
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import LABEL, PREDICTION
from worker.replay.files import source
from worker.replay.records.shortcut import RowDecoder
from worker.replay.tables import parquet_table, table
from worker.replay.tables.by_column import ByColumn
from worker.replay.tables.texts import texts_in
from worker.state import shelf

ODD_CELLS = {
    "event_id": ["", None, 7, 2**70, 1.5, True, "é", "x" * 1025, b"raw", [1]],
    "score": [None, float("nan"), float("inf"), 1, "0.5", "high", True, -0.0],
    "label": [None, "maybe", "yes", 2, [1]],
    "model": [None, "", "m" * 300, {"a": 1}],
    "shop": [None, 3, "é"],
}
TABLES = {
    "plain": {},
    "routes": {"predictions": {"model": "model", "segments": {"shop": "shop"}}},
    "filters": {it: {"filter": {"shop": "a"}} for it in ("predictions", "labels")},
    "censored": {"predictions": {"censored": {"shop": "b"}}},
    "sampled": {"join": {"sample": 0.5}},
    "weighted": {"predictions": {"weight": "score"}},
    "only positives": {"labels": {"all_positive": True}, "join": {"on_timeout": "negative"}},
}


def columns_of(rng, count):
    usual = {
        "event_id": [f"e{rng.random()}" for _ in range(count)],
        "score": [rng.random() for _ in range(count)],
        "label": rng.choices(["0", "1"], k=count),
        "model": rng.choices(["m", "n"], k=count),
        "shop": rng.choices(["a", "b"], k=count),
    }
    return {
        name: [rng.choice(ODD_CELLS[name]) if rng.random() < 0.03 else it for it in cells]
        for name, cells in usual.items()
    }


@pytest.mark.parametrize("side", [PREDICTION, LABEL])
@pytest.mark.parametrize("name", TABLES)
def test_rows_by_column_give_the_decoders_records_and_those_kept_never_change(name, side):
    settings, rng = Settings.model_validate(TABLES[name]), random.Random(name)
    quick, plain = RowDecoder(settings, side), Decoder(settings, side)
    rows = ByColumn(columns_of(rng, 1000), 1000)
    kept = quick.decode(rows, 5, 0)
    for _ in range(20):
        quick.decode(ByColumn({k: v[::-1] for k, v in rows.columns.items()}, 1000), 0, 0)
    expected = described(plain.decode_rows(list(rows), 5, 0))
    assert described(kept) == described(quick.decode(rows, 5, 0)) == expected


def test_a_marked_delete_is_no_copy_of_the_row_before(replay):
    content = "event_id,score,label,__deleted\na,.9,1,false\nb,0.1,1,true\nc,0.2,0,false\n"
    assert (replay(content).last["auc"], replay(content).last["pairs_seen"]) == (1, 2)


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_texts_are_an_arrays_cells_wherever_it_starts(kind):
    array = pa.array(["é", None, "a", "", "bc\n", "d"], kind)
    assert texts_in(array[:1]) is texts_in(array[1:]) is None
    texts = texts_in(array[2:5])
    assert (list(texts), texts[-1], texts[::2]) == (["a", "", "bc\n"], "bc\n", ["a", "bc\n"])


def as_csv(columns):
    return "".join(
        ",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)]
    )


def as_parquet(columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def as_json(columns):
    return list(ByColumn(columns, len(columns["event_id"])))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(table, "SAMPLE_LINES", 10)
    monkeypatch.setattr(parquet_table, "CHUNK_ROWS", 100)


@pytest.mark.parametrize("settle", [False, True])
@pytest.mark.parametrize("spell", [as_csv, as_parquet])
def test_repeats_and_corrections_count_alike_from_disk(spell, settle, replay, small_chunks):
    rng = random.Random(0)
    ids = [f"e{rng.randrange(3000)}" for _ in range(5000)]
    predictions = {
        "event_id": ids,
        "score": [rng.random() for _ in ids],
        "model": rng.choices(["a", "b"], k=len(ids)),
    }
    labelled = ["early", *ids[:3000], *rng.sample(ids, 2000)]
    labels = {"event_id": labelled, "label": rng.choices([0, 1], k=len(labelled))}
    tables = {"predictions": {"model": "model"}, "join": {"settle": settle}}
    tables |= {"window": {"size": 500}, "output": {"every": 100}}
    for sides in [predictions, labels], [predictions | {"label": labels["label"][1:]}]:
        expected = replay(*map(as_json, sides), **tables)
        assert min(expected.last["join"][it] for it in ("duplicates", "corrections")) > 100
        actual = replay(*map(spell, sides), **tables, state={"memory_mb": 0.01})
        assert actual.output == expected.output


def test_a_backslash_means_the_same_in_lines_with_no_quote(replay, small_chunks):
    rows = "".join(f"a\\\\{n},{n},x\n" for n in range(1000))
    predictions = 'event_id,score,note\nb,1,"a \\"b, c\\" d"\n' + rows
    labels = [{"event_id": f"a\\{n}", "label": n % 2} for n in range(1000)]
    assert replay(predictions, labels).last["join"]["joined"] == 1000


def test_a_time_is_trimmed_wherever_its_row_is(replay, small_chunks):
    times = ["2026-01-05 10:00:00"] * 1000
    times[1], times[500], times[900] = "", " ", " 25:00 "
    content = as_csv({"score": range(1000), "label": [0, 1] * 500, "t": times})
    result = replay(content, predictions={"time": "t"})
    missing, wrong = result.logged("rows skipped")
    assert (missing["first"], wrong["first"]) == ("line 3, line 502", "line 902")
    assert "is '25:00', not a time" in wrong["reason"]


def two_files(count):
    ids = [f"e{n}" for n in range(count)]
    labels = {"event_id": ids, "label": [n % 2 for n in range(count)]}
    return as_csv({"event_id": ids, "score": range(count)}), as_csv(labels)


def test_labels_in_their_predictions_order_share_their_reads(replay, monkeypatch):
    reads, pread = [], shelf.os.pread
    monkeypatch.setattr(shelf.os, "pread", lambda *it: reads.append(it) or pread(*it))
    last = replay(*two_files(100_000), state={"memory_mb": 1}).last
    assert last["join"]["joined"] == 100_000
    assert 0 < len(reads) < 500


def test_a_full_disk_under_the_join_is_named(replay, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    result = replay(*two_files(2000), state={"memory_mb": 0.01})
    assert result.code == 1
    assert "No space left on device; set TMPDIR" in result.errors
