"""Fuzz targets for the formats that workers store and send each other.

Checksums are made anew after the fuzzer has changed a body, so that it gets past them.
"""

import json
import math
import pickle
import struct
from copy import copy
from dataclasses import replace
from functools import cache
from io import BytesIO
from pathlib import Path
from zlib import crc32

from xxhash import xxh3_64_intdigest

from auc_engine import SlidingAUC, Summary
from tests.engine.reference import filled, stream
from tests.fuzz.texts import scratch
from tests.pool.rig import Rig
from tests.state import journalled
from tests.state.test_stored_formats import stored_journal
from worker.core.framing import DamagedStateError, frame, pack, unframe, unpack
from worker.core.ids import digest
from worker.core.join.generation import Generation
from worker.core.join.table import Table
from worker.core.pool.records import Holdings, ProgressRecord, Readings, read_record, write_record
from worker.core.processor import Processor
from worker.core.record import (
    IGNORED,
    LABEL,
    MAX_ID_BYTES,
    NO_TIME,
    PREDICTION,
    TRIMMED,
    UNSAMPLED,
    Record,
)
from worker.core.shuffle.batch import Batch, BatchWriter
from worker.core.windows.names import WindowName
from worker.errors import WorkerError
from worker.state import format1
from worker.state.journal import TABLE
from worker.state.restore import Restore
from worker.state.run import HASHES, Run, RunWriter
from worker.state.runs import Runs
from worker.state.store import Store

WINDOWS = [{}, {"epsilon": 0.5}, {"half_life": 3}, {"duration": 9, "epsilon": 0.2, "flipped": True}]


def windows():
    labels, scores = stream("tied", 12)
    weights = [None, None, abs(scores) + 1, None]
    return [
        filled(labels, scores, each, range(12), **settings)
        for each, settings in zip(weights, WINDOWS, strict=True)
    ]


def check_unpack(data):
    try:
        parts = unpack(data)
    except ValueError:
        return False
    assert pack(parts) == data
    return True


def seeds_unpack():
    return [pack([]), pack([b"", b"abc", b"d"])]


def check_summary(data):
    """What is accepted gives numbers that are possible, alone and in a merge."""
    whole = data + crc32(data).to_bytes(4, "little")
    try:
        summary = Summary.from_bytes(whole)
    except ValueError:
        return False
    assert summary.to_bytes() == whole
    for each in summary, Summary.merge([summary, summary]):
        assert each.auc is None or 0 <= each.bounds[0] <= each.auc <= each.bounds[1] <= 1
        assert each.variance is None or 0 <= each.variance < math.inf
        assert 0 <= each.effective_positives <= 1.02 * each.positives
        low, high = each.confidence_interval() or (0, 1)
        assert 0 <= low <= high <= 1
    return True


def seeds_summary():
    summaries = [window.summary(0.5) for window in windows()]
    return [summary.to_bytes()[:-4] for summary in [*summaries, Summary.merge(summaries[1:3])]]


def check_pickle(data):
    """A window's state, as JSON and then its columns. One that is accepted can go on."""
    fields, _, columns = data.partition(b"\n")
    window = SlidingAUC(1)
    try:
        window.__setstate__(json.loads(fields) | {"columns": columns})
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return False
    assert window.pairs_seen >= len(window)
    again = pickle.loads(pickle.dumps(window))
    assert (len(again), again.positives) == (len(window), window.positives)
    for step in range(20):
        window.update(step % 2, step % 3, time=max(window.__reduce__()[2]["clock"], step))
        assert window.auc is None or 0 <= window.auc <= 1
    assert Summary.from_bytes(window.summary().to_bytes()).positives == window.positives
    return True


def seeds_pickle():
    states = [window.__reduce__()[2] for window in windows()]
    return [json.dumps(s | {"columns": None}).encode() + b"\n" + s["columns"] for s in states]


