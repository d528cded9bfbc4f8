"""The join table on disk gives back what it was given, in few bytes, or says that it is damaged."""

import random
import uuid
from math import log

import pytest

from tests.state.journalled import commit, restore, run, settings_with
from worker.core.ids import digest
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.state import runs
from worker.state.errors import DamagedDirectoryError

SETTINGS = settings_with({"max_delay": "7d"}, {"size": 10**6, "max_windows": 30})
START = 10**12


def predictions(count, fields=lambda rng: {}):
    rng = random.Random(0)
    ids = [str(uuid.UUID(int=rng.getrandbits(128))).encode() for _ in range(count)]
    return [
        Record(PREDICTION, 0, START + 12 * n, id, **{"score": rng.random()} | fields(rng))
        for n, id in enumerate(ids)
    ]


def labels_for(records):
    rng = random.Random(1)
    return [
        Record(LABEL, 0, START + 10**7, record.event_id, positive=rng.random() < 0.5)
        for record in rng.sample(records, len(records))
    ]


def spilled(records, directory, at_once):
    journal = []
    state = restore(SETTINGS, journal, directory)
    for start in range(0, len(records), at_once):
        state.processor.take(records[start : start + at_once])
        commit(state, journal)
        state.checkpoint(len(journal))
    return journal


def odd_fields(rng):
    """With more routes than a dictionary holds."""
    segments = {f"s{n}": f"{rng.randrange(10**6):0200}" for n in range(rng.choice([0, 1, 16]))}
    return {
        "score": rng.choice([0.0, -0.0, 0.5, 0.1, 5e-324, -1e308, 3.5e38, 2.0**-149, rng.random()]),
        "weight": rng.choice([1.0, 0.0, 1e-12, 1e12]),
        "route": pack_route(rng.choice(["default", "é" * 100]), segments),
    }


@pytest.mark.parametrize("source", ["first", "second"], ids=["the directory", "the journal"])
def test_every_kind_of_entry_comes_back(tmp_path, source):
    waiting = predictions(1_500, odd_fields)
    journal = spilled(waiting, tmp_path / "first", at_once=300)
    in_memory = Processor(SETTINGS, 0)
    in_memory.take(waiting + labels_for(waiting))
    updates = run(SETTINGS, labels_for(waiting), journal, tmp_path / source, commit_every=500)
    assert updates[-1]["join"]["joined"] > 1_400
    assert updates == in_memory.drain().updates


def test_runs_are_merged_so_that_their_number_grows_as_a_logarithm(tmp_path):
    waiting = predictions(25_000)
    journal = spilled(waiting, tmp_path, at_once=250)
    assert len(list(tmp_path.glob("*.run"))) <= 3 * log(100, 4)
    updates = run(SETTINGS, labels_for(waiting), journal, tmp_path, commit_every=5_000)
    assert updates[-1]["join"]["joined"] == len(waiting)


def test_a_waiting_prediction_takes_few_bytes(tmp_path):
    journal = spilled(predictions(20_000), tmp_path, at_once=10_000)
    assert sum(len(value) for _, value in journal) / 20_000 < 28
    assert sum(path.stat().st_size for path in tmp_path.glob("*.run")) / 20_000 < 33


def test_a_flipped_bit_or_a_short_file_is_noticed(tmp_path):
    waiting, rng = predictions(200), random.Random(0)
    journal = spilled(waiting, tmp_path, at_once=200)
    (path,) = tmp_path.glob("*.run")
    whole = path.read_bytes()
    for at in [0, len(whole) - 1, *rng.sample(range(len(whole)), 6)]:
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(DamagedDirectoryError, match="fails its checksum"):
                take_labels(waiting, journal, tmp_path)


def test_a_run_that_goes_missing_is_noticed(tmp_path):
    waiting = predictions(200)
    state = restore(SETTINGS, spilled(waiting, tmp_path, at_once=200), tmp_path)
    (path,) = tmp_path.glob("*.run")
    path.unlink()
    with pytest.raises(DamagedDirectoryError, match=f"{path.name} is missing"):
        state.processor.take(labels_for(waiting))


def test_what_is_read_ahead_does_not_undo_what_is_joined_meanwhile(tmp_path):
    waiting = predictions(3_000)
    labels = labels_for(waiting)
    corrections = [Record(LABEL, 0, it.time_ms, it.event_id, label=1 - it.label) for it in labels]
    records = [
        it
        for at in range(0, 3_000, 500)
        for side in (labels, corrections)
        for it in side[at : at + 500]
    ]
    state = restore(SETTINGS, spilled(waiting, tmp_path, at_once=1_000), tmp_path)
    for number, record in enumerate(records):
        record.offset = number
    state.processor.take(records)
    counts = state.processor.counts()
    assert (counts["joined"], counts["corrections"]) == (3_000, 3_000)


