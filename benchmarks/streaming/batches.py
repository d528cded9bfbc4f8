"""Drain the same pairs as records of their own, and in batches of 100 on both sides."""

from itertools import product

import numpy as np

from benchmarks.streaming.bench import PARTITIONS, Bench, print_table, progress, ratio
from benchmarks.streaming.drain import LABEL_LAG, PAIRS, backlog, cells, median
from benchmarks.streaming.group import Group
from benchmarks.streaming.traffic import Traffic, now_ms

BATCH = 100
SPREAD = {"predictions.score": "score[*]", "labels.label": "label[*]"}


def measure(bench: Bench) -> None:
    events, lag = np.arange(bench.scaled(PAIRS)), bench.scaled(LABEL_LAG)
    progress(f"Loading {len(events):,} pairs in batches")
    batched, times_ms = Traffic(bench, batch=BATCH), now_ms() - len(events) - lag + events
    batched.send_predictions(events, times_ms)
    batched.send_labels(events, times_ms + lag)
    batched.flush()
    variants = {"1": (backlog(bench), {}), str(BATCH): (batched, SPREAD)}
    costs = {name: [] for name in variants}
    for _, name in product(range(bench.repeat), variants):
        group = Group(bench, *variants[name])
        costs[name].append(group.run_to_end())
        group.check()
        group.remove()
    bench.delete_topics(batched.name)
    medians = {name: median(runs) for name, runs in costs.items()}
    print_table(
        f"A backlog of {len(events):,} pairs in {PARTITIONS} partitions",
        ["Items a message", "Items a second", "CPU µs an item", "Peak MiB", "CPU against 1"],
        [
            [name, *cells(bench, cost), ratio(cost.cpu_seconds, medians["1"].cpu_seconds)]
            for name, cost in medians.items()
        ],
    )
