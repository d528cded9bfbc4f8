"""What was read of each input topic, decoded as the worker would, and matched by ID alone."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from worker.config import Settings
from worker.config.inputs import InputSettings
from worker.core.decode import Decoder, Registry
from worker.core.findings.decoding import DeadLetterTally
from worker.core.ids import folded
from worker.core.record import IGNORED, PREDICTION, unpack_route
from worker.kafka.commands.check import OffsetRange, TopicFacts
from worker.kafka.decoders import deserializers_of

_MAX_EXAMPLES: Final = 500
_MAX_EXAMPLE_BYTES: Final = 2 << 20


class Seen(NamedTuple):
    """A usable record, and how it arrived."""

    record: Any
    offset_range: OffsetRange
    key: bytes | None
    timestamp_ms: int

    @property
    def id(self) -> bytes:
        """As the join compares it."""
        event_id: bytes = folded(self.record.event_id)
        return event_id


class Examples(list[Any]):
    """The first few messages of a kind, kept whole."""

    _bytes = 0

    def offer(self, message: Any) -> None:
        has_room = len(self) < _MAX_EXAMPLES and self._bytes < _MAX_EXAMPLE_BYTES
        if has_room and not (self and self[-1] is message):  # as each item of a batch would
            self.append(message)
            self._bytes += len(message.value())


class Sample:
    """What was read of one side: its usable records, and examples of the rest.

    `topic` stands for all of its `topics` together.
    """

    def __init__(
        self,
        settings: Settings,
        side: int,
        topic: TopicFacts,
        registry: Registry | None = None,
        others: Sequence[TopicFacts] = (),
    ) -> None:
        self.side = side
        self.name = "predictions" if side == PREDICTION else "labels"
        self.table: InputSettings = getattr(settings, self.name)
        self.topics = [topic, *others]
        self.topic = _together(self.topics) if others else topic
        self.registry = registry
        self.whole = True  # whether all of the topics were read
        self.whole_from_ms = 0  # if not, the latest time at which one's sample begins
        self.cut_short = False  # whether time ran out, so that the newest records are missing
        self.probed_gap_ms = 0
        self.read = 0
        self.usable: list[Seen] = []
        self.ignored = 0
        self.dead_letters = DeadLetterTally(side)
        self.examples: defaultdict[int, Examples] = defaultdict(Examples)  # by kind of record
        # What has been read may as well be used. `join.sample` only scales the forecasts.
        join = settings.join.model_copy(update={"sample": 1.0})
        settings = settings.model_copy(update={"join": join})
        self.decoder = Decoder(settings, side, registry, deserializers_of(settings, side))

    def add(self, offset_range: OffsetRange, messages: list[Any], now_ms: int) -> None:
        """After RegistryUnavailable, nothing has been added."""
        records = self.decoder.decode_messages(messages, now_ms)
        self.read += len(messages)
        self.dead_letters.observe(records)
        by_offset = {message.offset(): message for message in messages}
        for record in records:
            message = by_offset[record.offset]
            if message.value() is not None:
                self.examples[record.kind].offer(message)
            if record.kind == IGNORED:
                self.ignored += 1
            elif record.kind == self.side:
                self.usable.append(
                    Seen(record, offset_range, message.key(), message.timestamp()[1])
                )


def _together(topics: Sequence[TopicFacts]) -> TopicFacts:
    held = [offsets for topic in topics for offsets in topic.held.values()]
    retention_ms = min(
        (it.retention_ms for it in topics if it.retention_ms is not None), default=None
    )
    return TopicFacts(", ".join(it.name for it in topics), dict(enumerate(held)), retention_ms)


class Pair(NamedTuple):
    """A sampled prediction and its label."""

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


def delay_quantile(pairs: Sequence[Pair], level: float) -> int:
    delays = [abs(pair.delay_ms) for pair in pairs]
    weights = [pair.weight for pair in pairs]
    return int(np.quantile(delays, level, weights=weights, method="inverted_cdf"))


class Matches:
    """The sampled predictions and labels, paired by ID.

    As in the join, a model's first prediction for an ID counts, and the ID's latest label.
    """

    def __init__(self, predictions: Sample, labels: Sample) -> None:
        self.labels: dict[bytes, Seen] = {}
        for seen in sorted(labels.usable, key=lambda seen: seen.record.time_ms):
            self.labels[seen.id] = seen
        # The label of an earlier prediction may be in the part of the topic that was not read.
        oldest_ms = min((seen.record.time_ms for seen in labels.usable), default=0)
        self.labels_known_from_ms: int = 0 if labels.whole else max(oldest_ms, labels.whole_from_ms)
        self.predictions: dict[bytes, Seen] = {}
        self.by_model: defaultdict[str, dict[bytes, Seen]] = defaultdict(dict)
        self.rescored = 0  # predictions that repeat an ID and a model with another score
        routes = {seen.record.route for seen in predictions.usable}
        self.routes = {route: unpack_route(route) for route in routes}
        for seen in sorted(predictions.usable, key=lambda seen: seen.record.time_ms):
            record, event_id = seen.record, seen.id
            self.predictions.setdefault(event_id, seen)
            first = self.by_model[self.routes[record.route][0]].setdefault(event_id, seen)
            self.rescored += first.record.score != record.score
        self.pairs = [
            Pair(self.predictions[event_id], label)
            for event_id, label in self.labels.items()
            if event_id in self.predictions
        ]

    def labelled(self, model: str, settings: Settings) -> list[tuple[Seen, bool]]:
        """A model's predictions that would enter its windows, and whether each is positive."""
        own = self.by_model[model].items()
        pairs = [(seen, self.labels.get(id)) for id, seen in own if not seen.record.is_censored]
        if settings.join.on_timeout == "negative":
            pairs = [pair for pair in pairs if pair[0].record.time_ms >= self.labels_known_from_ms]
        else:
            pairs = [pair for pair in pairs if pair[1] is not None]
        return [(seen, label is not None and label.record.positive) for seen, label in pairs]
