"""Shares reach the pool in stream-time order, once each, whichever partition is read first."""

import random

import pytest

from worker.core.pool.merge import SummaryMerge
from worker.core.pool.records import ProgressRecord, SummaryRecord, read_record, write_record
from worker.core.windows.update import WindowName


def log_of(partition, count, rng):
    """Shares, with a marker after each commit. The last marker alone is complete."""
    items, time_ms = [], 0
    for number in range(count):
        time_ms += rng.randint(0, 3)
        items.append(SummaryRecord(partition, time_ms, {}, None, None, pairs_seen=number))
        if rng.random() < 0.3:
            items.append(ProgressRecord(time_ms))
    return [*items, ProgressRecord(time_ms, complete=True)]


@pytest.mark.parametrize("seed", range(20))
def test_the_order_does_not_depend_on_arrival_or_on_restarts(seed):
    rng = random.Random(seed)
    logs = [log_of(partition, count, rng) for partition, count in enumerate([80, 0, 10, 60])]
    merge, read, released = SummaryMerge([0] * 4), [0] * 4, []
    while unread := [partition for partition in range(4) if read[partition] < len(logs[partition])]:
        partition = rng.choice(unread)
        merge.add(partition, read[partition], logs[partition][read[partition]])
        read[partition] += 1
        released += merge.release(lambda _, marker: marker.complete)
        if rng.random() < 0.02:
            merge, read = SummaryMerge(merge.offsets), list(merge.offsets)
    summaries = [item for log in logs for item in log if isinstance(item, SummaryRecord)]
    assert released == sorted(summaries, key=lambda record: (record.time_ms, record.partition))
    assert all(merge.last_complete)


@pytest.mark.parametrize("window", [None, WindowName("mark"), WindowName("é", ("shop", "a/b"))])
def test_summaries_and_markers_survive_the_topic(window):
    record = SummaryRecord(3, 10, {"joined": 2}, 9, None, window, 2, window and b"summary")
    marker = ProgressRecord(10, {("labels", 3): 7}, complete=True)
    assert read_record(*write_record(record)) == record
    assert read_record(*write_record(marker)) == marker
