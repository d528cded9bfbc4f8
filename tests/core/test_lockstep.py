"""Shares reach the pool in stream-time order, once each, whichever partition is read first."""

import random

import pytest

from worker.core.pool.lockstep import Lockstep, Mark
from worker.core.share import Share
from worker.core.update import WindowName
from worker.kafka.writing.summaries import read_item, write_mark, write_share


def log_of(partition, count, rng):
    """Shares, with a mark after each commit. The last mark alone is complete."""
    items, time_ms = [], 0
    for number in range(count):
        time_ms += rng.randint(0, 3)
        items.append(Share(partition, time_ms, {}, None, None, pairs_seen=number))
        if rng.random() < 0.3:
            items.append(Mark(time_ms))
    return [*items, Mark(time_ms, complete=True)]


@pytest.mark.parametrize("seed", range(20))
def test_the_order_does_not_depend_on_arrival_or_on_restarts(seed):
    rng = random.Random(seed)
    logs = [log_of(partition, count, rng) for partition, count in enumerate([80, 0, 10, 60])]
    lockstep, read, released = Lockstep([0] * 4), [0] * 4, []
    while unread := [partition for partition in range(4) if read[partition] < len(logs[partition])]:
        partition = rng.choice(unread)
        lockstep.add(partition, read[partition], logs[partition][read[partition]])
        read[partition] += 1
        released += lockstep.release(lambda _, mark: mark.complete)
        if rng.random() < 0.02:
            lockstep, read = Lockstep(lockstep.offsets), list(lockstep.offsets)
    shares = [item for log in logs for item in log if isinstance(item, Share)]
    assert released == sorted(shares, key=lambda share: (share.time_ms, share.partition))
    assert all(lockstep.complete_marks)


@pytest.mark.parametrize("window", [None, WindowName("mark"), WindowName("é", ("shop", "a/b"))])
def test_shares_and_marks_survive_the_topic(window):
    share = Share(3, 10, {"joined": 2}, 9, None, window, 2, window and b"summary")
    mark = Mark(10, {("labels", 3): 7}, complete=True)
    assert read_item(*write_share(share)) == share
    assert read_item(*write_mark(mark)) == mark
