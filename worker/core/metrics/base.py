"""The contract of a metric."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

from auc_engine import Rates
from worker.config import Settings


class Ranked(Protocol):
    """A window's pairs in order of score: a partition's `SlidingAUC`, or a pooled window."""

    @property
    def average_precision(self) -> float | None: ...

    def rates(self, threshold: float) -> Rates: ...

    def roc_curve(self) -> Any: ...


class Metric(ABC):
    """A number that updates can give of a window, besides its AUC.

    One is made at the start if it `is_on`, and `get` is called whenever a window is read. Its
    attributes are the settings that it depends on, as JSON values: if a restart changes them, the
    pooled windows are published again. Its docstring describes it in the updates' schema.
    """

    name: ClassVar[str]  # of its field in an update, and of its Prometheus gauge
    help: ClassVar[str]  # of that gauge
    title: ClassVar[str]  # in the report
    heading: ClassVar[str]  # of its column in `watch`
    range: ClassVar[tuple[float, float]] = 0, 1  # an end may be infinite
    bigger_is_better: ClassVar[bool | None] = True  # None if the best value is in between

    def __init__(self, settings: Settings) -> None:  # noqa: B027 (most need no setting)
        pass

    @staticmethod
    @abstractmethod
    def is_on(settings: Settings) -> bool: ...

    @abstractmethod
    def get(self, window: Ranked) -> float | None:
        """Its value, which is finite, or None where it is undefined."""
