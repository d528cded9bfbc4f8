"""What classes and further metrics cost in a backlog."""

import numpy as np
import orjson
from sklearn.metrics import roc_auc_score

from benchmarks.streaming.bench import Bench, print_table
from benchmarks.streaming.drain import COLUMNS, LABEL_LAG, PAIRS, load, speed_kept, take_turns
from benchmarks.streaming.traffic import Traffic, labels, millionths, now_ms

WIDTHS = 0, 10, 30, 100  # the first has no `classes`
SUMS = {"output.metrics": ["log_loss", "brier", "calibration", "normalized_entropy"]}
PASSES = {"output.metrics": ["ks", "partial_auc", "recall_at_fpr", "h_measure"]}
RANGE = {"alerts.ranges.calibration": [0.8, 1.25]}


class Tickets(Traffic):
    """Each class's score has six decimals. Half the labels name the top class."""

    def __init__(self, bench: Bench, width: int, pairs: int) -> None:
        super().__init__(bench)
        self.width = width
        events, lag = np.arange(pairs), bench.scaled(LABEL_LAG)
        times_ms = now_ms() - pairs - lag + events
        self.send_predictions(events, times_ms)
        self.send_labels(events, times_ms + lag)
        self.flush()

    def scores(self, events):
        if not self.width:
            return super().scores(events)
        return millionths(events[:, None] * self.width + np.arange(self.width)) / 1e6

    def classes(self, events):
        return np.where(labels(events), self.scores(events).argmax(1), events % self.width)

    def exact_auc(self, events):
        if not self.width:
            return super().exact_auc(events)
        return roc_auc_score(np.eye(self.width)[self.classes(events)], self.scores(events))

    def _written_scores(self, events):
        return [orjson.dumps(row) for row in self.scores(events).tolist()]

    def _written_labels(self, events):
        return (self.classes(events) if self.width else labels(events)).astype("S3").tolist()


def measure(bench: Bench) -> None:
    pairs = bench.scaled(PAIRS // 2)
    variants = {
        str(width or 2): (
            Tickets(bench, width, pairs),
            {"predictions.classes": [*range(width)]} if width else {},
        )
        for width in WIDTHS
    }
    costs = take_turns(bench, variants)
    rows = [
        [
            name,
            f"{round(2 * pairs / cost.seconds, -2):,.0f}",
            f"{cost.cpu_seconds / pairs / 2 * 1e6:.1f}",
            f"{cost.peak_mib:,.0f}",
            f"{costs['2'].seconds / cost.seconds:.0%}",
        ]
        for name, cost in costs.items()
    ]
    print_table(f"A backlog of {pairs:,} pairs", ["Classes", *COLUMNS, "Speed kept"], rows)
    for inputs, _ in variants.values():
        bench.delete_topics(inputs.name)


def metrics(bench: Bench) -> None:
    inputs = load(bench, segment_values=(1, 1, 20_000))
    users = {"predictions.user": "user"}
    rows = [
        [title, speed_kept(bench, inputs, base, base | added)]
        for title, base, added in [
            ("The four sums", {}, SUMS),
            ("The four of the ROC curve", {}, PASSES),
            ("A range of `calibration`", {}, RANGE),
            ("`user_auc`, with 20,000 users", users, {"output.metrics": ["user_auc"]}),
        ]
    ]
    print_table("The speed kept with further metrics", ["Metrics", "Speed kept"], rows)
    bench.delete_topics(inputs.name)
