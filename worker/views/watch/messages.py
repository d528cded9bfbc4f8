"""The parts of updates and alerts that the view shows, validated since anyone can write them."""

from datetime import UTC, date, datetime
from functools import cached_property
from typing import Annotated, Any, Final, Literal

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    Field,
    FiniteFloat,
    TypeAdapter,
    ValidationError,
    create_model,
)

from worker.config.duration import format_roughly
from worker.config.inputs import MAX_CLASSES
from worker.core.findings.unjudged import Contents, contents_of
from worker.core.findings.words import of_window, span
from worker.core.metrics import METRICS
from worker.core.pool.alerts import part_of
from worker.core.pool.comparison.verdict import Verdict, evidence_text
from worker.core.windows.names import WindowName, name_of
from worker.logs import one_line
from worker.views.figures import metric_text

_SLACK: Final = 0.001  # rounding may leave a figure a hair outside its range

Share = Annotated[float, Field(ge=-_SLACK, le=1 + _SLACK)]
Difference = Annotated[float, Field(ge=-1 - _SLACK, le=1 + _SLACK)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, Field(max_length=1024)]
Time = Annotated[
    AwareDatetime,
    Field(gt=datetime(1, 1, 2, tzinfo=UTC), lt=datetime(9999, 12, 31, tzinfo=UTC)),
    AfterValidator(lambda time: time.astimezone(UTC)),
]


class Message(BaseModel):
    """What every message on the output topics says: whose it is, about what, and when."""

    version: Literal[1] = Field(alias="schema")
    group_id: Name | None = None  # an earlier release names none
    model: Name | None
    segment: dict[Name, Name] = Field(max_length=1)
    time: Time
    scored_from: Time | None = None
    scored_to: Time | None = None

    @property
    def covers_text(self) -> str:
        """The time from its oldest pair's prediction to its newest's."""
        if self.scored_from is None or self.scored_to is None:
            return ""
        return span(1000 * max(0, (self.scored_to - self.scored_from).total_seconds()))

    @property
    def subject(self) -> tuple[str, ...]:
        """The model, then any segment's name and value."""
        return (self.model or "", *next(iter(self.segment.items()), ()))

    @property
    def name(self) -> WindowName:
        return name_of(vars(self))

    @property
    def title(self) -> str:
        words = [self.model or "all models", *map("=".join, self.segment.items())]
        return one_line(" ".join(words))

    def may_share_group(self, other: "Message") -> bool:
        return self.group_id == other.group_id or None in (self.group_id, other.group_id)

    def when(self, today: date) -> str:
        return f"{self.time:%H:%M:%S}" if self.time.date() == today else f"{self.time:%F %H:%M}"


class Covered(BaseModel):
    """One partition's share in a pooled update."""

    partition: Count
    pairs_seen: Count
    pairs: Count | None = None


class Unjudged(BaseModel):
    """How far a window's rarer class is from what its alerts need."""

    pairs: Count
    needed: Count


class ClassFigures(BaseModel):
    """One class's figures against the rest."""

    auc: Share | None
    confidence_interval: tuple[Share, Share] | None
    positives: Count


class Update(Message):
    """The measured figures of one window, a partition's or pooled."""

    partition: Count | None
    sequence: Count
    pairs_seen: Count
    auc: Share | None
    bounds: tuple[Share, Share] | None = None
    confidence_interval: tuple[Share, Share] | None = None
    positives: Count
    negatives: Count
    partitions: list[Covered] = Field(default_factory=list)
    partition_count: Count = 1
    unjudged: Unjudged | None = None
    join: dict[str, Count] = Field(default_factory=dict)
    classes: dict[Name, ClassFigures] = Field(default_factory=dict, max_length=MAX_CLASSES)
    has_classes: bool = False  # not sent: the board knows it of the group

    def metric_texts(self) -> dict[str, str]:
        """By name, the metrics that the worker was asked for."""
        given = [it for it in METRICS if it.name in self.model_fields_set]
        return {it.name: metric_text(it, getattr(self, it.name), 4) for it in given}

    @property
    def counts(self) -> dict[str, int]:
        if self.has_classes:
            return {"pairs": self.positives}
        return {"positives": self.positives, "negatives": self.negatives}

    @property
    def ranked(self) -> list[tuple[float, str]]:
        """Each AUC and its class, from the lowest."""
        return sorted((it.auc, name) for name, it in self.classes.items() if it.auc is not None)

    @property
    def absent(self) -> list[str]:
        return [name for name, it in self.classes.items() if not it.positives]

    def age_text(self, now_s: float) -> str:
        """How long ago its newest pair was scored, in the two largest units."""
        if self.scored_to is None:
            return "unknown"
        return format_roughly(1000 * max(0, int(now_s - self.scored_to.timestamp())))

    @property
    def window(self) -> tuple[object, ...]:
        """Its identity within its group."""
        return self.subject, self.partition

    @cached_property
    def contents(self) -> Contents:
        return contents_of(self.model_dump(mode="json"))

    @property
    def auc_text(self) -> str:
        return "none" if self.auc is None else f"{self.auc:.4f}"

    @property
    def interval_text(self) -> str:
        interval = self.confidence_interval
        return "none" if interval is None else f"{interval[0]:.4f}-{interval[1]:.4f}"


