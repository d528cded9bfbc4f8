"""What it costs to remember 2 and then 20 million predictions, and to get them back.

One group grows to each size with predictions that wait for their labels. Then it restarts and
takes mixed traffic, whose labels are for predictions picked at random from all that it holds: the
worst case for a cache. Last, it loses its state directory and must still join them.
"""

import time

import numpy as np

from benchmarks.streaming.bench import PARTITIONS, Bench, expect, print_table, progress
from benchmarks.streaming.group import Group
from benchmarks.streaming.process import Cost
from benchmarks.streaming.traffic import Traffic

SIZES = (2_000_000, 20_000_000)
MIXED_PAIRS = 500_000
PROBE_PAIRS = 1000


class Growth:
    """Events are a millisecond apart, and end before the present."""

    def __init__(self, bench: Bench) -> None:
        self.inputs = Traffic(bench)
        self.group = Group(bench, self.inputs)
        self._start_ms = int(time.time() * 1000) - 2 * bench.scaled(SIZES[-1] + MIXED_PAIRS)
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
            self._check()
        return cost

    def _check(self) -> None:
        last = self.group.check()
        pending = sum(last[number]["join"]["pending_predictions"] for number in range(PARTITIONS))
        unlabelled = self.inputs.predictions_sent - self.inputs.labels_sent
        expect("The number of pending predictions", pending, unlabelled)


def figures_at(growth: Growth, size: int, mixed_pairs: int, probe_pairs: int) -> dict[str, str]:
    added = size - growth.inputs.predictions_sent
    progress(f"Growing to {size:,} predictions")
    filling = growth.take(added)
    disk_mib = growth.group.state_mib()
    restart = growth.take(probe_pairs, probe_pairs)
    mixed = growth.take(mixed_pairs, mixed_pairs)
    growth.group.wipe_state_dir()
    entries = growth.inputs.predictions_sent
    restore = growth.take(probe_pairs, probe_pairs)

    def rate(count: int, cost: Cost) -> str:
        return f"{round(count / cost.seconds, -3):,.0f}"

    return {
        "Taking new predictions, records a second": rate(added, filling),
        "Mixed traffic, records a second": rate(2 * mixed_pairs, mixed),
        "Peak memory, MiB": f"{max(filling.peak_mib, mixed.peak_mib):,.0f}",
        "State directory, MiB": f"{disk_mib:,.0f}",
        "Restart with the directory, seconds": f"{restart.seconds:.1f}",
        "Restore without it, seconds": f"{restore.seconds:.1f}",
        "Restore, entries a second": rate(entries, restore),
        "Restore, peak MiB": f"{restore.peak_mib:,.0f}",
    }


def measure(bench: Bench) -> None:
    growth = Growth(bench)
    sizes = [bench.scaled(size) for size in SIZES]
    pairs = bench.scaled(MIXED_PAIRS), bench.scaled(PROBE_PAIRS)
    columns = [figures_at(growth, size, *pairs) for size in sizes]
    print_table(
        "State larger than memory",
        ["Predictions remembered", *(f"{size:,}" for size in sizes)],
        [[name, *(column[name] for column in columns)] for name in columns[0]],
    )
    growth.group.remove()
    bench.delete_topics(growth.inputs.name)
