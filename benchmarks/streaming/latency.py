"""The time from a label to the first committed update that includes it, under steady traffic.

A label's clock starts when it was due to be sent, so a stall of the sender counts against the
worker, and stops when a `read_committed` consumer has the update.
"""

import time

import numpy as np

from benchmarks.streaming import traffic
from benchmarks.streaming.bench import Bench, print_table, progress
from benchmarks.streaming.group import Group
from benchmarks.streaming.traffic import Traffic
from benchmarks.streaming.updates import Updates

PAIRS_A_SECOND = 10_000
LABEL_LAG = 10_000
FIRST_PAIRS = 1000  # their updates show that the worker has started
WARM_UP_S = 15  # a new broker is slow until Java has compiled it
SECONDS = 30


def measure(bench: Bench) -> None:
    seconds = bench.scaled(SECONDS)
    progress(f"Sending {2 * PAIRS_A_SECOND:,} records a second for {WARM_UP_S + seconds} s")
    inputs = Traffic(bench)
    group = Group(bench, inputs, {"output.interval": "100ms"})
    events = np.arange(FIRST_PAIRS + (WARM_UP_S + seconds) * PAIRS_A_SECOND)
    inputs.send_predictions(np.arange(FIRST_PAIRS + LABEL_LAG))
    inputs.send_labels(events[:FIRST_PAIRS])
    inputs.flush()
    worker = group.start()
    updates = Updates(bench, group, worker)
    updates.await_pairs(FIRST_PAIRS)

    due_at = time.monotonic() + (events - FIRST_PAIRS) / PAIRS_A_SECOND
    while inputs.labels_sent < len(events):
        due = events[inputs.labels_sent : np.searchsorted(due_at, time.monotonic())]
        inputs.send_predictions(due + LABEL_LAG)
        inputs.send_labels(due)
        updates.poll()
    updates.await_pairs(len(events))
    updates.close()
    worker.stop()
    group.run_to_end()  # so that the pooled update covers everything
    group.check()

    delays_ms = (first_seen_at(events, updates) - due_at) * 1000
    percentiles = np.percentile(delays_ms[-seconds * PAIRS_A_SECOND :], [50, 90, 99, 100])
    print_table(
        f'From a label to its committed update, over {seconds} s, with `output.interval = "100ms"`',
        ["Records a second", "Median", "90th percentile", "99th percentile", "Longest"],
        [[f"{2 * PAIRS_A_SECOND:,}", *(f"{delay:,.0f} ms" for delay in percentiles)]],
    )


def first_seen_at(events: np.ndarray, updates: Updates) -> np.ndarray:
    """When the first update that includes each event was read."""
    homes, times = traffic.partitions(events), np.empty(len(events))
    for partition, sightings in enumerate(updates.sightings):
        pairs = events[homes == partition]
        pairs_seen, seen_at = np.array(sightings).T
        times[pairs] = seen_at[np.searchsorted(pairs_seen, np.arange(len(pairs)), side="right")]
    return times
