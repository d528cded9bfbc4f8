"""A reading: a pooled window's figures at one moment, as its shard gives them to the pool."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field, FiniteFloat

from auc_engine.interval import normal_interval, supports_interval
from worker.core.metrics import check_values
from worker.core.pool.checks import Count, Share, Time
from worker.core.pool.rules.reference import Level
from worker.core.windows.names import WindowName
from worker.core.windows.update import CONFIDENCE

Span = tuple[Time | None, Time | None]  # the least and greatest prediction time of some pairs

# Why a reading was made, if not for an update alone: for the rules to look at the window, after new
# pairs or after corrections; or because the window has ended.
Event = Literal["pairs", "corrections", "idle", "retired"]
_Variance = Annotated[float, Field(ge=0, lt=9)]


class Cause(NamedTuple):
    """A segment's value, or a class, that explains some of a fall of its model's AUC."""

    subject: tuple[str, str] | str
    auc_change: FiniteFloat
    kind: Literal["ranking", "scores", "mix"]
    has_risen: bool  # of its scores, or of its share in the mix


class Clustering(NamedTuple):
    """What a window's users mean for its AUC."""

    design_effect: Annotated[float, Field(ge=0, lt=1e40)]  # the variance, over DeLong's
    fair: Level
    top_share: Share  # of the weight, for the user that has most
    is_steady: bool = False  # whether the fair AUC is about where it was at the look before


class Shift(NamedTuple):
    """How far the latest scores are from the earlier ones: too far, or clearly no longer so."""

    is_firing: bool
    distance: Share
    predictions: Count
    earlier_predictions: Count
    is_upward: bool
    acted_on: tuple[Share, Share] | None  # the share that reaches the threshold, before and now


class Fall(NamedTuple):
    """A sudden fall of the AUC: the pairs by which it fires, or the last before it resolves."""

    is_firing: bool
    auc: Share
    reference: Share
    pairs: Count
    began_ms: Time  # when the first of them was predicted


class Figures(NamedTuple):
    """One class's figures against the rest, under the names that a `Reading` has for its own."""

    positives: Count = 0
    auc: Share | None = None
    variance: _Variance | None = None
    rarer: Count = 0
    fair: Level | None = None
    fall: Fall | None = None
    shift: Shift | None = None

    def confidence_interval(self) -> list[float] | None:
        if self.auc is None or not supports_interval(self.auc, self.rarer):
            return None
        interval = normal_interval((self.auc, self.auc), self.variance, CONFIDENCE)
        return None if interval is None else list(interval)


class Estimate(NamedTuple):
    """A metric's value as a range judges it, and how well that is known."""

    value: Annotated[FiniteFloat, Field(ge=0)]
    variance: Annotated[FiniteFloat, Field(ge=0)]
    size: Count  # the effective number of the pairs, or the users, that it is a mean of
    pairs: Count  # and that of the pairs in any case


class Forecast(NamedTuple):
    """The AUC to expect of a model's latest predictions, whose labels have yet to come."""

    auc: Share | None = None  # None until there are labels enough
    reference: Share | None = None  # what the same method gives for the labelled window's scores
    # Of the distance between those two. None if no alert may fire on it.
    standard_error: Annotated[float, Field(ge=0, lt=1e30)] | None = None
    score_shift: Share | None = None
    recent_error: Share | None = None


_Difference = Annotated[float, Field(ge=-1, le=1)]
Interval = tuple[_Difference, _Difference] | None


class Standing(NamedTuple):
    """How a challenger stands against its champion."""

    design: Literal["paired", "split"]
    events: Count
    aucs: tuple[Share, Share] | None  # the champion's comes first
    interval: Interval
    margin: Share
    scored: Span
    entered_ms: Time  # of the latest event, of whichever model has gone longer without one
    warnings: list[str]


class Reading(NamedTuple):
    """One pooled window's figures, and why they were read."""

    name: WindowName
    time_ms: Time
    pairs_seen: Count
    positives: Count
    negatives: Count
    auc: Share | None
    variance: _Variance | None
    rarer: Count  # the effective number of pairs in the rarer class
    scored: Span
    partitions: list[tuple[Count, Time, Count, Count]]  # each one's number, time, seen and held
    is_update: bool = False
    event: Event | None = None
    metrics: Annotated[Mapping[str, FiniteFloat | None], AfterValidator(check_values)] = {}
    fall: Fall | None = None
    forecast: Forecast | None = None  # if so, its pairs are predictions, all counted as negatives
    shift: Shift | None = None  # likewise
    causes: list[Cause] | None = None  # if a model is clearly under its baseline
    fair: Level | None = None  # with users: the AUC in which each has a limited weight
    standing: Standing | None = None  # if it is a comparison, which counts no pairs
    classes: Mapping[str, Figures] = {}  # if so, its own figures are of their mean
    class_name: str = ""  # if `of_class` made it
    estimates: Mapping[str, Estimate] = {}  # at a look, for each metric that has a range
    causes_of_falls: list[Cause] | None = None  # if any of its `falls` is firing

    @property
    def is_look(self) -> bool:
        return self.event in ("pairs", "corrections")

    @property
    def falls(self) -> list[Fall]:
        return [it for it in (self.fall, *(own.fall for own in self.classes.values())) if it]

    def of_class(self, name: str) -> "Reading":
        own = self.classes[name]
        others = self.positives + self.negatives - own.positives
        return self._replace(**own._asdict(), negatives=others, class_name=name)

    def as_judged(self) -> "Reading":
        if self.fair is None:
            return self
        return self._replace(auc=self.fair.auc, variance=self.fair.variance, rarer=self.fair.rarer)

    @property
    def bounds(self) -> tuple[float, float] | None:
        """As `SlidingAUC.bounds`. A pooled AUC is always exact."""
        return None if self.auc is None else (self.auc, self.auc)

    def confidence_interval(self) -> list[float] | None:
        return Figures(self.positives, self.auc, self.variance, self.rarer).confidence_interval()


def joint_span(spans: Iterable[Span]) -> Span:
    """That of all their pairs, if each is known."""
    times = [time for span in spans for time in span]
    known = [time for time in times if time is not None]
    return (min(known), max(known)) if known and known == times else (None, None)
