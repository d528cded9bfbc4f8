"""What has expired or retired leaves the disk, though only a trickle of records follows it."""

import random

import pytest

from tests.state.journalled import commit, restore, settings_with
from worker.core.record import LABEL, PREDICTION, Record, pack_route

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
