"""A reading: a pooled window's figures at one moment, as its shard gives them to the pool."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from auc_engine.interval import normal_interval, supports_interval
from worker.config import Settings
from worker.core.decode.times import MAX_TIME_MS
from worker.core.windows.names import WindowName, limits_of, segment_of
from worker.core.windows.update import CONFIDENCE, SCHEMA, Update, iso_time, scored_fields

Count = Annotated[int, Field(ge=0, lt=2**60)]
Time = Annotated[int, Field(ge=0, le=MAX_TIME_MS)]
Share = Annotated[float, Field(ge=0, le=1)]
Span = tuple[Time | None, Time | None]  # the least and greatest prediction time of some pairs

# The rules are to look at the window, after new pairs or after corrections; or it has ended.
Event = Literal["pairs", "corrections", "idle", "retired"]
PrecisionField = Literal["average_precision", "precision", "recall", "false_positive_rate"]


class Fall(NamedTuple):
    """The stretch of pairs by which `alerts.sudden_drop` fires, or the last before it resolves."""

    is_firing: bool
    auc: Share
    reference: Share
    pairs: Count
    began_ms: Time  # when the first of them was predicted


class Forecast(NamedTuple):
    """The first three are None until there are labels enough, and the third if none may alert."""

    auc: Share | None
    reference: Share | None  # what the same method gives for the labelled window's own scores
    standard_error: Annotated[float, Field(ge=0, lt=1e30)] | None  # of the distance between them
    score_shift: Share | None
    recent_error: Share | None


class Reading(NamedTuple):
    name: WindowName
    time_ms: Time
    pairs_seen: Count
    positives: Count
    negatives: Count
    auc: Share | None
    variance: Annotated[float, Field(ge=0, lt=9)] | None
    rarer: Count  # the effective number of pairs in the rarer class
    scored: Span
    partitions: list[tuple[Count, Time, Count, Count]]  # each one's number, time, seen and held
    is_update: bool = False
    event: Event | None = None
    precision: Mapping[PrecisionField, Share | None] = {}
    fall: Fall | None = None
    forecast: Forecast | None = None  # if so, its pairs are predictions, all counted as negatives

    def confidence_interval(self) -> list[float] | None:
        if self.auc is None or not supports_interval(self.auc, self.rarer):
            return None
        interval = normal_interval((self.auc, self.auc), self.variance, CONFIDENCE)
        return None if interval is None else list(interval)

    def as_update(
        self,
        sequence: int,
        counts: Mapping[str, int],
        coverage: Mapping[str, int],
        partition_count: int,
        settings: Settings,
    ) -> Update:
        head = {"schema": SCHEMA, "group_id": settings.kafka.group_id}
        if self.forecast:
            return head | self._as_forecast(self.forecast, sequence)
        partitions = [
            {"partition": number, "time": iso_time(time_ms), "pairs_seen": pairs_seen}
            for number, time_ms, pairs_seen, _ in self.partitions
        ]
        if settings.window.pooled_size:
            for listed, (*_, held) in zip(partitions, self.partitions, strict=True):
                listed["pairs"] = held
        update: Update = {
            **head,
            "scope": "pooled",
            "partition": None,
            "model": self.name.model,
            "segment": segment_of(self.name),
            "sequence": sequence,
            "pairs_seen": self.pairs_seen,
            "time": iso_time(self.time_ms),
            **scored_fields(*self.scored),
            "auc": self.auc,
            "bounds": None if self.auc is None else [self.auc, self.auc],
            "confidence_interval": self.confidence_interval(),
            "epsilon": None,
            "positives": self.positives,
            "negatives": self.negatives,
            **{str(name): value for name, value in self.precision.items()},
            "join": dict(counts),
            "coverage": dict(coverage),
            "partition_count": partition_count,
            "partitions": partitions,
        }
        if self.rarer < (needed := limits_of(settings, self.name).pairs_needed):
            update["unjudged"] = {"pairs": self.rarer, "needed": needed}
        return update

    def _as_forecast(self, forecast: Forecast, sequence: int) -> Update:
        return {
            "scope": "forecast",
            "partition": None,
            "model": self.name.model,
            "segment": {},
            "sequence": sequence,
            "predictions_seen": self.pairs_seen,
            "predictions": self.negatives,
            "time": iso_time(self.time_ms),
            **scored_fields(*self.scored),
            "auc": forecast.auc,
            "score_shift": forecast.score_shift,
            "recent_error": forecast.recent_error,
        }


def joint_span(spans: Iterable[Span]) -> Span:
    """That of all their pairs, if each is known."""
    times = [time for span in spans for time in span]
    known = [time for time in times if time is not None]
    return (min(known), max(known)) if known and known == times else (None, None)
