"""Match the two samples by ID alone, whatever their partitions and times."""

from collections import defaultdict
from typing import NamedTuple

from worker.check.sample import Sample, Seen
from worker.core.record import unpack_route


class Pair(NamedTuple):
    prediction: Seen
    label: Seen

    @property
    def delay_ms(self) -> int:
        """Negative if the label came first."""
        return int(self.label.record.time_ms - self.prediction.record.time_ms)

    @property
    def weight(self) -> float:
        """How many pairs this one stands for, given how thinly its stretch was sampled."""
        return self.prediction.stretch.weight


class Matches:
    """As in the join, a model's first prediction for an ID counts, and the ID's latest label."""

    def __init__(self, predictions: Sample, labels: Sample) -> None:
        self.labels: dict[bytes, Seen] = {}
        for seen in sorted(labels.usable, key=lambda seen: seen.record.time_ms):
            self.labels[seen.record.event_id] = seen
        # The label of an earlier prediction may be in the part of the topic that was not read.
        oldest_ms = min((seen.record.time_ms for seen in labels.usable), default=0)
        self.labels_known_from_ms: int = 0 if labels.whole else oldest_ms
        self.predictions: dict[bytes, Seen] = {}
        self.by_model: defaultdict[str, dict[bytes, Seen]] = defaultdict(dict)
        self.rescored = 0  # predictions that repeat an ID and a model with another score
        routes = {seen.record.route for seen in predictions.usable}
        self.routes = {route: unpack_route(route) for route in routes}
        for seen in sorted(predictions.usable, key=lambda seen: seen.record.time_ms):
            record = seen.record
            self.predictions.setdefault(record.event_id, seen)
            first = self.by_model[self.routes[record.route][0]].setdefault(record.event_id, seen)
            self.rescored += first.record.score != record.score
        self.pairs = [
            Pair(self.predictions[event_id], label)
            for event_id, label in self.labels.items()
            if event_id in self.predictions
        ]
