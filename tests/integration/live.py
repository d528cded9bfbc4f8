"""Steady traffic for running workers, and how far one kind of update trails another.

An update's time is its Kafka timestamp: the moment at which its worker sent it. So a delay does
not depend on how promptly the test runs. Times are in seconds since 1970.
"""

import json
import time
from bisect import bisect_left
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import accumulate
from threading import Event

from tests.oracle import name_of

LONGEST_DELAY_S = 5  # for which a partition that keeps up with its input may hold up another
TICK_S = 0.02


@contextmanager
def flowing(cluster, ticks, tick_s=TICK_S):
    """Send the next list of messages at each tick, until they or the block end. Yields a future."""
    ended, errors = Event(), []

    def send():
        for messages in ticks:
            for message in messages:
                cluster.producer.produce(**message, on_delivery=lambda it, _: errors.append(it))
            cluster.producer.poll(0)
            if ended.wait(tick_s - time.monotonic() % tick_s):
                break

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send)
        try:
            yield sending
        finally:
            ended.set()
    sending.result()
    cluster.produce([])  # waits for the rest
    assert not any(errors), [error for error in errors if error][:1]


def timed_updates(deployment, offset=0):
    """Each committed update from this offset on, after its time."""
    messages = deployment.cluster.read(deployment.topic("updates"), start=offset)
    return [(it.timestamp()[1] / 1000, json.loads(it.value())) for it in messages if it.value()]


def delays(leader, follower, until):
    """For each (time, count) of the leader, how much later the follower's count was as high.

    The traffic ended at `until`, so a wait that lasted until then counts only so far.
    """
    times = [*(at for at, _ in follower), until]
    highest = list(accumulate((count for _, count in follower), max))
    return [
        max(0, min(until, times[bisect_left(highest, count)]) - at)
        for at, count in leader
        if at <= until and count
    ]


def pool_delays(updates, until, since=0):
    """By partition: for each of its updates, how much later a pooled one had all its pairs."""
    own, pooled = defaultdict(list), defaultdict(list)
    for at, update in updates:
        if update["scope"] == "partition" and at >= since:
            own[update["partition"], name_of(update)].append((at, update["pairs_seen"]))
        for part in update.get("partitions", ()):
            pooled[part["partition"], name_of(update)].append((at, part["pairs_seen"]))
    found = defaultdict(list)
    for window, counts in own.items():
        found[window[0]] += delays(counts, pooled[window], until)
    return {partition: each for partition, each in found.items() if each}
