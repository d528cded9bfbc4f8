"""What has expired or retired leaves the disk, though only a trickle of records follows it."""

import random

import pytest

from tests.state.journalled import commit, restore, settings_with
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.state import rocks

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
        state.close()
        self.periods += 1
        stored = (path for path in self.directory.rglob("*") if path.name != "LOG")
        return sum(path.stat().st_size for path in stored if path.is_file())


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


def test_steady_traffic_waits_for_no_compaction(tmp_path, monkeypatch):
    compactions = []
    monkeypatch.setattr(rocks.Database, "compact", compactions.append)
    partition = Partition(settings_with({"settle": True}), tmp_path)
    for _ in range(5):
        partition.take_period(BUSY // 2)
    assert not compactions
