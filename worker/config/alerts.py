"""The `[alerts]` table, and each model's own limits in it. docs/alerts.md has the rules."""

from functools import cached_property
from typing import Annotated, Any, Final, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from worker.config.duration import PositiveDuration
from worker.config.iso_time import Instant
from worker.config.section import Integer, Number, Section, as_flat_table, as_list

LEAST_PER_CLASS: Final = 5

_Limit = Annotated[Number, Field(gt=0, lt=1)]
_Level = Annotated[Number, Field(gt=0, le=1)]
_PerClass = Annotated[Integer, Field(ge=LEAST_PER_CLASS, le=10**12)]
RangedMetric = Literal["calibration", "log_loss", "precision", "recall", "user_auc"]
_SHARES: Final = ("precision", "recall", "user_auc")


def _two_ends(value: object) -> object:
    ends: Any = as_list(value)
    if len(ends) != 2:
        raise ValueError("must be the least and the greatest value, such as [0.8, 1.25]")
    return ends


def _check_ranges(ranges: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    for name, (low, high) in ranges.items():
        if not 0 <= low < high:
            raise ValueError(f"{name} must be [least, greatest], where 0 <= least < greatest")
        if name in _SHARES and high > 1:
            raise ValueError(f"{name} is a share, so its range must end at 1 or less")
    return ranges


_Ranges = Annotated[
    dict[RangedMetric, Annotated[tuple[Number, Number], BeforeValidator(_two_ends)]],
    BeforeValidator(as_flat_table),
    AfterValidator(_check_ranges),
]


class _PairRules(Section):
    """The rules on a window of pairs. Each key turns on the rule of its name."""

    below: _Limit | None = None
    drop: _Limit | None = None
    sudden_drop: _Limit | None = None


class _WindowKeys(_PairRules):
    """The keys that a model may have its own of, and otherwise takes from `[alerts]`."""

    forecast_drop: _Limit | None = None
    score_shift: _Limit | None = None
    reference: _Level | None = None  # learnt, unless it is set
    silenced_until: Instant | None = None
    ranges: _Ranges = Field(default_factory=dict)  # by metric


class Limits(_WindowKeys):
    """What one window is held to."""

    ranges: dict[Any, tuple[float, float]] = Field(default_factory=dict)
    highest_reference: float = 1.0  # caps a learnt one
    min_per_class: int = 30
    enabled: bool = True

    @cached_property
    def of_a_class(self) -> Self:
        """A set reference is the mean's. Some classes have always been lower, and some higher."""
        return self.model_copy(update={"reference": None, "highest_reference": 1.0})

    def is_silenced_at(self, time_ms: float) -> bool:
        return self.silenced_until is not None and time_ms < self.silenced_until.timestamp() * 1000

    @property
    def pairs_needed(self) -> int:
        """Of each class, for the rules on a whole window to judge it. 0 if none watches it."""
        is_watched = self.enabled and (self.below or self.drop or self.ranges)
        return self.min_per_class if is_watched else 0


class ModelAlertSettings(_WindowKeys):
    """One model's own table. What is not set here is as in `[alerts]`."""

    enabled: bool = True
    min_per_class: _PerClass | None = None
    segments: bool | None = None


class AlertSettings(_WindowKeys):
    """The `[alerts]` table. Its keys that a model's table lacks are for the whole stream."""

    min_per_class: _PerClass = 30
    segments: bool = True
    label_silence: PositiveDuration | None = None  # `join.max_silence`, unless it is set
    match_drop: _Level = 0.6  # 1 turns the rule off
    dead_letters: _Level = 0.5  # likewise
    models: dict[str, ModelAlertSettings] = Field(default_factory=dict)

    @property
    def tables(self) -> "list[AlertSettings | ModelAlertSettings]":
        """This one, and then each model's."""
        return [self, *self.models.values()]

    @property
    def watches_auc(self) -> bool:
        """Whether some model has a limit on its AUC."""
        return any(getattr(it, key) for it in self.tables for key in _PairRules.model_fields)

    @property
    def watches_scores(self) -> bool:
        return any(table.score_shift for table in self.tables)

    @property
    def ranged_metrics(self) -> set[str]:
        return {name for table in self.tables for name in table.ranges}

    def silences_after(self, time_ms: float) -> dict[str, float]:
        """When each silence that lasts until then ends, in seconds, by model. "" is for all."""
        ends = {name: it.silenced_until for name, it in [("", self), *self.models.items()]}
        return {
            k: it.timestamp() for k, it in ends.items() if it and it.timestamp() > time_ms / 1000
        }

    def limits(self, model: str, *, is_segment: bool = False) -> Limits:
        return self.all_limits[model if model in self.models else None, is_segment]

    @cached_property
    def all_limits(self) -> dict[tuple[str | None, bool], Limits]:
        """By the model, if it has a table, and by whether they are for a segment."""
        tables = [(None, ModelAlertSettings()), *self.models.items()]
        return {(model, it): self._merged(own, it) for model, own in tables for it in (False, True)}

    def _merged(self, own: ModelAlertSettings, is_segment: bool) -> Limits:
        """A model's own reference only caps its segments': some have always been lower."""
        keys = {key: getattr(self, key) for key in (*_WindowKeys.model_fields, "min_per_class")}
        keys |= {key: value for key, value in own if value is not None}
        keys["ranges"] = self.ranges | own.ranges
        silences = filter(None, [self.silenced_until, own.silenced_until])
        keys["silenced_until"] = max(silences, default=None)
        if not keys.pop("segments", self.segments) and is_segment:
            return Limits()
        highest = own.reference or 1.0
        if is_segment:
            keys["reference"] = self.reference and min(self.reference, highest)
        return Limits(**keys, highest_reference=highest)

    @field_validator("models", mode="before")
    @classmethod
    def _split_at_the_last_dot(cls, table: object) -> dict[str, dict[str, Any]]:
        """So a name may have dots with no quotes round it, and may come from the environment."""
        models: dict[str, dict[str, Any]] = {}
        own_keys = ModelAlertSettings.model_fields
        for path, value in as_flat_table(table).items():
            model, _, key = path.rpartition(".")
            if model.lower().endswith(".ranges"):
                own = models.setdefault(model.rpartition(".")[0], {})
                own["ranges"] = as_flat_table(own.get("ranges", {})) | {key.lower(): value}
                continue
            if not model:
                raise ValueError('needs a table for each model, such as [alerts.models."fraud:3"]')
            if key.lower() in cls.model_fields.keys() - {*own_keys, "models"}:
                raise ValueError(f"{key} watches all models at once, so set it under [alerts]")
            if value is not None:
                models.setdefault(model, {})[key.lower()] = value
        return models

    @model_validator(mode="after")
    def _reference_needs_drop(self) -> Self:
        has_drop = [bool(it.drop or it.sudden_drop or it.forecast_drop) for it in self.tables]
        own = zip(self.tables, has_drop, strict=True)
        if not has_drop[0] and any(it.reference and not is_used for it, is_used in own):
            raise ValueError("reference is the level that drop is measured from, so set drop too")
        return self
