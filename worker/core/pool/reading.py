"""A reading: a pooled window's figures at one moment, as its shard gives them to the pool."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field, FiniteFloat

from auc_engine.interval import normal_interval, supports_interval
from worker.core.decode.times import MAX_TIME_MS
from worker.core.metrics import check_values
from worker.core.windows.names import WindowName
from worker.core.windows.update import CONFIDENCE

Count = Annotated[int, Field(ge=0, lt=2**60)]
Time = Annotated[int, Field(ge=0, le=MAX_TIME_MS)]
Share = Annotated[float, Field(ge=0, le=1)]
Span = tuple[Time | None, Time | None]  # the least and greatest prediction time of some pairs

# The rules are to look at the window, after new pairs or after corrections; or it has ended.
Event = Literal["pairs", "corrections", "idle", "retired"]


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
    metrics: Annotated[Mapping[str, FiniteFloat | None], AfterValidator(check_values)] = {}
    fall: Fall | None = None
    forecast: Forecast | None = None  # if so, its pairs are predictions, all counted as negatives

    @property
    def bounds(self) -> tuple[float, float] | None:
        """As `SlidingAUC.bounds`. A pooled AUC is always exact."""
        return None if self.auc is None else (self.auc, self.auc)

    def confidence_interval(self) -> list[float] | None:
        if self.auc is None or not supports_interval(self.auc, self.rarer):
            return None
        interval = normal_interval(self.bounds, self.variance, CONFIDENCE)
        return None if interval is None else list(interval)


def joint_span(spans: Iterable[Span]) -> Span:
    """That of all their pairs, if each is known."""
    times = [time for span in spans for time in span]
    known = [time for time in times if time is not None]
    return (min(known), max(known)) if known and known == times else (None, None)
