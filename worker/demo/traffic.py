"""The demo's events, and when each is sent: a made-up story, or the rows of a scored file.

An event's ID is its row number. Its label follows its prediction after a fixed delay, so a
partition's pairs enter in the order of their rows however the two topics interleave. That is what
lets the demo check the result.
"""

import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from worker.config import Settings
from worker.core.record import LABEL, PREDICTION
from worker.replay import read_scored

PARTITIONS: Final = 4

_STORY_EVENTS: Final = 60_000
_POSITIVE_SHARE: Final = 0.3
_COUNTRIES: Final = {"DE": 0.35, "FR": 0.25, "US": 0.4}
_LABEL_DELAY: Final = 0.12  # as a share of the events
_MOST_STEPS: Final = 10_000  # at a time, so that the screen keeps moving


class Act(NamedTuple):
    """A stretch of the demo's story, and what is said as it begins."""

    start: float  # as a share of the events
    caption: str


# Each act of the story, and the model's true AUC in the first country. Elsewhere it stays healthy.
_STORY: Final = {
    Act(0.0, "The model is healthy"): 0.90,
    Act(0.42, "A feature broke in DE, and its labels are yet to come"): 0.51,
    Act(0.62, "The feature is mended"): 0.90,
}


class Send(NamedTuple):
    """One half of an event."""

    side: int
    row: int
    value: float  # the score, or the label
    time_ms: int
    segment: dict[str, str]


@dataclass(frozen=True, slots=True)
class Traffic:
    """All of the demo's events, a row each, and the acts that they fall into."""

    model: str
    labels: NDArray[np.int8]
    scores: NDArray[np.float64]
    acts: tuple[Act, ...]
    countries: NDArray[np.str_] | None = None

    def segment(self, row: int) -> dict[str, str]:
        return {} if self.countries is None else {"country": self.countries.item(row)}

    def partitions(self) -> NDArray[np.int8]:
        """Each event's partition."""
        rows = range(len(self.labels))
        return np.fromiter((partition_of(row) for row in rows), np.int8)


def story() -> Traffic:
    """A fraud model that breaks down in one country and is mended. It is the same in every run."""
    random = np.random.default_rng(0)
    labels = (random.random(_STORY_EVENTS) < _POSITIVE_SHARE).astype(np.int8)
    distance = np.empty(_STORY_EVENTS)
    for act, auc in _STORY.items():
        # Two unit normal distributions that are d apart have an AUC of Φ(d / √2).
        distance[int(act.start * _STORY_EVENTS) :] = 2**0.5 * NormalDist().inv_cdf(auc)
    countries = random.choice(list(_COUNTRIES), _STORY_EVENTS, p=list(_COUNTRIES.values()))
    distance[countries != "DE"] = distance[0]
    evidence = random.normal(size=_STORY_EVENTS) + labels * distance
    # The true odds. So the model knows less while it is broken, and its scores show that.
    prior = np.log(_POSITIVE_SHARE / (1 - _POSITIVE_SHARE))
    logits = distance * evidence - distance**2 / 2 + prior
    return Traffic("fraud", labels, 1 / (1 + np.exp(-logits)), tuple(_STORY), countries)


def from_file(path: Path, settings: Settings) -> Traffic:
    pairs = ((row.label, row.score) for row in read_scored(path, settings))
    rows = np.fromiter(pairs, [("label", np.int8), ("score", np.float64)])
    model = path.name.partition(".")[0].encode(errors="replace").decode()[:40].strip() or "file"
    return Traffic(model, rows["label"], rows["score"], (Act(0.0, f"Sending {len(rows):,} rows"),))


class Schedule:
    """When each record is due, with the traffic spread evenly over `seconds`.

    A record carries the time when it was due, so a slow machine tells the same story, only later.
    """

    def __init__(self, traffic: Traffic, seconds: float) -> None:
        self._traffic = traffic
        self._start_ms = int(1000 * time.time())
        self._started = time.monotonic()
        self._delay = int(_LABEL_DELAY * len(traffic.labels))
        self._steps = len(traffic.labels) + self._delay
        self._step_ms = 1000 * seconds / self._steps
        self._step = 0

    @property
    def progress(self) -> float:
        return self._step / self._steps

    @property
    def predicted(self) -> float:
        """The share of the predictions that is sent."""
        return min(1, self._step / max(1, len(self._traffic.labels)))

    @property
    def time_ms(self) -> int:
        return self._start_ms + int(self._step * self._step_ms)

    def due(self) -> Iterator[Send]:
        """What is still to be sent by now. A step is one prediction and one label."""
        labels, scores = self._traffic.labels, self._traffic.scores
        elapsed_ms = 1000 * (time.monotonic() - self._started)
        end = min(int(elapsed_ms / self._step_ms), self._step + _MOST_STEPS, self._steps)
        while self._step < end:
            for side, values, lag in (PREDICTION, scores, 0), (LABEL, labels, self._delay):
                if 0 <= (row := self._step - lag) < len(values):
                    yield Send(
                        side, row, values.item(row), self.time_ms, self._traffic.segment(row)
                    )
            self._step += 1


def partition_of(row: int) -> int:
    """Where librdkafka's default partitioner puts the event with this ID."""
    return zlib.crc32(b"%d" % row) % PARTITIONS