def check_batch(data):
    """Its records are such as a decoder makes, which is all that the join can take."""
    try:
        batch = Batch(data, 0)
        count = len(batch)
        records = batch.peek(1)
        batch.skip(1)
        records += batch.peek(count)
        batch.skip(count)
    except ValueError:
        return False
    assert (len(records), len(batch)) == (count, 0)
    for record in records:
        assert 0 <= record.kind <= TRIMMED
        assert len(record.event_id) <= MAX_ID_BYTES
        assert len(record.route) < 2**16
    return True


def seeds_batch():
    writer = BatchWriter(PREDICTION, 0, 1, 0)
    writer.add([*journalled.stream(2), Record(IGNORED, 5), Record(LABEL, 6, 7, b"id")])
    writer.add([Record(UNSAMPLED, 7), Record(UNSAMPLED, 8)])
    return [batch for _, batch in writer.drain(9)]


def replaced(records, data):
    """The records, of which the first byte picks one to be `key, a newline, value`."""
    key, _, value = data[1:].partition(b"\n")
    at = (data or b"\0")[0] % len(records)
    return [*records[:at], (key, value), *records[at + 1 :]]


def replacements(records):
    return [bytes([at]) + key + b"\n" + value for at, (key, value) in enumerate(records)]


@cache
def journal(settle):
    """Settings, bodies by key, the records that follow, and a store that stays empty."""
    settings = journalled.settings_with({"settle": settle, "max_delay": "100s"}, {"size": 5})
    records, written = journalled.stream(30), []
    directory = Path(scratch().name, f"journal-{settle}")
    journalled.run(settings, records[:-20], written, directory / "writer", commit_every=15)
    journalled.compact(written)
    store = Store(directory / "reader", "test")
    store.open()
    bodies = [(key, unframe(value)) for key, value in filter(None, written)]
    return settings, bodies, records[-20:], store


def check_journal(data):
    """A restore is refused as damage, or gives a processor that stays within its memory."""
    settings, bodies, following, store = journal(data[:1] == b"s")
    try:
        restore = Restore(settings, 0, store, spill_bytes=2**40)
        for key, body in replaced(bodies, data[1:]):
            restore.apply(key, frame(body))
        state = restore.finish()
    except (DamagedStateError, WorkerError):
        return False
    try:
        state.processor.take(following)
        state.processor.expire_all()
        state.processor.publish_changed()
        state.changes(state.resume_from, {})
    except (ValueError, TypeError, LookupError, OverflowError):
        return False  # only a checksum can tell that a score or a time is not the one written
    return True


def seeds_journal():
    kinds = {b"p": journal(False), b"s": journal(True)}
    return [kind + seed for kind, each in kinds.items() for seed in replacements(each[1])]


def check_format_1_entries(data):
    """Those that are accepted can be written as a run, and read again."""
    table = Table(None)
    try:
        format1.apply_entries(data, table)
    except ValueError:
        return False
    runs, fetched = Runs(Path(scratch().name)), Generation()
    runs.add(table.spill(), [0, 0], [NO_TIME, NO_TIME])
    for info in runs.save():
        run = Run(Path(scratch().name, f"{info['number']}.run"), info["footer_start"])
        run.fetch_range(0, HASHES, fetched)
        assert len(fetched) == info["entries"]
    return True


def seeds_format_1_entries():
    journals = (stored_journal(1, case) for case in ("plain", "settle"))
    chunks = [next(value for key, value in each if key.startswith(TABLE)) for each in journals]
    return [unpack(unframe(chunk)[1:])[1] for chunk in chunks]


def check_block(data):
    """A run of one block, whose checksums are good."""
    block, _, dictionary = data.partition(b"\n\n\n")
    index = struct.pack("<II", len(block), xxh3_64_intdigest(block) % 2**32)
    path = Path(scratch().name, "block")
    path.write_bytes(block + frame(pack([index, b"\xff" * 8, dictionary])))
    try:
        run = Run(path, len(block))
        run.fetch(digest(b"0-3") + b"\xff" * 16, Generation())
        run.fetch_range(0, HASHES, Generation())
    except DamagedStateError:
        return False
    return True


