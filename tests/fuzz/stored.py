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
from pathlib import Path
from unittest import mock
from zlib import crc32

from xxhash import xxh3_64_intdigest

from auc_engine import SlidingAUC, Summary
from benchmarks.alerts.classes import ads
from tests.engine.reference import filled, stream
from tests.fuzz.texts import scratch
from tests.pool.rig import Rig
from tests.state import journalled
from tests.state.test_stored_formats import stored_journal
from worker.config import Settings
from worker.config.inputs import MAX_CLASSES
from worker.core.framing import DamagedStateError, frame, pack, unframe, unpack
from worker.core.ids import digest
from worker.core.join.generation import Generation
from worker.core.join.table import Table
from worker.core.pool.records import Holdings, ProgressRecord, Readings, read_record, write_record
from worker.core.processor import Processor
from worker.core.record import (
    FIRST_CLASS,
    IGNORED,
    LABEL,
    MAX_ID_BYTES,
    NO_TIME,
    PREDICTION,
    TRIMMED,
    UNSAMPLED,
    Record,
    pack_route,
)
from worker.core.shuffle.batch import Batch, BatchWriter
from worker.core.windows.names import WindowName
from worker.errors import WorkerError
from worker.state import format1, tail
from worker.state.journal import HEAD, TABLE, TAIL
from worker.state.restore import Restore
from worker.state.run import HASHES, Run, RunLookup
from worker.state.run_writer import RunWriter, Slice
from worker.state.runs import Runs
from worker.state.store import Store

WINDOWS = [{}, {"epsilon": 0.5}, {"half_life": 3}, {"duration": 9, "epsilon": 0.2, "flipped": True}]


CLASSES = {"classes": ["a", "b", "c"]}
COMPARED = {"rollout": {"champion": "default", "challenger": "new"}}
JOURNALS = {b"p": (False, False), b"s": (True, False), b"c": (False, True), b"C": (True, True)}


def windows():
    labels, scores = stream("tied", 12)
    weights = [None, None, abs(scores) + 1, None]
    return [
        filled(labels, scores, each, range(12), **settings)
        for each, settings in zip(weights, WINDOWS, strict=True)
    ]


def with_classes(records):
    """The same events, with three classes, two models, users, and scores of both lengths."""
    changed = []
    for number, it in enumerate(records):
        head = it.kind, 0, it.time_ms, it.event_id
        if it.kind == LABEL:
            changed.append(Record(*head, label=FIRST_CLASS + number % 3))
            continue
        for model, score in ("default", it.score), ("new", number % 8 / 8):
            scores = score, (1 - score) / 4, (1 - score) * 3 / 4
            fields = {"score": max(scores), "scores": struct.pack("<3d", *scores)}
            fields |= {"route": pack_route(model, {"os": "a"}), "user": number % 40}
            changed.append(Record(*head, weight=it.weight, **fields))
    return changed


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
    """A window's state, as JSON, its columns and its users. One that is accepted can go on."""
    fields, _, rest = data.partition(b"\n")
    columns, _, users = rest.partition(b"\nusers\n")
    window = SlidingAUC(1)
    try:
        window.__setstate__(json.loads(fields) | {"columns": columns, "users": users})
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return False
    assert window.pairs_seen >= len(window)
    again = pickle.loads(pickle.dumps(window))
    assert (len(again), again.positives) == (len(window), window.positives)
    for step in range(20):
        time = max(window.__reduce__()[2]["clock"], step)
        window.update(step % 2, step % 3 / 2, time=time, user=step % 3 if users else None)
        for share in window.auc, window.user_auc, window.brier, window.ks, window.h_measure:
            assert share is None or 0 <= share <= 1
    assert Summary.from_bytes(window.summary().to_bytes()).positives == window.positives
    return True


def seeds_pickle():
    seeds = []
    for has_users in False, True:
        for window in windows():
            if has_users:
                window.update_many([0, 1, 1], [0.2, 0.7, 0.7], None, [12] * 3, ["ann", "ann", 7])
            state = window.__reduce__()[2]
            rest = state.pop("columns") + b"\nusers\n" + state.pop("users", b"")
            seeds.append(json.dumps(state).encode() + b"\n" + rest)
    return seeds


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
        assert record.label < FIRST_CLASS + MAX_CLASSES
        assert record.scores is None or 2 * 8 <= len(record.scores) <= MAX_CLASSES * 8
    return True


def seeds_batch():
    writer = BatchWriter(PREDICTION, 0, 1, 0)
    writer.add([*journalled.stream(2), Record(IGNORED, 5), Record(LABEL, 6, 7, b"id")])
    writer.add([Record(UNSAMPLED, 7), Record(UNSAMPLED, 8)])
    of_classes = BatchWriter(PREDICTION, 0, 1, 0)
    of_classes.add(with_classes(journalled.stream(4)))
    return [batch for _, batch in writer.drain(9) + of_classes.drain(9)]


