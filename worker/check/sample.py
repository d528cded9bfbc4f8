"""What was read of each input topic, decoded as the worker would, and matched by ID alone."""

import re
from collections import Counter, defaultdict
from typing import Any, Final, NamedTuple

from worker.config import Settings
from worker.config.inputs import InputSettings
from worker.core.decode import Decoder, Registry
from worker.core.record import DEAD_LETTER, IGNORED, PREDICTION, unpack_route
from worker.kafka.commands.check import OffsetRange, TopicFacts

_MAX_EXAMPLES: Final = 500
_MAX_EXAMPLE_BYTES: Final = 2 << 20
# A reason starts with the setting at fault, or else with a few words that never vary.
_KIND_OF_REASON: Final = re.compile(r"(?:predictions|labels)\.[^:]+|(?:\S+ ?){1,4}")


class Seen(NamedTuple):
    """A usable record, and how it arrived."""

    record: Any
    offset_range: OffsetRange
    key: bytes | None
    timestamp_ms: int


class Examples(list[Any]):
    """The first few messages of a kind, kept whole."""

    _bytes = 0

    def offer(self, message: Any) -> None:
        if len(self) < _MAX_EXAMPLES and self._bytes < _MAX_EXAMPLE_BYTES:
            self.append(message)
            self._bytes += len(message.value())


class Sample:
    def __init__(
        self, settings: Settings, side: int, topic: TopicFacts, registry: Registry | None = None
    ) -> None:
        self.side = side
        self.name = "predictions" if side == PREDICTION else "labels"
        self.table: InputSettings = getattr(settings, self.name)
        self.topic = topic
        self.registry = registry
        self.whole = True  # whether all of the topic was read
        self.cut_short = False  # whether time ran out, so that the newest records are missing
        self.probed_gap_ms = 0
        self.read = 0
        self.usable: list[Seen] = []
        self.ignored = 0
        self.refused: Counter[str] = Counter()  # by kind of reason
        self.first_refused: dict[str, Any] = {}
        self.examples: defaultdict[int, Examples] = defaultdict(Examples)  # by kind of record
        self._decoder = Decoder(settings, side, registry)

    def add(self, offset_range: OffsetRange, messages: list[Any], now_ms: int) -> None:
        """After RegistryUnavailable, nothing has been added."""
        records = self._decoder.decode_messages(messages, now_ms)
        self.read += len(messages)
        for message, record in zip(messages, records, strict=True):
            if message.value() is not None:
                self.examples[record.kind].offer(message)
            if record.kind == IGNORED:
                self.ignored += 1
            elif record.kind == DEAD_LETTER:
                self._count_refusal(record.dead_letter)
            else:
                self.usable.append(
                    Seen(record, offset_range, message.key(), message.timestamp()[1])
                )

    def _count_refusal(self, letter: Any) -> None:
        match = _KIND_OF_REASON.match(letter.reason)
        kind = "a future time" if "join.max_future" in letter.reason or not match else match[0]
        self.refused[kind] += 1
        self.first_refused.setdefault(kind, letter)


class Pair(NamedTuple):
    prediction: Seen
    label: Seen

    @property
    def delay_ms(self) -> int:
        """Negative if the label came first."""
        return int(self.label.record.time_ms - self.prediction.record.time_ms)

    @property
    def weight(self) -> float:
        """How many pairs this one stands for, given how thinly its range was sampled."""
        return self.prediction.offset_range.weight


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