class ForecastMessage(Message):
    """The AUC expected of a model's latest predictions. It is no `Update`, nor drawn as one."""

    scope: Literal["forecast"]
    sequence: Count
    predictions_seen: Count
    predictions: Count
    auc: Share | None
    score_shift: Share | None
    recent_error: Share | None

    @property
    def window(self) -> tuple[object, ...]:
        return self.subject

    def texts(self) -> dict[str, str]:
        shares = {
            "expected_auc": self.auc,
            "score_shift": self.score_shift,
            "recent_error": self.recent_error,
        }
        return {key: "unknown" if it is None else f"{it:.3f}" for key, it in shares.items()}


class ComparisonMessage(Message):
    """How a challenger stands against its champion."""

    scope: Literal["comparison"]
    name_given: Name = Field(alias="name")
    champion: Name
    challenger: Name
    sequence: Count
    design: Literal["paired", "split"]
    events: Count
    champion_auc: Share | None
    challenger_auc: Share | None
    difference: Difference | None
    confidence_interval: tuple[Difference, Difference] | None
    margin: Share
    verdict: Verdict
    last_event: Time
    warnings: list[Name] = Field(max_length=8)

    @property
    def window(self) -> tuple[object, ...]:
        return self.name_given, self.champion, self.challenger

    @property
    def title(self) -> str:
        return one_line(f"{self.name_given}: {self.challenger} against {self.champion}")

    @property
    def evidence(self) -> str:
        return evidence_text(dict(self))

    @property
    def difference_text(self) -> str:
        return "none" if self.difference is None else f"{self.difference:+.4f}"

    @property
    def interval_text(self) -> str:
        interval = self.confidence_interval
        return "no interval" if interval is None else "{:+.4f} to {:+.4f}".format(*interval)

    def span_text(self) -> list[str]:
        """A sentence, if its events have times."""
        if self.scored_from is None or self.scored_to is None:
            return []
        return [
            f"They were scored from {self.scored_from:%F %H:%M} to {self.scored_to:%F %H:%M} UTC."
        ]


class Blamed(BaseModel):
    """One of an alert's causes. It has no segment if it is a class."""

    segment: dict[Name, Name] = Field(default_factory=dict, max_length=1)
    auc_change: FiniteFloat


class AlertMessage(Message):
    """The news that an alert has fired or resolved."""

    alert: Name
    state: Literal["firing", "resolved"]
    since: Time | None = None
    message: str = ""
    sequence: Count = 0
    incident: Count | None = None  # an earlier release has none
    incident_state: Literal["opened", "open", "closed"] | None = None
    causes: list[Blamed] | None = None
    class_name: Name | None = Field(None, alias="class")
    metric: Name | None = None

    @property
    def part(self) -> dict[str, str]:
        return part_of({"class": self.class_name, "metric": self.metric})

    @property
    def title(self) -> str:
        return one_line(" ".join([super().title, *map("=".join, self.part.items())]))

    @property
    def evidence(self) -> str:
        """Its message, less the window's name."""
        return self.message.removeprefix(of_window(self.name, self.class_name))


Shown = Update | ForecastMessage | ComparisonMessage | AlertMessage

_METRIC_FIELDS: Final[dict[str, Any]] = {
    it.name: (FiniteFloat | None, Field(None, ge=it.range[0] - _SLACK, le=it.range[1] + _SLACK))
    for it in METRICS
}
_UPDATE_WITH_METRICS: Final = create_model("Update", __base__=Update, **_METRIC_FIELDS)
_OTHER_SCOPES: Final[TypeAdapter[Shown]] = TypeAdapter(ForecastMessage | ComparisonMessage)


def read_message(value: bytes, is_alert: bool) -> Shown:
    """Raises `ValidationError` for anything else."""
    if is_alert:
        return AlertMessage.model_validate_json(value)
    try:
        return _UPDATE_WITH_METRICS.model_validate_json(value)
    except ValidationError:
        return _OTHER_SCOPES.validate_json(value)