def replaced(records, data):
    """The records, of which the first byte picks one to be `key, a newline, value`."""
    key, _, value = data[1:].partition(b"\n")
    at = (data or b"\0")[0] % len(records)
    return [*records[:at], (key, value), *records[at + 1 :]]


def replacements(records):
    return [bytes([at]) + key + b"\n" + value for at, (key, value) in enumerate(records)]


@cache
def journal(settle, has_classes, tail_commits=0):
    """Settings, bodies by key, the records that follow, and a store that stays empty."""
    settings = journalled.settings_with({"settle": settle, "max_delay": "100s"}, {"size": 5})
    records, written = journalled.stream(30), []
    if has_classes:
        tables = {"predictions": {"model": "model"} | CLASSES, "output": {"every": 25}}
        settings = Settings.model_validate(dict(settings) | tables | {"comparisons": COMPARED})
        records = with_classes(records)
    directory = Path(scratch().name, f"journal-{settle}-{has_classes}-{tail_commits}")
    with mock.patch.object(tail, "_MOST_COMMITS", tail_commits):
        journalled.run(settings, records[:-20], written, directory / "writer", commit_every=15)
    journalled.compact(written)
    store = Store(directory / "reader", "test")
    store.open()
    bodies = [(key, unframe(value)) for key, value in filter(None, written)]
    return settings, bodies, records[-20:], store


def check_journal(data):
    """A restore is refused as damage, or gives a processor that stays within its memory."""
    settings, bodies, following, store = journal(*JOURNALS.get(data[:1], JOURNALS[b"p"]))
    return restores(settings, replaced(bodies, data[1:]), following, store)


def restores(settings, bodies, following, store):
    try:
        restore = Restore(settings, 0, store, spill_bytes=2**40)
        for key, body in bodies:
            restore.apply(key, frame(body))
        state = restore.finish()
    except (DamagedStateError, WorkerError):
        return False
    try:
        state.processor.take(following)
        state.processor.expire_all()
        state.processor.publish_changed()
        with mock.patch.object(tail, "_MOST_COMMITS", 0):  # so that it merges what it has read
            state.changes(state.resume_from, {})
    except (ValueError, TypeError, LookupError, OverflowError):
        return False  # only a checksum can tell that a score or a time is not the one written
    return True


def seeds_journal():
    return [kind + seed for kind, it in JOURNALS.items() for seed in replacements(journal(*it)[1])]


def check_tail(data):
    """As `check_journal`, with one entry of the tail replaced before that is compressed."""
    kind = JOURNALS.get(data[:1], JOURNALS[b"p"])
    settings, bodies, following, store = journal(*kind, 100)
    writer = tail.Tail()
    for key, body in replaced(tail_entries(*kind), data[1:]):
        writer.put(key, body)
    written = [(key, unframe(value)) for key, value in writer.changes()]
    head = json.dumps(json.loads(bodies[-1][1]) | {"tail": len(written)}).encode()
    others = [it for it in bodies[:-1] if not it[0].startswith(TAIL)]
    return restores(settings, [*others, *written, (HEAD, head)], following, store)


@cache
def tail_entries(settle, has_classes):
    records = {key: frame(body) for key, body in journal(settle, has_classes, 100)[1]}
    stored = set(records)
    in_tail = tail.Tail().restore(records, json.loads(unframe(records[HEAD]))["tail"])
    entries = [(key, change) for key, changes in in_tail.items() for change in changes]
    return entries + [(key, unframe(value)) for key, value in records.items() if key not in stored]


def seeds_tail():
    return [
        kind + seed for kind, it in JOURNALS.items() for seed in replacements(tail_entries(*it))
    ]


def check_format_1_entries(data):
    """Those that are accepted can be written as a run, and read again."""
    table = Table(None)
    try:
        format1.apply_entries(data, table)
    except ValueError:
        return False
    runs, fetched = Runs(Path(scratch().name)), Slice()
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
    path.write_bytes(block + frame(pack([index, b"\xff" * 16, dictionary])))
    try:
        run = Run(path, len(block))
        RunLookup(path.parent, [run], digest(b"0-3") + b"\xff" * 16)(Generation())
        run.fetch_range(0, HASHES, Slice())
    except DamagedStateError:
        return False
    return True


def seeds_block():
    records = journalled.stream(8)
    return [
        block_of(journal(False, False)[0], records),
        block_of(journal(False, True)[0], with_classes(records)),
    ]


def block_of(settings, records):
    processor = Processor(settings, 0)
    processor.take(records)
    writer = RunWriter(8)
    writer.add(Slice(processor.join.table.spill()), NO_TIME, NO_TIME)
    block, footer = writer.finish()
    return block + b"\n\n\n" + unpack(unframe(footer))[2]


