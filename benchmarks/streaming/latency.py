"""The time from a label to the first committed update that includes it, under steady traffic.

A label's clock starts when it was due to be sent, so a stall of the sender counts against the
worker, and stops when a `read_committed` consumer has the update.
"""

import time
from collections import defaultdict

import numpy as np

from benchmarks.streaming import traffic
from benchmarks.streaming.bench import PARTITIONS, Bench, WrongAnswer, print_table, progress
from benchmarks.streaming.group import Group, pairs_seen_in
from benchmarks.streaming.traffic import Traffic

PAIRS_A_SECOND = 10_000
LABEL_LAG = 10_000
SECONDS = 30
WARM_UP_S = 5
PATIENCE_S = 30
TICK_S = 0.005


def measure(bench: Bench) -> None:
    seconds = bench.scaled(SECONDS)
    progress(f"Sending {2 * PAIRS_A_SECOND:,} records a second for {WARM_UP_S + seconds} s")
    inputs = Traffic(bench)
    group = Group(bench, inputs, {"output.interval": "100ms"})
    events = np.arange((WARM_UP_S + seconds) * PAIRS_A_SECOND)
    inputs.send_predictions(np.arange(LABEL_LAG))
    inputs.flush()
    worker = group.start()
    sightings = send_and_watch(bench, inputs, group, events)
    worker.stop()
    group.check()

    homes = traffic.partitions(events)
    delays_ms = np.empty(len(events))
    for partition in range(PARTITIONS):
        pairs = events[homes == partition]
        pairs_seen, seen_at_s = np.array(sightings[partition]).T
        first_to_include = np.searchsorted(pairs_seen, np.arange(len(pairs)), side="right")
        delays_ms[pairs] = (seen_at_s[first_to_include] - pairs / PAIRS_A_SECOND) * 1000
    percentiles = np.percentile(delays_ms[WARM_UP_S * PAIRS_A_SECOND :], [50, 90, 99, 100])
    print_table(
        f'From a label to its committed update, over {seconds} s, with `output.interval = "100ms"`',
        ["Records a second", "Median", "90th percentile", "99th percentile", "Longest"],
        [[f"{2 * PAIRS_A_SECOND:,}", *(f"{delay:,.0f} ms" for delay in percentiles)]],
    )


def send_and_watch(bench: Bench, inputs: Traffic, group: Group, events: np.ndarray) -> dict:
    """For each partition, (pairs_seen, seconds since the first label was due) of its updates."""
    sightings, covered = defaultdict(list), {}
    reader = bench.follow(group.updates_topic)
    started = time.monotonic()
    while sum(covered.values()) < len(events):
        elapsed_s = time.monotonic() - started
        if elapsed_s > len(events) / PAIRS_A_SECOND + PATIENCE_S:
            raise WrongAnswer(f"Updates cover {sum(covered.values())} of {len(events)} pairs")
        due = events[inputs.labels_sent : int(elapsed_s * PAIRS_A_SECOND)]
        inputs.send_predictions(due + LABEL_LAG)
        inputs.send_labels(due)
        for partition, pairs_seen in pairs_seen_in(reader.consume(1000, TICK_S)):
            covered[partition] = pairs_seen
            sightings[partition].append((pairs_seen, time.monotonic() - started))
    reader.close()
    return sightings
