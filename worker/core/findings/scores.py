"""Scores that cannot be the positive class's probability: reversed, classes, or a confidence."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from auc_engine import SlidingAUC
from worker.core.findings.finding import Finding
from worker.core.findings.words import count, of_model
from worker.core.record import unpack_route

POINT_AT: Final = "Point predictions.score at the probability of the positive class."

_ENOUGH: Final = 20
_ENOUGH_NEAR_HALF: Final = 30  # with none just below it, which no smooth tail would give
_DEVIATIONS: Final = 3.5
_RECENT_SCORES: Final = 2000
_MAX_MODELS: Final = 100


@dataclass(slots=True)
class ScoreRange:
    """How a model's scores are spread.

    `values` stops at three, which is enough to know that there are more than two.
    """

    scores: int = 0
    near_half: int = 0
    low: float = float("inf")
    high: float = float("-inf")
    values: set[float] = field(default_factory=set)

    def add(self, score: float) -> None:
        self.scores += 1
        self.near_half += 0.5 <= score < 0.6
        if score < self.low:
            self.low = score
        if score > self.high:
            self.high = score
        if len(self.values) < 3:
            self.values.add(score)

    def merge(self, other: "ScoreRange") -> None:
        self.scores += other.scores
        self.near_half += other.near_half
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.values |= other.values


@dataclass(slots=True)
class _Model:
    """One model's recent scores, in two batches so that the older can be forgotten."""

    older: ScoreRange = field(default_factory=ScoreRange)
    newer: ScoreRange = field(default_factory=ScoreRange)
    newest_ms: int = 0


class RecentScores:
    """The range of the last few thousand scores that it was given of each model in use."""

    def __init__(self, retire_after_ms: int) -> None:
        self._retire_after_ms = retire_after_ms
        self._models: dict[bytes, _Model] = {}

    def add(self, route: bytes, score: float, time_ms: int) -> None:
        name = route.partition(b"\xff")[0]  # the route of the model alone
        model = self._models.get(name)
        if model is None:
            if len(self._models) >= _MAX_MODELS:
                del self._models[next(iter(self._models))]
            model = self._models[name] = _Model()
        elif model.newer.scores >= _RECENT_SCORES:
            model.older, model.newer = model.newer, ScoreRange()
        model.newer.add(score)
        model.newest_ms = time_ms

    def ranges(self) -> Iterator[tuple[str, ScoreRange]]:
        """A model comes more than once. Merge them."""
        now_ms = max((model.newest_ms for model in self._models.values()), default=0)
        for name, model in self._models.items():
            if now_ms - model.newest_ms <= self._retire_after_ms:
                yield from ((unpack_route(name)[0], part) for part in (model.older, model.newer))


class Ranking(NamedTuple):
    """How well a model's scores rank its labels. `variance` is that of `auc`, if it is low."""

    auc: float
    variance: float
    positives: int
    negatives: int


def ranking_of(windows: Iterable[SlidingAUC]) -> Ranking | None:
    """Van Elteren's mean of the windows' AUCs. None if no window has both classes."""
    total = aucs = variances = 0.0
    positives = negatives = 0
    for window in windows:
        if (auc := window.auc) is not None:
            weight = window.positives * window.negatives / (len(window) + 1)
            # DeLong's variance allows for weights, but is far too small with a few of a class.
            variance = max(1 / (12 * weight), (auc < 0.5 and window.variance) or 0)
            total += weight
            aucs += weight * auc
            variances += weight**2 * variance
            positives += window.positives
            negatives += window.negatives
    return Ranking(aucs / total, variances / total**2, positives, negatives) if total else None


def odd_scores(model: str, seen: ScoreRange, ranking: Ranking | None) -> Finding | None:
    if seen.scores < _ENOUGH:
        return None
    kind, advice = "two_valued_scores", POINT_AT
    if len(seen.values) == 1:
        text = f"Every score is {seen.low:g}, which makes the AUC 0.5."
    elif len(seen.values) == 2:
        text = f"Every score is {seen.low:g} or {seen.high:g}: these look like predicted classes."
    elif _is_confidence(seen, ranking):
        kind = "confidence_scores"
        advice += " Or point predictions.predicted_class at the class that won."
        text = "Scores start at 0.5: they look like the confidence in whichever class won."
    else:
        return None
    return Finding(kind, "predictions.score", of_model(model) + text, advice)


def _is_confidence(seen: ScoreRange, ranking: Ranking | None) -> bool:
    """Where nearly all events are positive, true probabilities may stay above 0.5 too."""
    if not (0.5 <= seen.low < 0.55 and 0.9 < seen.high <= 1):
        return False
    if ranking and ranking.negatives >= max(_ENOUGH, ranking.positives) / 2:
        return ranking.auc < 0.8
    return seen.near_half >= _ENOUGH_NEAR_HALF


def reversed_scores(model: str, ranking: Ranking | None) -> Finding | None:
    if ranking is None or ranking.auc + _DEVIATIONS * ranking.variance**0.5 >= 0.5:
        return None
    return Finding(
        "reversed_scores",
        "predictions.score",
        f"{of_model(model)}The AUC of {count(ranking.positives + ranking.negatives, 'pair')} is "
        f"{ranking.auc:.3f}: worse than chance, so the positive class may be reversed.",
        "A larger score must mean positive. See that predictions.score is the positive class's, "
        "and that labels.positive names that class.",
    )
