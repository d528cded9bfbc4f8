"""Two input topics, the events that go into them, and the answers that they must give.

An event's UUID, score and label are functions of its number, so that 20 million need no memory.
Records are JSON, keyed by the UUID and placed by librdkafka's default hash.
"""

import time
import zlib
from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np
import orjson
from confluent_kafka import Producer
from sklearn.metrics import roc_auc_score

from benchmarks.streaming.bench import PARTITIONS, Bench, expect

WINDOW_SIZE = 10_000
CHUNK = 50_000
HEX_PAIRS = np.array([b"%02x" % byte for byte in range(256)])


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def _random_bits(events: np.ndarray, stream: int) -> np.ndarray:
    """SplitMix64, in four independent streams."""
    bits = (events.astype(np.uint64) * 4 + stream + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def ids(events: np.ndarray) -> list[bytes]:
    raw = np.column_stack([_random_bits(events, 0), _random_bits(events, 1)]).view(np.uint8)
    text = np.insert(HEX_PAIRS[raw].view(np.uint8), [8, 12, 16, 20], ord("-"), axis=1)
    return np.ascontiguousarray(text).view("S36").ravel().tolist()


def millionths(events: np.ndarray) -> np.ndarray:
    """The scores' first six decimals."""
    return (_random_bits(events, 2) % 1_000_000).astype(np.int64)


def labels(events: np.ndarray) -> np.ndarray:
    """1 with a probability of the score, which makes an AUC of 5/6."""
    return (_random_bits(events, 3) % 1_000_000 < millionths(events)).astype(np.int64)


def partitions(events: np.ndarray, count: int = PARTITIONS) -> np.ndarray:
    keys = chain.from_iterable(map(ids, _chunks(events)))
    return np.fromiter(map(zlib.crc32, keys), np.int64, len(events)) % count


def _chunks(values: np.ndarray) -> Iterator[np.ndarray]:
    return (values[start : start + CHUNK] for start in range(0, len(values), CHUNK))


class Traffic:
    """Send each label once, after its prediction: then pairs enter in the order of the labels.

    Scores have six decimals, or with `full_precision` all the digits of a double. With
    `segment_values`, predictions have a "shop", an "os" and any "user", with that many values.
    With a `batch` over 1, a message has lists of that many events, under the first one's ID and
    time.
    """

    def __init__(
        self,
        bench: Bench,
        *,
        full_precision: bool = False,
        partitions: int = PARTITIONS,
        segment_values: tuple[int, ...] | None = None,
        batch: int = 1,
    ) -> None:
        self._batch = batch
        self._full_precision = full_precision
        self._segment_values = segment_values
        self.partitions = partitions
        self.name = bench.new_name("input")
        self.predictions_topic = bench.create_topic(f"{self.name}-predictions", partitions)
        self.labels_topic = bench.create_topic(f"{self.name}-labels", partitions)
        self.predictions_sent = 0
        self.labels_sent = 0
        self._labelled: list[np.ndarray] = []
        self._producer = Producer(
            {**bench.client_config, "enable.idempotence": True, "linger.ms": 10}
        )

    @property
    def records_sent(self) -> int:
        return self.predictions_sent + self.labels_sent

    def labelled_events(self) -> np.ndarray:
        return np.concatenate([np.empty(0, np.int64), *self._labelled])

    def homes(self, events: np.ndarray) -> np.ndarray:
        return partitions(events - events % self._batch, self.partitions)

    def scores(self, events: np.ndarray) -> np.ndarray:
        rest = _random_bits(_random_bits(events, 2), 0) / 2**64 if self._full_precision else 0
        return (millionths(events) + rest) / 1e6

    def exact_auc(self, events: np.ndarray) -> float:
        return float(roc_auc_score(labels(events), self.scores(events)))

    def send_predictions(self, events: np.ndarray, times_ms: np.ndarray | None = None) -> None:
        form = b'{"event_id":"%b","score":%b}'
        field = self._with_segments if self._segment_values else self._written_scores
        self._send(self.predictions_topic, form, field, events, times_ms)
        self.predictions_sent += len(events)

    def send_labels(self, events: np.ndarray, times_ms: np.ndarray | None = None) -> None:
        form = b'{"event_id":"%b","label":%b}'
        self._send(self.labels_topic, form, self._written_labels, events, times_ms)
        self.labels_sent += len(events)
        self._labelled.append(events)

    def flush(self) -> None:
        expect("The number of records left unsent", self._producer.flush(120), 0)

    def _written_scores(self, events: np.ndarray) -> list[bytes]:
        if self._full_precision:
            return orjson.dumps(self.scores(events).tolist())[1:-1].split(b",")
        return [b"0.%06d" % score for score in millionths(events).tolist()]

    def _written_labels(self, events: np.ndarray) -> list[bytes]:
        return labels(events).astype("S1").tolist()

    def _with_segments(self, events: np.ndarray) -> list[bytes]:
        shops, systems, *users = (
            (_random_bits(_random_bits(events, 3), n) % count).tolist()
            for n, count in enumerate(self._segment_values)
        )
        fields = zip(self._written_scores(events), shops, systems, *users, strict=True)
        form = b'%b,"shop":"shop-%d","os":"os-%d"' + b',"user":"user-%d"' * len(users)
        return [form % each for each in fields]

    def _send(self, topic: str, form: bytes, field, events, times_ms) -> None:
        produce = self._producer.produce
        step, times = self._batch, repeat(0)
        if times_ms is not None:
            times = (time_ms for chunk in _chunks(times_ms[::step]) for time_ms in chunk.tolist())
        for chunk in _chunks(events):
            while len(self._producer) > CHUNK:
                self._producer.poll(0.01)
            values = field(chunk)
            if step > 1:
                starts = range(0, len(values), step)
                values = [b"[%b]" % b",".join(values[at : at + step]) for at in starts]
            for key, value, time_ms in zip(ids(chunk[::step]), values, times, strict=False):
                produce(topic, form % (key, value), key, timestamp=time_ms)
            self._producer.poll(0)
