"""Whether the disk and the journal level off under steady traffic, and shrink when it ends.

One worker takes several times `max_delay` of traffic, then a trickle. Stream time runs much faster
than the clock, so the journal topic is told to compact as quickly. Its size is that of the keys
and values that the broker still serves.
"""

import time
from typing import NamedTuple

import numpy as np
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

from benchmarks.streaming.bench import Bench, WrongAnswer, print_table, progress
from benchmarks.streaming.group import Group
from benchmarks.streaming.traffic import Traffic, now_ms
from benchmarks.streaming.updates import Updates

PERIOD_MS = 600_000  # max_delay
LABEL_LAG_MS = 1000
STEPS_A_PERIOD = 4
MEMORY_MB = 16

BUSY_PAIRS = 400_000
BUSY_PERIODS = 6
BUSY_PAUSE_S = 2  # for the broker to compact
QUIET_PAIRS = 400
MOST_QUIET_PERIODS = 12
QUIET_PAUSE_S = 10  # a quiet worker frees its disk at checkpoints, which go by the clock

LEVEL = 1.3  # the second half's peak over the first's; with no expiry it would be 2
SHRUNK = 0.25

QUICK_COMPACTION = {
    "segment.ms": "500",
    "min.cleanable.dirty.ratio": "0.01",
    "min.compaction.lag.ms": "0",
}


class Period(NamedTuple):
    pairs: int
    disk_mib: float
    journal_mib: float


class Run:
    """A worker that stays up while periods of traffic are sent to it."""

    def __init__(self, bench: Bench) -> None:
        self.periods: list[Period] = []
        self._bench = bench
        self._inputs = Traffic(bench)
        settings = {
            "join.max_delay": f"{PERIOD_MS}ms",
            "join.grace": "1s",
            "output.interval": "200ms",
            "state.memory_mb": bench.scaled(MEMORY_MB),
        }
        self._group = Group(bench, self._inputs, settings)
        self._journal = self._group.journal
        self._group.run_to_end()  # creates the journal
        compact_quickly(bench, self._journal)
        self._start_ms = now_ms() - (BUSY_PERIODS + MOST_QUIET_PERIODS + 1) * PERIOD_MS
        self._worker = self._group.start()
        self._updates = Updates(bench, self._group, self._worker)

    def add_period(self, pairs: int, pause_s: float) -> Period:
        inputs, rows = self._inputs, np.arange(pairs)
        events = inputs.predictions_sent + rows
        times_ms = self._start_ms + len(self.periods) * PERIOD_MS + rows * PERIOD_MS // pairs
        for step in np.array_split(rows, STEPS_A_PERIOD):
            inputs.send_predictions(events[step], times_ms[step])
            inputs.flush()
            inputs.send_labels(events[step], times_ms[step] + LABEL_LAG_MS)
            inputs.flush()
            self._updates.await_pairs(inputs.labels_sent)
        time.sleep(pause_s)
        journal_bytes = sum(len(m.key()) + len(m) for m in self._bench.read(self._journal))
        self.periods.append(Period(pairs, self._group.state_mib(), journal_bytes / 2**20))
        progress(f"{len(self.periods)}: {self.periods[-1]}")
        return self.periods[-1]

    def finish(self) -> None:
        self._updates.close()
        self._worker.stop()
        self._group.run_to_end()  # so that the pooled update covers everything
        self._group.check()
        self._group.remove()


def peaks(periods: list[Period]) -> np.ndarray:
    return np.max([(period.disk_mib, period.journal_mib) for period in periods], axis=0)


def measure(bench: Bench) -> None:
    run = Run(bench)
    busy = [run.add_period(bench.scaled(BUSY_PAIRS), BUSY_PAUSE_S) for _ in range(BUSY_PERIODS)]
    early, late = peaks(busy[: BUSY_PERIODS // 2]), peaks(busy[BUSY_PERIODS // 2 :])
    if any(late > LEVEL * early):
        raise WrongAnswer(f"Disk and journal did not level off: {early} MiB grew to {late}")
    while any((now := peaks([run.add_period(QUIET_PAIRS, QUIET_PAUSE_S)])) > SHRUNK * late):
        if len(run.periods) == BUSY_PERIODS + MOST_QUIET_PERIODS:
            raise WrongAnswer(f"Disk and journal did not shrink: of {late} MiB, {now} are left")
    run.finish()
    print_table(
        "Disk and journal under steady traffic, then a trickle",
        ["Period of `max_delay`", "Pairs in it", "State directory, MiB", "Journal, MiB"],
        [
            [str(number), f"{pairs:,}", f"{disk_mib:,.1f}", f"{journal_mib:,.1f}"]
            for number, (pairs, disk_mib, journal_mib) in enumerate(run.periods, 1)
        ],
    )


def compact_quickly(bench: Bench, topic: str) -> None:
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        for name, value in QUICK_COMPACTION.items()
    ]
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
    bench.admin.incremental_alter_configs([resource])[resource].result()
