"""The longest that one partition's store holds the loop up, as it grows, is labelled and expires.

It has no broker. Each step is what a worker does between two polls: a turn, or a checkpoint.
"""

import shutil
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.streaming.bench import PARTITIONS, Bench, expect, print_table, progress
from worker.config import Settings
from worker.config.duration import DAY_MS
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record
from worker.state.partition import spill_threshold_bytes
from worker.state.store import Store

BATCH, TURN_BYTES = 10_000, 4_000_000
SPAN_MS = 14 * DAY_MS


class Partition:
    def __init__(self, folder: Path, settle: bool) -> None:
        settings = Settings.model_validate({"join": {"max_delay": "30d", "settle": settle}})
        self.longest = defaultdict(lambda: np.zeros(2))  # seconds, and of CPU
        self._store = Store(folder, "")
        self._store.open()
        self._processor = Processor(settings, 0, self._store)
        self._spill_bytes = spill_threshold_bytes(settings, PARTITIONS)
        self.join = self._processor.join

    def take(self, phase: str, records: list[Record]) -> None:
        join = self.join
        while records or join.is_settling():
            del records[: self._timed(phase, self._processor.take, records, TURN_BYTES)]
            self._processor.drain()
            for part in join.table, join.predictions, join.labels:
                part.forget_changes()
            if join.table.bytes_unspilled() > self._spill_bytes:
                self.checkpoint(phase)

    def checkpoint(self, phase: str) -> None:
        self._timed(phase, self._store.spill, self.join, self.join.clocks.newest_ms)

    def _timed(self, phase: str, step, *arguments):
        began = np.array([time.perf_counter(), time.process_time()])
        result = step(*arguments)
        took = [time.perf_counter(), time.process_time()] - began
        self.longest[phase] = np.maximum(self.longest[phase], took)
        return result


def longest_steps(folder: Path, count: int, settle: bool) -> dict[str, np.ndarray]:
    partition, random = Partition(folder, settle), np.random.default_rng(0)
    for start in range(0, count, BATCH):
        rows = range(start, min(start + BATCH, count))
        made = [
            Record(PREDICTION, n, n * SPAN_MS // count, b"%d" % n, score=n / count) for n in rows
        ]
        partition.take("Growing", made)
    picked = np.unique(random.integers(count, size=count // 25))
    for rows in np.array_split(random.permutation(picked), len(picked) // BATCH + 1):
        partition.take("Late labels", [Record(LABEL, n, SPAN_MS, b"%d" % n) for n in rows.tolist()])
    partition.checkpoint("Late labels")
    for phase, days in ("Half expires at once", 37), ("The rest does", 50):
        ticks = [Record(n % 2, n, days * DAY_MS, b"day %d" % days) for n in range(600)]
        partition.take(phase, ticks)
        for _ in range(5):
            partition.checkpoint(phase)
    expect(
        "The predictions expired", partition.join.counts["expired_predictions"], count - len(picked)
    )
    shutil.rmtree(folder)
    return partition.longest


def measure(bench: Bench) -> None:
    count, rows = bench.scaled(bench.waiting) // PARTITIONS, []
    for settle in False, True:
        progress(f"Storing {count:,} predictions")
        longest = longest_steps(bench.folder(bench.new_name("pauses")), count, settle)
        cells = [f"{seconds:.2f} ({cpu:.2f})" for seconds, cpu in longest.values()]
        rows.append([str(settle).lower(), *cells])
    title = f"The longest step among one partition's {count:,} predictions, in seconds (of CPU)"
    print_table(title, ["`join.settle`", *longest], rows)
