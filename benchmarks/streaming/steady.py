"""Whether the disk and the journal level off under steady traffic, and shrink when it ends.

One worker takes several times `max_delay` of traffic, then a trickle. Stream time runs much faster
than the clock, so the journal topic is told to compact as quickly. Its size is that of the keys
and values that the broker still serves.
"""

import time
from contextlib import closing

import numpy as np
from confluent_kafka import Consumer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

from benchmarks.streaming.bench import Bench, WrongAnswer, print_table, progress
from benchmarks.streaming.group import Group, pairs_seen_in
from benchmarks.streaming.process import Process
from benchmarks.streaming.traffic import Traffic

PAIRS_A_PERIOD = 400_000
PERIOD_MS = 600_000  # max_delay
LABEL_LAG_MS = 1000
BUSY_PERIODS = 6
QUIET_PERIODS = 3
STEPS_A_PERIOD = 4
QUIET_SHARE = 0.01
PATIENCE_S = 300
COMPACTION_WAIT_S = 2

QUICK_COMPACTION = {
    "segment.ms": "500",
    "min.cleanable.dirty.ratio": "0.01",
    "min.compaction.lag.ms": "0",
}


def measure(bench: Bench) -> None:
    inputs = Traffic(bench)
    settings = {
        "join.max_delay": f"{PERIOD_MS}ms",
        "join.grace": "1s",
        "output.interval": "200ms",
        "state.memory_mb": bench.scaled(16),
    }
    group = Group(bench, inputs, settings)
    journal = f"{group.name}-journal"
    group.run_to_end()  # creates the journal
    compact_quickly(bench, journal)

    busy = bench.scaled(PAIRS_A_PERIOD)
    periods = [busy] * BUSY_PERIODS + [max(100, int(busy * QUIET_SHARE))] * QUIET_PERIODS
    start_ms = int(time.time() * 1000) - (len(periods) + 1) * PERIOD_MS
    worker, rows, covered = group.start(), [], {}
    with closing(bench.follow(group.updates_topic)) as reader:
        for period, pairs in enumerate(periods):
            progress(f"Period {period + 1} of {len(periods)}: {pairs:,} pairs")
            events = inputs.predictions_sent + np.arange(pairs)
            times_ms = start_ms + period * PERIOD_MS + np.arange(pairs) * PERIOD_MS // pairs
            for step in np.array_split(np.arange(pairs), STEPS_A_PERIOD):
                inputs.send_predictions(events[step], times_ms[step])
                inputs.flush()
                inputs.send_labels(events[step], times_ms[step] + LABEL_LAG_MS)
                inputs.flush()
                await_pairs(reader, worker, covered, inputs.labels_sent)
            time.sleep(COMPACTION_WAIT_S)
            journal_mib = sum(len(m.key()) + len(m) for m in bench.read(journal)) / 2**20
            sizes = [f"{group.state_mib():,.1f}", f"{journal_mib:,.1f}"]
            rows.append([str(period + 1), f"{pairs:,}", *sizes])
    worker.stop()
    group.check()
    heading = [
        "Periods of `max_delay`",
        "Pairs in the last",
        "State directory, MiB",
        "Journal, MiB",
    ]
    print_table("Disk and journal under steady traffic, then a trickle", heading, rows)


def compact_quickly(bench: Bench, topic: str) -> None:
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        for name, value in QUICK_COMPACTION.items()
    ]
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
    bench.admin.incremental_alter_configs([resource])[resource].result()


def await_pairs(reader: Consumer, worker: Process, covered: dict[int, int], pairs: int) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while sum(covered.values()) < pairs:
        worker.require_running()
        if time.monotonic() > deadline:
            raise WrongAnswer(f"Updates cover {sum(covered.values())} of {pairs} pairs")
        covered.update(pairs_seen_in(reader.consume(1000, 0.05)))
