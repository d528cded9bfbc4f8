"""Every setting, with its default and its limits. Attribute names are the config's keys."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from worker.config.alerts import AlertSettings
from worker.config.clients import INTERNAL_ROLES, KafkaSettings, RegistrySettings, TopicName
from worker.config.combinations import conflicts_in
from worker.config.comparisons import Comparisons
from worker.config.duration import DAY_MS, Duration, PositiveDuration, written
from worker.config.inputs import LabelSettings, PredictionSettings
from worker.config.notify import NotifySettings
from worker.config.section import Integer, Number, Section, as_list

DEFAULT_WINDOW_SIZE: Final = 10_000
MetricName = Literal[
    "log_loss",
    "brier",
    "calibration",
    "normalized_entropy",
    "average_precision",
    "ks",
    "partial_auc",
    "recall_at_fpr",
    "h_measure",
    "user_auc",
    "mean_user_auc",
    "ovo_auc",
]


class JoinSettings(Section):
    """The `[join]` table: how long a prediction and its label wait for each other."""

    max_delay: Duration = written("7d")
    on_timeout: Literal["drop", "negative"] = "drop"
    settle: bool = False
    grace: Duration = written("1m")
    max_silence: Duration = written("2d")
    max_future: Duration = written("15m")
    repartition: bool = False
    sample: Number = Field(default=1.0, gt=0, le=1)

    @property
    def settles(self) -> bool:
        """Whether a pair waits for its prediction to expire before it enters its windows."""
        return self.settle or self.on_timeout == "negative"


class WindowSettings(Section):
    """The `[window]` table: which pairs an AUC is computed on, and how exactly."""

    size: Integer | None = Field(default=None, ge=1, le=10**9)
    pooled_size: Integer | None = Field(default=None, ge=1, le=10**9)
    duration: PositiveDuration | None = None
    half_life: PositiveDuration | None = None
    epsilon: Number | None = Field(default=None, ge=0)
    flipped: bool = False
    max_windows: Integer = Field(default=1000, ge=1, le=10**6)
    retire_after: PositiveDuration | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_size(cls, table: Any) -> Any:
        if isinstance(table, dict) and all(
            table.get(key) is None for key in ("size", "duration", "half_life")
        ):
            return table | {"size": DEFAULT_WINDOW_SIZE}
        return table


class ForecastSettings(Section):
    """The `[forecast]` table: how many of the latest predictions have their AUC forecast."""

    size: Integer | None = Field(default=None, ge=1, le=10**7)


class OutputSettings(Section):
    """The `[output]` table: what is published, where and how often."""

    topic: TopicName = "auc-updates"
    every: Integer = Field(default=1000, ge=1, le=10**18)
    interval: PositiveDuration = written("1s")
    dead_letter_topic: TopicName = "auc-dead-letters"
    alert_topic: TopicName = "auc-alerts"
    pooled: bool = True
    segments: Literal["all", "pooled"] = "all"  # "pooled": partitions keep only whole models
    average_precision: bool = False
    metrics: Annotated[tuple[MetricName, ...], BeforeValidator(as_list)] = ()
    max_fpr: Number = Field(default=0.01, gt=0, le=1)  # for partial_auc and recall_at_fpr


class StateSettings(Section):
    """The `[state]` table: the disk and the memory that the join may use."""

    dir: Path = Path(".auc-worker")
    memory_mb: Number = Field(default=256, gt=0, le=10**7)

    @field_validator("dir", mode="before")
    @classmethod
    def _expand_home(cls, path: object) -> Path:
        if not isinstance(path, str | Path) or not path or "\0" in str(path):
            raise ValueError("must be the path of a directory")
        return Path(os.path.expanduser(path))


class MetricsSettings(Section):
    """The `[metrics]` table: the address that Prometheus scrapes."""

    listen: str | None = None

    @field_validator("listen", mode="before")
    @classmethod
    def _complete_address(cls, listen: object) -> str | None:
        """Always gives host:port. With no host it is loopback."""
        if listen is None:
            return None
        match = re.fullmatch(r"(?:(\S*):)?([0-9]{1,5})", str(listen).strip())
        if match is None or int(match[2]) > 65535 or "/" in match[0]:
            raise ValueError('must be a host and a port, such as "127.0.0.1:9464"')
        return f"{match[1] or '127.0.0.1'}:{match[2]}"


class Settings(Section):
    """The whole config. `Settings.model_validate(tables)` ignores the environment."""

    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    registry: RegistrySettings = Field(default_factory=RegistrySettings)
    predictions: PredictionSettings = Field(default_factory=PredictionSettings)
    labels: LabelSettings = Field(default_factory=LabelSettings)
    join: JoinSettings = Field(default_factory=JoinSettings)
    window: WindowSettings = Field(default_factory=WindowSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    notify: NotifySettings = Field(default_factory=NotifySettings)
    comparisons: Comparisons = Field(default_factory=dict)
    state: StateSettings = Field(default_factory=StateSettings)
    metrics: MetricsSettings = Field(default_factory=MetricsSettings)

    @property
    def retire_after_ms(self) -> int:
        """`window.retire_after`, or by default longer than a live model can go without a pair."""
        return self.window.retire_after or max(
            7 * DAY_MS, self.join.max_delay + self.join.max_silence, self.window.duration or 0
        )

    @property
    def input_topics(self) -> list[str]:
        return [*self.predictions.topics, *self.labels.topics]

    @property
    def finds_causes(self) -> bool:
        has_parts = self.predictions.segments or self.predictions.classes
        return bool(has_parts) and self.alerts.watches_auc

    @property
    def metric_names(self) -> set[str]:
        """The metrics that are asked for, by name or by a range."""
        return {*self.output.metrics, *self.alerts.ranged_metrics}

    @field_validator("join")
    @classmethod
    def _repartition_lists(cls, join: JoinSettings, info: ValidationInfo) -> JoinSettings:
        """A side's several topics can meet the other's only through the shuffle."""
        tables = [info.data[side] for side in ("predictions", "labels") if side in info.data]
        if "repartition" in join.model_fields_set or not any(it.topics[1:] for it in tables):
            return join
        return join.model_copy(update={"repartition": True})

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        for conflict in conflicts_in(self):
            raise ValueError(conflict)
        return self

    @model_validator(mode="after")
    def _keep_topics_apart(self) -> Self:
        users = {
            self.kafka.internal_topic(role): f"the worker's internal {role} topic"
            for role in INTERNAL_ROLES
        }
        for key, topic in [
            *(("predictions.topic", topic) for topic in self.predictions.topics),
            *(("labels.topic", topic) for topic in self.labels.topics),
            ("output.topic", self.output.topic),
            ("output.dead_letter_topic", self.output.dead_letter_topic),
            ("output.alert_topic", self.output.alert_topic),
        ]:
            if users.get(topic) == key:
                raise ValueError(f"{key} lists {topic!r} twice")
            if topic in users:
                raise ValueError(
                    f"{users[topic]} and {key} are both {topic!r}; each needs a topic of its own"
                )
            users[topic] = key
        return self
