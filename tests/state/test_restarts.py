"""However a processor is stopped and restored, it publishes what one that never stopped does."""

import random
import shutil
from itertools import count

import pytest

from tests.state.journalled import commit, compact, restore, run, settings_with, stream
from worker.core.framing import DamagedStateError
from worker.core.processor import Processor
from worker.errors import UsageError
from worker.state import journal as journal_format
from worker.state import tail

CASES = {
    "plain": {},
    "settle": {"join": {"on_timeout": "negative"}},
    "duration": {"window": {"size": None, "duration": "90s"}},
}


def unbroken(settings, records):
    processor = Processor(settings, 0)
    processor.take(records)
    return processor.drain().updates


def assert_same(updates, expected):
    assert len(updates) == len(expected) > 20
    for update, wanted in zip(updates, expected, strict=True):
        for key, value in wanted.items():
            rounded = key in ("auc", "bounds", "confidence_interval") and value is not None
            assert update[key] == (pytest.approx(value, abs=1e-12) if rounded else value)


@pytest.mark.parametrize("most_records", [150, 12], ids=["mixed commits", "thin commits"])
@pytest.mark.parametrize("case", CASES)
def test_crashes_compaction_and_lost_directories_change_no_update(
    tmp_path, monkeypatch, case, most_records
):
    monkeypatch.setattr(tail, "_MOST_COMMITS", 7)
    monkeypatch.setattr(journal_format, "CHUNK_BYTES", 3_000)  # so that changes span segments
    settings, records, rng = (
        settings_with(**CASES[case]),
        stream(500 + 7 * most_records),
        random.Random(case),
    )
    journal, updates = [], []
    state = restore(settings, journal, tmp_path / "a")
    while (taken := state.processor.join.taken) < len(records):
        state.processor.take(records[taken : taken + rng.randint(1, most_records)])
        aborted = rng.random() < 0.1
        if not aborted:
            updates += commit(state, journal)
            if rng.random() < 0.4:
                state.checkpoint(len(journal))
        if aborted or rng.random() < 0.15:
            compact(journal, rng)
            directory = tmp_path / rng.choice("aab")
            try:
                state = restore(settings, journal, directory)
            except DamagedStateError:  # it has missed a tombstone, as a stale directory can
                shutil.rmtree(directory)
                state = restore(settings, journal, directory)
    assert_same(updates, unbroken(settings, records))


def test_the_journal_and_the_directory_level_off(tmp_path, monkeypatch):
    monkeypatch.setattr(tail, "_MOST_COMMITS", 8)  # so that it fills in each third
    settings, records, journal = settings_with(), stream(6_000), []
    del records[-600:]  # where the predictions have ended, and so no label expires
    state = restore(settings, journal, tmp_path)
    live_bytes, table_bytes = [], []
    for start in range(0, len(records), 200):
        state.processor.take(records[start : start + 200])
        commit(state, journal)
        state.checkpoint(len(journal))
        compact(journal)
        live_bytes.append(sum(len(value) for _, value in filter(None, journal)))
        table_bytes.append(sum(path.stat().st_size for path in tmp_path.glob("*.run")))
    for sizes in (live_bytes, table_bytes):
        third = len(sizes) // 3
        assert max(sizes[-third:]) < 1.3 * max(sizes[:third])


def test_a_commit_costs_what_changed_however_much_is_remembered(tmp_path):
    settings = settings_with(join={"max_delay": "30d"}, window={"size": 10_000})
    records, journal = stream(5_000), []
    run(settings, records[:-10], journal, tmp_path, commit_every=1_000)
    before = len(journal)
    run(settings, records[-10:], journal, tmp_path)
    assert 0 < sum(len(value or b"") for _, value in journal[before:]) < 10_000


@pytest.mark.parametrize("window", [{"size": 20}, {"size": 200}, {"epsilon": 0.01}])
def test_another_window_takes_over_the_pairs_that_were_held(tmp_path, window):
    records, journal, directories = stream(480), [], (tmp_path / str(n) for n in count())
    run(settings_with(), records, journal, next(directories))
    old = restore(settings_with(), journal, next(directories))
    new = restore(settings_with(window=window), journal, next(directories))
    smaller = Processor(settings_with(window={"size": min(50, window.get("size", 50))}), 0)
    smaller.take(records)
    assert new.processor.counts() == old.processor.counts()
    for name, engine in new.processor.windows().items():
        assert len(engine) == len(smaller.windows()[name])
        assert engine.auc == pytest.approx(smaller.windows()[name].auc, abs=0.005)


def test_a_longer_max_delay_brings_nothing_back_and_a_shorter_one_expires_at_once(tmp_path):
    records, journal, pending = stream(600), [], {}
    run(settings_with(), records[:700], journal, tmp_path / "first")
    for max_delay in ("20s", "200s", "7d"):
        state = restore(settings_with({"max_delay": max_delay}), journal, tmp_path / max_delay)
        before = state.processor.counts()
        state.processor.take(records[700:701])
        pending[max_delay] = state.processor.counts()["pending_predictions"]
    assert pending["20s"] < pending["200s"] <= pending["7d"] <= before["pending_predictions"] + 1


def test_settling_cannot_be_turned_on_over_old_state(tmp_path):
    journal = []
    run(settings_with(), stream(50), journal, tmp_path)
    with pytest.raises(UsageError, match=r"join\.settle was false .* counted twice"):
        restore(settings_with({"settle": True}), journal, tmp_path)
