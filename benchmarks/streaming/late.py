"""Labels that come days late, for predictions picked at random from millions that are waiting.

The worker, the ceiling and Kafka Streams each keep one group, and take each step in turn, in a
process of its own that starts from the last one's state directory:

1. the predictions that will wait, after which the state is weighed;
2. mixed traffic, with a new prediction for each label, so that as many go on waiting;
3. labels alone.

The input is made a block at a time. Memory grows with the labels, not with the predictions.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.streaming import sizes
from benchmarks.streaming.bench import Bench, print_table, progress, ratio
from benchmarks.streaming.drain import COLUMNS
from benchmarks.streaming.group import Group
from benchmarks.streaming.peers import PEERS, PeerGroup
from benchmarks.streaming.process import Cost
from benchmarks.streaming.state import MEMORY_MB
from benchmarks.streaming.traffic import Traffic, now_ms
from worker.config.duration import DAY_MS

WAITING = 6_000_000
LABELS_A_STEP = 2_000_000
SPAN_MS = 14 * DAY_MS  # of all the steps
MAX_DELAY = "30d"
BLOCK = 1_000_000
WORKER, CEILING, STREAMS = "auc-worker", "ceiling", "streams-rocksdb-tuned"

Costs = dict[str, Cost]  # of one step, by program


class LateTraffic:
    """Records come at uneven times, since even ones would compress better than real ones do."""

    def __init__(self, bench: Bench, records: int) -> None:
        self.inputs = Traffic(bench, full_precision=True)
        self._random = np.random.default_rng(0)
        self._gap_ms = SPAN_MS / records
        self._time_ms = now_ms() - SPAN_MS - DAY_MS

    def send(self, predictions: int, labels: int) -> None:
        """If there are both, they are as many, and take turns."""
        inputs, picked = self.inputs, self._pick_waiting(labels)
        for start in range(0, max(predictions, labels), BLOCK):
            times_ms = self._next_times(min(BLOCK, max(predictions, labels) - start))
            if predictions:
                events = inputs.predictions_sent + np.arange(len(times_ms))
                inputs.send_predictions(events, times_ms)
            if labels:
                inputs.send_labels(picked[start : start + BLOCK], times_ms)
        inputs.flush()

    def _next_times(self, count: int) -> np.ndarray:
        gaps_ms = self._random.exponential(self._gap_ms, count)
        times_ms = self._time_ms + np.cumsum(gaps_ms).astype(np.int64)
        self._time_ms = int(times_ms[-1])
        return times_ms

    def _pick_waiting(self, count: int) -> np.ndarray:
        picked, labelled = np.empty(0, np.int64), self.inputs.labelled_events()
        while len(picked) < count:
            drawn = self._random.integers(self.inputs.predictions_sent, size=count - len(picked))
            picked = np.union1d(picked, drawn[~np.isin(drawn, labelled)])
        return self._random.permutation(picked)


class Race:
    def __init__(self, bench: Bench, records: int) -> None:
        self._bench = bench
        self._traffic = LateTraffic(bench, records)
        self._inputs = inputs = self._traffic.inputs
        settings = {"join.max_delay": MAX_DELAY, "state.memory_mb": bench.scaled(MEMORY_MB)}
        self._worker = Group(bench, inputs, settings)
        peers = [CEILING, STREAMS] if STREAMS in bench.peers else [CEILING]
        self.groups: dict[str, Group | PeerGroup] = {WORKER: self._worker}
        self.groups |= {name: PeerGroup(bench, PEERS[name], inputs) for name in peers}

    def step(self, predictions: int, labels: int) -> Costs:
        progress(f"Loading {predictions:,} predictions and {labels:,} labels")
        is_first = not self._inputs.records_sent
        self._traffic.send(predictions, labels)
        if is_first:  # or the first to run would pay for warming up the broker
            PEERS[CEILING].run(self._bench, self._inputs)
        costs = {}
        for name, group in self.groups.items():
            costs[name] = cost = group.run_to_end()
            progress(f"{title(name)}: {cost.seconds:.1f} s, {cost.peak_mib:,.0f} MiB")
        if labels:
            self._worker.check_pending()
        return costs

    def stored_bytes(self, name: str) -> tuple[int, int]:
        group = self.groups[name]
        return sizes.directory_bytes(group.state_dir), sizes.topic_bytes(self._bench, group.name)

    def remove(self) -> None:
        for group in self.groups.values():
            group.remove()
        self._bench.delete_topics(self._inputs.name)


def title(name: str) -> str:
    return PEERS[name].title if name in PEERS else name


def speed_rows(step: str, records: int, runs: Sequence[Costs]) -> list[list[str]]:
    """Medians, but the greatest peak. Each ratio is between runs on the same records."""
    rows = []
    for name in runs[0]:
        seconds, cpu_seconds, _ = np.median([run[name] for run in runs], axis=0)
        against = np.median([run[name].seconds / run[WORKER].seconds for run in runs])
        rows.append(
            [
                step if name == WORKER else "",
                title(name),
                f"{round(records / seconds, -2):,.0f}",
                f"{cpu_seconds / records * 1e6:.1f}",
                f"{max(run[name].peak_mib for run in runs):,.0f}",
                "" if name == WORKER else ratio(against, 1),
            ]
        )
    return rows


def measure(bench: Bench) -> None:
    waiting = bench.scaled(bench.waiting)
    labels = min(bench.scaled(LABELS_A_STEP), (waiting + 2) // 3)
    race = Race(bench, waiting + (bench.repeat + 1) * labels)
    rows = speed_rows("Predictions alone", waiting, [race.step(waiting, 0)])
    stored = {name: race.stored_bytes(name) for name in race.groups if name != CEILING}
    mixed = [race.step(labels, labels) for _ in range(bench.repeat)]
    rows += speed_rows("Late labels, and as many predictions", 2 * labels, mixed)
    rows += speed_rows("Late labels alone", labels, [race.step(0, labels)])
    race.remove()
    print_table(
        f"{waiting:,} predictions waiting, and {labels:,} labels a step",
        ["Step", "Program", *COLUMNS, "auc-worker's speed against it"],
        rows,
    )
    print_table(
        "Bytes for each waiting prediction",
        ["Program", "State directory", "Written to Kafka, as stored"],
        [[title(name), *(f"{n / waiting:.1f}" for n in both)] for name, both in stored.items()],
    )