def seeds_block():
    processor = Processor(journalled.settings_with(), 0)
    processor.take(journalled.stream(8))
    writer = RunWriter(file := BytesIO(), 8)
    writer.add(processor.join.table.spill(), NO_TIME, NO_TIME)
    end, written = writer.finish(), file.getvalue()
    return [written[:end] + b"\n\n\n" + unpack(unframe(written[end:]))[2]]


@cache
def pooled():
    """A pool with a small window of each kind, users, and an incident that is yet to be told."""
    alerts = {"below": 0.9, "min_per_class": 10}
    alerts |= dict.fromkeys(["drop", "sudden_drop", "forecast_drop", "score_shift"], 0.1)
    output = {"every": 20, "average_precision": True}
    rig = Rig(
        predictions={"model": "model", "user": "user", "segments": {"os": "os"}},
        comparisons={"rollout": {"champion": "default", "challenger": "new"}},
        window={"size": 60},
        output=output,
        forecast={"size": 40},
        alerts=alerts,
        notify={"urls": ["http://127.0.0.1:1/"]},
    )
    for _ in range(8):
        rig.pairs(50, 0.4, weights=(1, 2), segment={"os": "a"})
    rig.pairs(20, 0.4, model="new")
    rig.take([Record(LABEL, 0, rig.now, b"39%d" % n, positive=True) for n in range(10)])
    assert rig.pool.open_alerts()
    return rig


def restarted(**saved):
    stored = copy(pooled().stored)
    vars(stored).update(saved)
    stored.restart(pooled().settings)
    return stored


def carry_on(stored):
    stage = stored.stage
    stage.take(pooled().fed[-2])
    stage.publish_changed()
    for update in stage.pool.drain().updates + stage.pool.latest_updates():
        assert update["auc"] is None or 0 <= update["auc"] <= 1
    stage.pool.open_alerts()
    stored.commit()
    stored.restart(pooled().settings)


def check_pool_state(data):
    """It is refused by name, or the pool can go on from it."""
    try:
        stored = restarted(records=dict(replaced(sorted(pooled().stored.records.items()), data)))
    except WorkerError:
        return False
    carry_on(stored)
    return True


def seeds_pool_state():
    return replacements(sorted(pooled().stored.records.items()))


def shard_bodies():
    return [(key, unframe(value)) for key, value in sorted(pooled().stored.journal.items())]


def check_shard(data):
    """Its journal records are refused as a restore would, or it stays within its memory."""
    try:
        stored = restarted(journal={k: frame(body) for k, body in replaced(shard_bodies(), data)})
    except (DamagedStateError, ValueError, TypeError, LookupError, OverflowError):
        return False
    try:
        carry_on(stored)
    except (DamagedStateError, WorkerError, ValueError, OverflowError):
        return False  # only a checksum can tell that a count or a time is not the one written
    return True


def seeds_shard():
    return replacements(shard_bodies())


def check_summaries_topic(data):
    """A record is skipped as foreign, or the pool can take it and go on."""
    key, *parts = data.split(b"\n\n\n")
    stored = restarted()
    try:
        body = pack(parts) if key in (b"report", b"holdings") else b"".join(parts)
        stored.stage.add(0, 0, read_record(key, frame(body)))
    except (DamagedStateError, ValueError, TypeError):
        return False
    stored.stage.release(lambda _, marker: marker.offsets.get(("labels", 0), 0) >= 0)
    carry_on(stored)
    return True


def seeds_summaries_topic():
    rig, seeds = pooled(), []
    window = rig.stored.stage.shard.by_name[WindowName("default")]
    report = rig.fed[0][0]
    for record in [
        ProgressRecord(5, {("labels", 0): 7}, {("labels", 1): 7}),
        Readings([window.read(rig.now)._replace(is_update=True, event="pairs")]),
        Holdings(0, report.time_ms, True, True, report.edits),
        report,
        replace(rig.fed[-1][0], retired=[window.name]),
    ]:
        key, value = write_record(record)
        is_packed = key in (b"report", b"holdings")
        parts = unpack(unframe(value)) if is_packed else [unframe(value)]
        seeds.append(b"\n\n\n".join([key, *parts]))
    return seeds
