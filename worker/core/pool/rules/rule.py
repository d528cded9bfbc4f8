"""What a rule is: all that the worker knows of one kind of alert."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from worker.config import Settings
from worker.config.alerts import Limits
from worker.core.pool.reading import Reading
from worker.core.pool.records import Report
from worker.core.record import NO_TIME
from worker.core.windows.names import WindowKind

Alert = dict[str, Any]  # an event, as it is published
_News = TypeVar("_News")


class Verdict(NamedTuple):
    """A rule's finding that its alert should fire or resolve."""

    firing: bool
    message: str
    evidence: Mapping[str, Any]  # more fields for the event

    @classmethod
    def without_evidence(cls, cause: str, reason: str) -> Self:
        """The end of an alert whose rule can no longer judge it."""
        return cls(False, f"{cause} That is no sign of a recovery.", {"reason": reason})


class Case(NamedTuple):
    """What a rule is told of the window, or the stream, that it watches."""

    settings: Settings
    limits: Limits  # the window's
    fired: Alert | None = None  # the event that opened its alert, while that is open
    alerted: Container[str] = ()  # the earlier rules whose alerts are open, or have just resolved
    part: str = ""  # the class or the metric that it watches, if it has one alert for each


class Heartbeat(NamedTuple):
    """One partition's report, and where it leaves the whole stream."""

    report: Report
    previous: Report | None  # the same partition's
    partitions: int
    now_ms: int
    passed_ms: int  # the stream time since any partition's report
    counts: Mapping[str, int]  # the sums of all partitions' `join`
    counts_before: Mapping[str, int]
    is_in_order: bool  # false while other partitions' reports are held back

    @property
    def is_timed(self) -> bool:
        return self.is_in_order and self.report.time_ms != NO_TIME


class Rule(ABC, Generic[_News]):
    """One kind of alert. Each window that it watches, or else the stream, has an instance.

    A rule is a dataclass, whose fields are all that it remembers. They are saved with each commit.
    As they are restored, their types and `__post_init__` refuse what would stop the pool later.
    """

    name: ClassVar[str]  # its events' `alert`
    watches: ClassVar[WindowKind | None] = "pairs"  # None is the whole stream
    measure: ClassVar[str]  # the field of its evidence that is held to the field `threshold`
    is_ceiling: ClassVar[bool] = False  # whether it fires above that, rather than under it
    threshold_format: ClassVar[str] = ".3f"
    part_field: ClassVar[str] = "class"  # of its events, which names a part

    @classmethod
    def parts(cls, news: _News) -> Iterable[tuple[str, _News]]:
        """Each has an instance and an alert of its own. The whole, whose name is "", is first."""
        return [("", news)]

    @classmethod
    @abstractmethod
    def is_on(cls, case: Case) -> bool:
        """Whether the config asks for it. If not, its alert resolves as the pool starts."""

    @classmethod
    @abstractmethod
    def is_due(cls, news: _News) -> bool:
        """Whether this is for it to hear and judge. That must not depend on a clock."""

    @classmethod
    def least_pairs(cls, limits: Limits) -> int:
        """With fewer of its class in the window, a class's alert ends."""
        return 1

    def hear(self, news: _News, case: Case) -> None:
        """Called before `judge`, and even while it is off: for what it must not have missed."""

    @abstractmethod
    def judge(self, news: _News, case: Case) -> Verdict | None:
        """Called while it is on. None leaves its alert as it is."""

    def resumed(self, case: Case) -> Self:
        """What it goes on from as the pool starts. One that is off will learn anew."""
        return self if self.is_on(case) else type(self)()

    @classmethod
    def can_resolve(cls, fired: Alert) -> bool:
        """Whether a restored event has the evidence that `judge` reads back."""
        return True

    @classmethod
    def value_and_limit(cls, fired: Alert) -> tuple[float | None, float | None]:
        """For the metrics."""
        return fired.get(cls.measure), fired.get("threshold")


class WindowRule(Rule[Reading]):
    """A rule that judges each look at a pooled window, if the config has a key of its name."""

    @classmethod
    def parts(cls, news: Reading) -> Iterable[tuple[str, Reading]]:
        """Only a whole model's classes are judged by themselves."""
        names = () if news.name.segment else news.classes
        return [("", news.as_judged()), *((it, news.of_class(it).as_judged()) for it in names)]

    @classmethod
    def is_on(cls, case: Case) -> bool:
        return case.limits.enabled and getattr(case.limits, cls.name) is not None

    @classmethod
    def is_due(cls, news: Reading) -> bool:
        return news.is_look


class StreamRule(Rule[Heartbeat]):
    """A rule that judges the whole stream at each partition's report."""

    watches = None

    @classmethod
    def is_due(cls, news: Heartbeat) -> bool:
        return news.is_timed
