"""Stored and sent bytes that have a good checksum, but that no worker writes."""

import struct
from dataclasses import replace
from zlib import crc32

import orjson
import pytest

from auc_engine import SlidingAUC, Summary
from tests.engine.reference import filled
from tests.fuzz.stored import pooled, seeds_format_1_entries
from worker.config import Settings
from worker.core.framing import pack, unpack
from worker.core.join.table import Table
from worker.core.pool.pool import Pool
from worker.core.pool.records import ProgressRecord, check_record
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.core.shuffle.batch import Batch, BatchWriter
from worker.core.windows.names import name_in
from worker.errors import WorkerError
from worker.state import format1


def patched(data, at, layout, value):
    changed = bytearray(data)
    struct.pack_into(layout, changed, at, value)
    return bytes(changed)


def test_a_summary_of_counts_cannot_have_a_half_life():
    content = patched(filled([1, 0], [2, 1]).summary().to_bytes()[:-4], 69, "<d", 1.0)
    with pytest.raises(ValueError, match="groups are malformed"):
        Summary.from_bytes(content + crc32(content).to_bytes(4, "little"))


@pytest.mark.parametrize("seen", [-1, 1, 2**63 - 1])
def test_a_saved_window_has_seen_its_pairs(seen):
    state = filled([1, 0], [2, 1]).__reduce__()[2]
    with pytest.raises(ValueError, match="count does not fit"):
        SlidingAUC(1).__setstate__(state | {"pairs_seen": seen})


@pytest.mark.parametrize(
    ("at", "layout", "value"),
    [(40, "<I", 2**32 - 1), (44, "<I", 2**16), (48, "<H", 1041), (50, "B", 6)],
    ids=["place", "route", "ID", "kind"],
)
def test_a_batch_with_a_bad_row_is_refused_when_it_arrives(at, layout, value):
    writer = BatchWriter(LABEL, 0, 1, 0)
    writer.add([Record(LABEL, 0, 0, b"id")])
    header, rows, text = unpack(writer.drain(1)[0][1])
    text += bytes(2**17)
    assert Batch(pack([header, rows, text]), 0).peek(1)[0].event_id == b"id"
    with pytest.raises(ValueError, match="rows are malformed"):
        Batch(pack([header, patched(rows, at, layout, value), text]), 0)


def test_a_stored_route_has_a_value_for_each_segment():
    entries = seeds_format_1_entries()[0]
    assert format1.apply_entries(entries, Table(None))
    with pytest.raises(ValueError, match="entry is malformed"):
        format1.apply_entries(entries.replace(b"\xffshop", b"\xffsh\xffp", 1), Table(None))


def processor_with(settle):
    return Processor(Settings.model_validate({"join": {"settle": settle}}), 0)


def pending(settle, route=b""):
    processor = processor_with(settle)
    processor.take([Record(PREDICTION, 0, 0, b"id", route=route)])
    return processor.join


def test_an_entry_has_a_position_for_each_window_of_its_route():
    entries = pending(False, pack_route("model-a-b", {})).table.changes()
    with pytest.raises(ValueError, match="entry is malformed"):
        processor_with(False).join.table.apply(entries.replace(b"-a-b", b"\xffa\xffb"))


def test_an_entry_has_positions_even_if_it_was_stored_for_settling():
    processor = processor_with(False)
    processor.join.table.apply(pending(True).table.changes())
    processor.take([Record(LABEL, 0, 0, b"id")])
    assert processor.counts()["joined"] == 1


def test_a_row_that_settles_has_a_score_and_a_weight():
    *parts, payload = unpack(pending(True).predictions.changes())
    with pytest.raises(ValueError, match="rows are malformed"):
        processor_with(True).join.predictions.apply(pack([*parts, payload[:15]]))


@pytest.mark.parametrize(
    "fields",
    [
        {"join": {}},
        {"join": []},
        {"time_ms": "1"},
        {"time_ms": 10**15},
        {"newest_label_ms": -(10**15)},
        {"partition": None},
        {"partition": 1},
    ],
)
def test_a_record_that_would_stop_the_pool_is_told_from_sound_ones(fields):
    record = pooled().fed[0][0]
    check_record(record, 0)
    with pytest.raises(ValueError, match="is malformed"):
        check_record(replace(record, **fields), 0)


@pytest.mark.parametrize("key", [b'[["a"],null]', b'["a",["b"]]', b'["a",0]', b'["a", null]'])
def test_a_name_that_would_stop_the_pool_is_refused(key):
    with pytest.raises(ValueError, match="is malformed"):
        name_in(key)


@pytest.mark.parametrize("marker", [ProgressRecord(None), ProgressRecord(1, {("labels", 0): "7"})])
def test_a_marker_that_would_stop_the_pool_is_told_from_a_sound_one(marker):
    check_record(ProgressRecord(), 0)
    with pytest.raises(ValueError, match="is malformed"):
        check_record(marker, 0)


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("stream", b'"now_ms":1', b'"now_ms":1000000'),
        ("stream", b'"joined"', b'"j"'),
        ("partition", b'"joined"', b'"j"'),
        ("window", b"],1735", b"],1000000735"),
        ("window", b'"sequence":', b'"sequence":-'),
        ("alert", b'"since"', b'"s"'),
    ],
)
def test_pooled_state_that_would_stop_the_pool_later_is_named(kind, old, new):
    rig = pooled()
    key = next(
        key for key, it in rig.stored.records.items() if orjson.loads(key)[0] == kind and old in it
    )
    with pytest.raises(WorkerError, match=f'"{kind}".* is damaged'):
        Pool(
            rig.settings,
            2,
            rig.stored.records | {key: rig.stored.records[key].replace(old, new, 1)},
        )


@pytest.mark.parametrize("row", [-1, -9, -16, -24])
def test_an_entry_with_a_row_before_the_first_changes_no_other(row):
    processor = processor_with(False)
    processor.take([Record(PREDICTION, 0, 0, b"id")])
    block, dictionary = unpack(processor.join.table.changes())
    zigzag = -2 * row - 1
    processor.join.table.apply(pack([patched(block, 18, "B", zigzag), dictionary]))
    processor.take([Record(LABEL, 0, 0, b"id"), Record(PREDICTION, 1, 0, b"other")])
    processor.expire_all()
    assert processor.counts()["expired_predictions"] == 2  # the pair's true row was never ended


def test_a_timeline_cannot_resume_before_its_first_row():
    with pytest.raises(ValueError, match="rows are malformed"):
        processor_with(False).join.predictions.resume(-1, 0)