@cache
def pooled(has_classes=False):
    """A pool with a small window of each kind, users, and an incident that is yet to be told."""
    alerts = {"below": 0.9, "min_per_class": 10, "ranges": {"log_loss": [0, 0.1]}}
    alerts |= dict.fromkeys(["drop", "sudden_drop", "forecast_drop", "score_shift"], 0.1)
    output = {"every": 20, "average_precision": True, "metrics": ["ks", "user_auc"]}
    predictions = {"model": "model", "user": "user", "segments": {"os": "os"}}
    rig = Rig(
        predictions=predictions | (CLASSES if has_classes else {}),
        comparisons=COMPARED,
        window={"size": 60} | ({"half_life": "100s"} if has_classes else {}),
        output=output,
        forecast={"size": 40},
        alerts=alerts,
        notify={"urls": ["http://127.0.0.1:1/"]},
    )
    if has_classes:
        for start in range(0, 400, 50):
            events = ads(rig.rng, 50, start, rate=0.3)
            rig.take(with_classes(events.records(start)))
        rig.now = int(events.times[-1])
    else:
        for _ in range(8):
            rig.pairs(50, 0.4, weights=(1, 2), segment={"os": "a"})
        rig.pairs(20, 0.4, model="new")
    label = FIRST_CLASS if has_classes else 1
    rig.take([Record(LABEL, 0, rig.now, b"39%d" % n, label=label) for n in range(10)])
    assert rig.pool.open_alerts()
    return rig


def pool_for(data):
    """The first byte picks one."""
    return pooled(True) if data[:1] == b"c" else pooled(), data[1:]


def for_both_pools(seeds_of):
    return [kind + seed for kind in (b"p", b"c") for seed in seeds_of(pool_for(kind)[0])]


def restarted(rig, **saved):
    stored = copy(rig.stored)
    vars(stored).update(saved)
    stored.restart(rig.settings)
    return stored


def carry_on(rig, stored):
    stage = stored.stage
    stage.take(rig.fed[-2])
    stage.publish_changed()
    for update in stage.pool.drain().updates + stage.pool.latest_updates():
        assert update["auc"] is None or 0 <= update["auc"] <= 1
    stage.pool.open_alerts()
    stored.commit()
    stored.restart(rig.settings)


def check_pool_state(data):
    """It is refused by name, or the pool can go on from it."""
    rig, data = pool_for(data)
    try:
        stored = restarted(rig, records=dict(replaced(sorted(rig.stored.records.items()), data)))
    except WorkerError:
        return False
    carry_on(rig, stored)
    return True


def seeds_pool_state():
    return for_both_pools(lambda rig: replacements(sorted(rig.stored.records.items())))


def shard_bodies(rig):
    return [(key, unframe(value)) for key, value in sorted(rig.stored.journal.items())]


def check_shard(data):
    """Its journal records are refused as a restore would, or it stays within its memory."""
    rig, data = pool_for(data)
    try:
        journal = {key: frame(body) for key, body in replaced(shard_bodies(rig), data)}
        stored = restarted(rig, journal=journal)
    except (DamagedStateError, ValueError, TypeError, LookupError, OverflowError):
        return False
    try:
        carry_on(rig, stored)
    except (DamagedStateError, WorkerError, ValueError, OverflowError):
        return False  # only a checksum can tell that a count or a time is not the one written
    return True


def seeds_shard():
    return for_both_pools(lambda rig: replacements(shard_bodies(rig)))


def check_summaries_topic(data):
    """A record is skipped as foreign, or the pool can take it and go on."""
    rig, data = pool_for(data)
    key, *parts = data.split(b"\n\n\n")
    stored = restarted(rig)
    try:
        body = pack(parts) if key in (b"report", b"holdings") else b"".join(parts)
        stored.stage.add(0, 0, read_record(key, frame(body)))
    except (DamagedStateError, ValueError, TypeError):
        return False
    stored.stage.release(lambda _, marker: marker.offsets.get(("labels", 0), 0) >= 0)
    carry_on(rig, stored)
    return True


def seeds_summaries_topic():
    return for_both_pools(summaries_of)


def summaries_of(rig):
    window, seeds = restarted(rig).stage.shard.by_name[WindowName("default")], []
    report = rig.fed[0][0]
    for record in [
        ProgressRecord(5, {("labels", 0): 7}, {("labels", 1): 7}),
        Readings([window.look(is_update=True)]),
        Holdings(0, report.time_ms, True, True, report.edits),
        report,
        replace(rig.fed[-1][0], retired=[window.name]),
    ]:
        key, value = write_record(record)
        is_packed = key in (b"report", b"holdings")
        parts = unpack(unframe(value)) if is_packed else [unframe(value)]
        seeds.append(b"\n\n\n".join([key, *parts]))
    return seeds
