"""What it costs to remember 2 and then 20 million predictions, and to get them back.

One group grows to each size with predictions that wait for their labels. Then it restarts and
takes mixed traffic, whose labels are for predictions picked at random from all that it holds: the
worst case for a cache. Last, it loses its state directory and must still join them.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.streaming.bench import Bench, print_table, progress, ratio
from benchmarks.streaming.group import Group
from benchmarks.streaming.process import Cost
from benchmarks.streaming.traffic import Traffic, now_ms
from worker.config import Settings

SIZES = (2_000_000, 20_000_000)
MIXED_PAIRS = 1_000_000
PROBE_PAIRS = 1000
MEMORY_MB = Settings().state.memory_mb  # scaled too, so that a small run still needs the disk


class Growth:
    """Events are a millisecond apart, and end before the present."""

    def __init__(self, bench: Bench) -> None:
        self.inputs = Traffic(bench)
        self.group = Group(bench, self.inputs, {"state.memory_mb": bench.scaled(MEMORY_MB)})
        self._start_ms = now_ms() - 2 * bench.scaled(SIZES[-1] + MIXED_PAIRS)
        self._random = np.random.default_rng(0)

    def take(self, predictions: int, labels: int = 0) -> Cost:
        """Send that many records, and run a worker until it has committed them."""
        held = self.inputs.predictions_sent
        new = np.arange(held, held + predictions)
        self.inputs.send_predictions(new, self._start_ms + new)
        if labels:
            waiting = np.ones(held, bool)
            waiting[self.inputs.labelled_events()] = False
            chosen = self._random.choice(np.flatnonzero(waiting), labels, replace=False)
            self.inputs.send_labels(chosen, self._start_ms + new[-labels:] + 1)
        self.inputs.flush()
        cost = self.group.run_to_end()
        progress(f"{predictions:,} predictions and {labels:,} labels: {cost.seconds:.1f} s")
        if labels:
            self.group.check_pending()
        return cost


class Figure(NamedTuple):
    name: str
    value: float
    decimals: int = 0

    def __str__(self) -> str:
        return f"{round(self.value, self.decimals):,.{max(0, self.decimals)}f}"


def figures_at(growth: Growth, size: int, mixed_pairs: int) -> list[Figure]:
    added = size - growth.inputs.predictions_sent
    progress(f"Growing to {size:,} predictions")
    filling = growth.take(added)
    disk_mib = growth.group.state_mib()
    restart = growth.take(PROBE_PAIRS, PROBE_PAIRS)
    mixed = growth.take(mixed_pairs, mixed_pairs)
    growth.group.wipe_state_dir()
    entries = growth.inputs.predictions_sent
    restore = growth.take(PROBE_PAIRS, PROBE_PAIRS)
    return [
        Figure("Taking new predictions, records a second", added / filling.seconds, -2),
        Figure("Mixed traffic, records a second", 2 * mixed_pairs / mixed.seconds, -2),
        Figure("Peak memory, MiB", max(filling.peak_mib, mixed.peak_mib)),
        Figure("State directory, MiB", disk_mib),
        Figure("Restart with the directory, seconds", restart.seconds, 1),
        Figure("Restore without it, seconds", restore.seconds, 1),
        Figure("Restore, entries a second", entries / restore.seconds, -2),
        Figure("Restore, peak MiB", restore.peak_mib),
    ]


def measure(bench: Bench) -> None:
    growth = Growth(bench)
    sizes = [bench.scaled(size) for size in SIZES]
    small, large = (figures_at(growth, size, bench.scaled(MIXED_PAIRS)) for size in sizes)
    print_table(
        "State larger than memory",
        ["Predictions remembered", *(f"{size:,}" for size in sizes), "Ratio"],
        [
            [before.name, str(before), str(after), ratio(after.value, before.value)]
            for before, after in zip(small, large, strict=True)
        ],
    )
    growth.group.remove()
    bench.delete_topics(growth.inputs.name)
