"""Drain the same pairs as records of their own, and in batches of 100 on both sides."""

from benchmarks.streaming.bench import PARTITIONS, Bench, print_table, ratio
from benchmarks.streaming.drain import backlog, cells, load, take_turns

BATCH = 100
SPREAD = {"predictions.score": "score[*]", "labels.label": "label[*]"}


def measure(bench: Bench) -> None:
    batched = load(bench, batch=BATCH)
    medians = take_turns(bench, {"1": (backlog(bench), {}), str(BATCH): (batched, SPREAD)})
    bench.delete_topics(batched.name)
    print_table(
        f"A backlog of {backlog(bench).labels_sent:,} pairs in {PARTITIONS} partitions",
        ["Items a message", "Items a second", "CPU µs an item", "Peak MiB", "CPU against 1"],
        [
            [name, *cells(bench, cost), ratio(cost.cpu_seconds, medians["1"].cpu_seconds)]
            for name, cost in medians.items()
        ],
    )
