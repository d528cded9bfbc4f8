"""The contract of a metric."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Protocol

from numpy.typing import NDArray

from auc_engine import Rates
from auc_engine.metrics.classes import mean_of
from worker.config import Settings

Terms = tuple[NDArray[Any], NDArray[Any]]


class Ranked(Protocol):
    """A window's pairs in order of score: a partition's `SlidingAUC`, or a pooled `LazyTree`."""

    @property
    def auc(self) -> float | None: ...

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
    is_pooled_only: ClassVar[bool] = False  # if so, it is only ever given a pooled window
    needs: ClassVar[Literal["losses", "users"] | None] = None  # what that must keep for it
    pass_ns: ClassVar[float] = 0  # about what a read costs for each pair and class held

    def __init__(self, settings: Settings) -> None:  # noqa: B027 (most need no setting)
        pass

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return cls.name in settings.metric_names

    @classmethod
    def noun(cls) -> str:
        """Its title, within a sentence."""
        return cls.title[0].lower() + cls.title[1:]

    @abstractmethod
    def get(self, window: Any) -> float | None:
        """Its value for a `Ranked`, which is finite, or None where it is undefined."""

    def get_joint(self, window: Any) -> float | None:
        """The same for a window that has `classes`, each of which is `Ranked`.

        As a rule it is the mean over those that have an AUC."""
        return mean_of(self.get(it) for it in window.classes.values() if it.auc is not None)

    def terms(self, window: Any, rows: Any) -> Terms | None:
        """For `alerts.ranges`: two numbers for each row, of whose weighted sums it is the ratio."""
        return None
