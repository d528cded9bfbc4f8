"""What has expired or retired leaves the disk, though only a trickle of records follows it."""

import random
import threading
from contextlib import closing
from itertools import pairwise

import pytest

from tests.state.journalled import commit, restore, settings_with
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.state import store
from worker.state.directory import StateDirectory

PERIOD_MS = 200_000  # max_delay
BUSY, QUIET = 120_000, 10


class Partition:
    def __init__(self, settings, directory):
        self.settings, self.directory = settings, directory
        self.journal, self.periods, self.rng = [], 0, random.Random(0)

    def take_period(self, events, model="steady"):
        """A run of its own, with a label for every other prediction. Returns the bytes on disk."""
        state, records = restore(self.settings, self.journal, self.directory), []
        route = pack_route(model, {})
        for event in range(events):
            time_ms = 10**12 + self.periods * PERIOD_MS + event * PERIOD_MS // events
            id, score = b"%d-%d" % (self.periods, event), self.rng.random()
            records.append(Record(PREDICTION, 0, time_ms, id, score=score, route=route))
            if event % 2:
                records.append(Record(LABEL, 0, time_ms, id, positive=score > 0.5))
        state.processor.take(records)
        commit(state, self.journal)
        state.checkpoint(len(self.journal))
        self.periods += 1
        return sum(path.stat().st_size for path in self.directory.iterdir())


@pytest.mark.parametrize("settle", [False, True])
def test_expired_predictions_leave_the_disk(tmp_path, settle):
    partition = Partition(settings_with({"settle": settle}), tmp_path)
    busy = partition.take_period(BUSY)
    *_, quiet = (partition.take_period(QUIET) for _ in range(3))
    assert quiet < busy / 40


def test_a_retired_window_leaves_the_disk_after_its_predictions_have(tmp_path):
    partition = Partition(settings_with(window={"size": 10**6, "retire_after": "1000s"}), tmp_path)
    for _ in range(2):
        partition.take_period(2 * BUSY, model="withdrawn")
    sizes = [partition.take_period(QUIET) for _ in range(7)]
    assert sizes[-1] < sizes[2] / 10


def test_giving_disk_back_rewrites_little_of_what_stays(tmp_path):
    partition = Partition(settings_with({"settle": True, "max_delay": "1000s"}), tmp_path)
    for events in BUSY // 10, *[BUSY // 4] * 4, QUIET:
        partition.take_period(events)
    before = (tmp_path / "state.db").read_bytes()
    partition.take_period(QUIET)
    after = (tmp_path / "state.db").read_bytes()
    pages = range(0, len(after), 4096)
    rewritten = 4096 * sum(before[at : at + 4096] != after[at : at + 4096] for at in pages)
    assert rewritten < 1.5 * (len(before) - len(after)) < len(after) / 2


@pytest.mark.parametrize("restarts", [False, True])
def test_each_checkpoint_gives_back_only_its_share(tmp_path, monkeypatch, restarts):
    monkeypatch.setattr(store, "_DELETED_BYTES_A_SPILL", 200_000)
    settings = settings_with({"settle": True})
    partition = Partition(settings, tmp_path)
    partition.take_period(BUSY // 2)
    state, sizes = restore(settings, partition.journal, tmp_path), []
    state.processor.expire_all()
    for _ in range(12):
        sizes.append((tmp_path / "state.db").stat().st_size)
        commit(state, partition.journal)
        state.checkpoint(len(partition.journal))
        state = restore(settings, partition.journal, tmp_path) if restarts else state
    assert max(before - after for before, after in pairwise(sizes)) < 400_000
    assert sizes[-1] < 50_000 < 1_500_000 < sizes[0]


def test_pages_that_have_expired_whole_are_counted_without_being_read(tmp_path, monkeypatch):
    settings, journal = settings_with(), []
    state = restore(settings, journal, tmp_path)
    state.processor.take(
        [Record(PREDICTION, 0, 10**12 + n, b"p%d" % n) for n in range(9000)]
        + [Record(LABEL, 0, 10**12 + n, b"l%d" % n, positive=n % 3 == 0) for n in range(9000)]
        + [Record(LABEL, 0, 10**12 + n, b"p%d" % n) for n in range(0, 9000, 9)]
    )
    commit(state, journal)
    state.checkpoint(len(journal))
    processor = restore(settings, journal, tmp_path).processor
    monkeypatch.delattr(store.Store, "page_rows")
    processor.expire_all()
    counts, coverage = processor.counts(), processor.coverage()
    assert (counts["expired_predictions"], counts["pending_predictions"]) == (8000, 0)
    assert (coverage["lost_positives"], coverage["lost_negatives"]) == (3000, 6000)


def test_a_partition_that_has_long_belonged_to_another_leaves_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("worker.state.directory._KEEP_UNOWNED_SECONDS", 0)
    with closing(StateDirectory(tmp_path, "group")) as directory:
        for folder in directory.of(0), directory.of(1), directory.path / "discarded-at-a-stop":
            folder.mkdir()
            (folder / "1.run").touch()
        for _ in range(2):
            directory.sweep([1])
        assert not directory.of(0).exists()
        for thread in threading.enumerate():
            if thread.name == "sweep":
                thread.join()
        assert {path.name for path in directory.path.iterdir()} == {"lock", "partition-1"}