@pytest.mark.parametrize("spills", [2, 8], ids=["in two runs", "merged"])
def test_two_ids_with_one_hash_are_told_apart(tmp_path, spills):
    ids = [b"35575", b"54496"]
    assert digest(ids[0])[4:8] == digest(ids[1])[4:8]
    ids += [b"other%d" % number for number in range(2, spills)]
    waiting = [Record(PREDICTION, 0, START, id, score=0.5) for id in ids]
    state = restore(SETTINGS, spilled(waiting, tmp_path, at_once=1), tmp_path)
    assert (tmp_path / "2.run").exists() == (spills == 2)
    for label in labels_for(waiting):
        state.processor.take([label])
    assert state.processor.counts()["joined"] == spills


def take_labels(waiting, journal, directory):
    restore(SETTINGS, journal, directory).processor.take(labels_for(waiting))


def test_a_merge_is_spread_over_spills_while_labels_find_their_predictions(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_LEAST_MERGED_A_SPILL", 1)
    monkeypatch.setattr(runs, "_ENTRIES_PER_SLICE", 50)
    waiting, journal, sizes, written = predictions(16_000), [], {}, []
    state = restore(SETTINGS, journal, tmp_path)
    for start in range(0, len(waiting), 200):
        labels = labels_for(waiting[start // 10 : start // 10 + 20])
        state.processor.take(waiting[start : start + 200] + labels)
        commit(state, journal)
        state.checkpoint(len(journal))
        before, sizes = sizes, {path: path.stat().st_size for path in tmp_path.glob("*.run")}
        written.append(sum(size - before.get(path, 0) for path, size in sizes.items()))
    assert max(sizes.values()) > 14 * written[0]
    assert max(written) < 7 * written[0]
    state.processor.take(labels_for(waiting))
    counts = state.processor.counts()
    assert counts["joined"] == len(waiting)
    assert counts["duplicates"] + counts["corrections"] == len(waiting) // 10


@pytest.mark.parametrize(("share", "files"), [(1, runs._MERGED_AT_ONCE), (10**6, 1)])
def test_a_stop_works_only_on_a_merge_that_it_can_finish(tmp_path, monkeypatch, share, files):
    monkeypatch.setattr(runs, "_LEAST_MERGED_A_SPILL", share)
    monkeypatch.setattr(runs, "_ENTRIES_PER_SLICE", 50)
    waiting = predictions(100 + 200 * runs._MERGED_AT_ONCE)
    journal = spilled(waiting[:-300], tmp_path, 200)
    state = restore(SETTINGS, journal, tmp_path)
    state.processor.take(waiting[-300:])
    commit(state, journal)
    state.checkpoint(len(journal), is_last=True)
    assert len(list(tmp_path.glob("*.run"))) == files
    updates = run(SETTINGS, labels_for(waiting), journal, tmp_path, commit_every=5_000)
    assert updates[-1]["join"]["joined"] == len(waiting)


@pytest.mark.parametrize("is_last", [False, True], ids=["killed", "stopped"])
def test_runs_stay_few_though_restarts_cut_every_merge_short(tmp_path, monkeypatch, is_last):
    monkeypatch.setattr(runs, "_LEAST_MERGED_A_SPILL", 1)
    monkeypatch.setattr(runs, "_ENTRIES_PER_SLICE", 50)
    waiting, journal = predictions(6_000), []
    for start in range(0, len(waiting), 200):
        state = restore(SETTINGS, journal, tmp_path)
        state.processor.take(waiting[start : start + 200])
        commit(state, journal)
        state.checkpoint(len(journal), is_last)
    assert len(list(tmp_path.glob("*.run"))) < 15
    updates = run(SETTINGS, labels_for(waiting), journal, tmp_path, commit_every=5_000)
    assert updates[-1]["join"]["joined"] == len(waiting)


def test_a_merge_is_given_up_when_its_runs_expire(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_LEAST_MERGED_A_SPILL", 1)
    monkeypatch.setattr(runs, "_ENTRIES_PER_SLICE", 50)
    state, journal = restore(SETTINGS, [], tmp_path), []
    much_later = [Record(side, 0, 2 * START, b"later") for side in (PREDICTION, LABEL)]
    waiting, files = predictions(750), []
    for records in waiting[:150], waiting[150:350], waiting[350:550], waiting[550:], much_later:
        state.processor.take(records)
        commit(state, journal)
        state.checkpoint(len(journal))
        files.append(len(list(tmp_path.glob("*.run"))))
    assert files == [1, 2, 3, 5, 1]
