"""A restore after 100 minutes of live traffic, against one of the same pairs from a backlog.

The traffic is that of `segments`. Each second's worth is sent as soon as the last is committed, so
commits are at least as many and as thin as they would be. The broker has had no time to compact the
journal, which is the worst case.
"""

import statistics

import numpy as np

from benchmarks.streaming import segments
from benchmarks.streaming.bench import Bench, print_table, progress, ratio
from benchmarks.streaming.group import Group
from benchmarks.streaming.traffic import Traffic
from benchmarks.streaming.updates import Updates

SECONDS = 6000
HURRIED = {"output.interval": "50ms"}


def measure(bench: Bench) -> None:
    print_table(
        f"Restoring {bench.scaled(SECONDS):,} s of {segments.PAIRS_A_SECOND:,} pairs a second",
        [
            *["`output.segments`", "Commits of a partition", "Journal records", "A backlog's"],
            *["CPU s", "A backlog's", "Ratio"],
        ],
        [measure_case(bench, *case) for case in segments.CASES[:2]],
    )


def measure_case(bench: Bench, partitions: int, values: tuple[int, int], kept: str) -> list[str]:
    progress(f"live traffic, with output.segments = {kept}")
    inputs = Traffic(bench, partitions=partitions, segment_values=values)
    settings = segments.settings_for(kept)
    groups = Group(bench, inputs, settings | HURRIED), Group(bench, inputs, settings)
    send_live(bench, inputs, groups[0])
    for group in groups:
        group.run_to_end()
    keys, backlog_keys = ([it.key() for it in bench.read(group.journal)] for group in groups)
    runs = [[restore_cpu_s(group) for group in groups] for _ in range(bench.repeat)]
    live_s, backlog_s = map(statistics.median, zip(*runs, strict=True))
    for group in groups:
        group.check()
        group.remove()
    bench.delete_topics(inputs.name)
    counts = keys.count(b"head") // partitions, len(keys), len(backlog_keys)
    seconds = f"{live_s:.1f}", f"{backlog_s:.1f}"
    return [kept, *(f"{count:,}" for count in counts), *seconds, ratio(live_s, backlog_s)]


def send_live(bench: Bench, inputs: Traffic, group: Group) -> None:
    inputs.send_predictions(np.arange(segments.LIVE_LAG))
    group.run_to_end()  # by when the brokers know of its topics
    worker = group.start()
    updates = Updates(bench, group, worker)
    for _ in range(bench.scaled(SECONDS)):
        due = inputs.labels_sent + np.arange(segments.PAIRS_A_SECOND)
        inputs.send_predictions(due + segments.LIVE_LAG)
        inputs.send_labels(due)
        inputs.flush()
        updates.await_pairs(inputs.labels_sent)
    updates.close()
    worker.stop()


def restore_cpu_s(group: Group) -> float:
    group.wipe_state_dir()
    return group.run_to_end().cpu_seconds
