"""A restore after 100 minutes of live traffic, against one of the same pairs from a backlog.

The traffic is that of `segments`, sent 20 times as fast, and the worker commits 20 times as often.
So each commit is as thin as it would be. Each journal is restored as written, and once compacted.
"""

import statistics
import time

import numpy as np

from benchmarks.streaming import segments
from benchmarks.streaming.bench import Bench, print_table, progress, ratio
from benchmarks.streaming.group import Group
from benchmarks.streaming.steady import compact_quickly
from benchmarks.streaming.traffic import Traffic
from benchmarks.streaming.updates import Updates

SECONDS = 6000
PACE = 20
COMPACTION_S = 40  # the broker looks for work every 15 s


def measure(bench: Bench) -> None:
    rows = [row for case in segments.CASES[:2] for row in measure_case(bench, *case)]
    print_table(
        f"Restoring {bench.scaled(SECONDS):,} s of {segments.PAIRS_A_SECOND:,} pairs a second",
        [
            *["`output.segments`", "Commits", "Journal", "Its records", "A backlog's"],
            *["CPU s", "A backlog's", "Ratio"],
        ],
        rows,
    )


def measure_case(bench: Bench, partitions: int, values: tuple[int, int], kept: str) -> list:
    inputs = Traffic(bench, partitions=partitions, segment_values=values)
    settings = segments.settings_for(kept)
    live = Group(bench, inputs, settings | {"output.interval": f"{1000 // PACE}ms"})
    backlog = Group(bench, inputs, settings)
    progress(f"live traffic, with output.segments = {kept}")
    send_live(bench, inputs, live)
    for group in live, backlog:
        group.run_to_end()
    commits = sum(it.key() == b"head" for it in bench.read(live.journal)) // partitions

    rows = [[kept, f"{commits:,}", "As written", *compare(bench, live, backlog)]]
    for group in live, backlog:
        compact_quickly(bench, group.journal)
    time.sleep(1)
    for group in live, backlog:
        group.run_to_end()  # its commit closes the journal's last segment
    time.sleep(COMPACTION_S)
    rows.append([kept, f"{commits:,}", "Compacted", *compare(bench, live, backlog)])
    for group in live, backlog:
        group.check()
        group.remove()
    bench.delete_topics(inputs.name)
    return rows


def send_live(bench: Bench, inputs: Traffic, group: Group) -> None:
    """The sender keeps within a second of the worker, which would else take a backlog."""
    inputs.send_predictions(np.arange(segments.LIVE_LAG))
    group.run_to_end()
    worker = group.start()
    updates = Updates(bench, group, worker)
    for _ in range(max(1, bench.scaled(SECONDS) // PACE)):
        segments.send(inputs, 1, PACE * segments.PAIRS_A_SECOND)
        updates.await_pairs(inputs.labels_sent - PACE * segments.PAIRS_A_SECOND // 4)
    updates.close()
    worker.stop()


def compare(bench: Bench, *groups: Group) -> list[str]:
    records = [sum(1 for _ in bench.read(group.journal)) for group in groups]
    runs = [[restore_cpu_s(group) for group in groups] for _ in range(bench.repeat)]
    live_s, backlog_s = map(statistics.median, zip(*runs, strict=True))
    counts = [f"{count:,}" for count in records]
    return [*counts, f"{live_s:.1f}", f"{backlog_s:.1f}", ratio(live_s, backlog_s)]


def restore_cpu_s(group: Group) -> float:
    group.wipe_state_dir()
    return group.run_to_end().cpu_seconds
