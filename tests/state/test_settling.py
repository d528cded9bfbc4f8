"""A nightly upload settles a whole day in small commits, any of which a restart may follow."""

import random

import pytest

from tests.state.journalled import commit, compact, restore, settings_with
from tests.state.test_restarts import assert_same, unbroken
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record
from worker.core.windows.update import iso_time

START, DAY = 10**12, 86_400_000
PREDICTIONS = 60_000
ROOM = 100_000  # bytes, which is less than a page takes
SETTINGS = settings_with(
    {"max_delay": "1h", "max_silence": "9d", "on_timeout": "negative"}, {"retire_after": "9d"}
)


def nightly(seed, items):
    """A day of predictions, some out of order, and then the labels in messages of `items`."""
    rng, gap_ms = random.Random(seed), DAY // PREDICTIONS
    times = [START + gap_ms * n - rng.choice([0, 0, 0, DAY // 5]) for n in range(PREDICTIONS)]
    records = [
        Record(PREDICTION, n, time_ms, b"%d" % n, score=rng.random())
        for n, time_ms in enumerate(times)
    ]
    early = [
        Record(LABEL, n, times[n] + 1, b"%d" % n, positive=True) for n in range(0, 5000, 50)
    ]  # so that a page is partly settled before the rest falls due
    late = [
        Record(LABEL, 5000 + n // items, START + DAY * 9 // 10 + 10_000 * n, b"%d" % (59_000 + n))
        for n in range(300)
    ]
    return records + early + late


@pytest.mark.parametrize("items", [1, 100])
def test_each_commit_is_small_and_a_restart_after_any_changes_nothing(items, tmp_path):
    rng, journal, updates, settling = random.Random(items), [], [], 0
    records = nightly(0, items)
    expected, state = unbroken(SETTINGS, records), restore(SETTINGS, journal, tmp_path / "0")
    state.processor.take(records[:PREDICTIONS])
    records = records[PREDICTIONS:]
    while records or state.processor.join.is_settling():
        del records[: state.processor.take(records[:], ROOM)]
        made = commit(state, journal)
        updates += made
        assert len(made) <= 2 * 4096 // SETTINGS.output.every
        if state.processor.join.is_settling():
            settling += 1
            if rng.random() < 0.5:
                state.checkpoint(len(journal))
            compact(journal)
            state = restore(SETTINGS, journal, tmp_path / rng.choice(["0", str(settling)]))
    assert settling > 10
    assert updates[-1]["pairs_seen"] > 50_000
    assert_same(updates, expected)


def test_pairs_enter_in_the_order_of_their_predictions_and_before_the_next_message():
    processor, records = Processor(SETTINGS, 0), nightly(1, 1)
    records = [*records[:PREDICTIONS], *records[-300:]]
    assert processor.take(records) == len(records)
    cutoff_ms = records[PREDICTIONS].time_ms - 3_605_000
    settled = [it.time_ms for it in records[:PREDICTIONS] if it.time_ms < cutoff_ms]
    updates = processor.drain().updates[: len(settled) // 25]
    assert {it["join"]["expired_labels"] for it in updates} == {1}
    ends = range(25, len(settled) + 1, 25)
    assert [it["scored_to"] for it in updates] == [iso_time(max(settled[:n][-50:])) for n in ends]
