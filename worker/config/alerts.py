"""The `[alerts]` table, and each model's own limits in it. docs/alerts.md has the rules."""

from typing import Annotated, Any, Final, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from worker.config.duration import PositiveDuration
from worker.config.section import Integer, Number, Section, as_flat_table

LEAST_PER_CLASS: Final = 5

_OF_THE_STREAM: Final = ("label_silence", "match_drop", "dead_letters")

_Limit = Annotated[Number, Field(gt=0, lt=1)]
_Level = Annotated[Number, Field(gt=0, le=1)]
_PerClass = Annotated[Integer, Field(ge=LEAST_PER_CLASS, le=10**12)]


class Limits(NamedTuple):
    """What one window is held to."""

    below: float | None = None
    drop: float | None = None
    reference: float | None = None  # learnt, unless it is set
    highest_reference: float = 1.0  # caps a learnt one
    min_per_class: int = 30
    enabled: bool = True
    sudden_drop: float | None = None
    forecast_drop: float | None = None

    @property
    def watches_auc(self) -> bool:
        return self.enabled and any([self.below, self.drop, self.sudden_drop, self.forecast_drop])

    @property
    def pairs_needed(self) -> int:
        """Of each class, for `below` and `drop` to judge the window. 0 if neither watches it."""
        return self.min_per_class if self.enabled and (self.below or self.drop) else 0

    @property
    def learns(self) -> bool:
        return self.drop is not None and self.reference is None


class ModelAlertSettings(Section):
    """What is not set here is as in `[alerts]`."""

    enabled: bool = True
    below: _Limit | None = None
    drop: _Limit | None = None
    sudden_drop: _Limit | None = None
    forecast_drop: _Limit | None = None
    reference: _Level | None = None
    min_per_class: _PerClass | None = None
    segments: bool | None = None


class AlertSettings(Section):
    below: _Limit | None = None
    drop: _Limit | None = None
    sudden_drop: _Limit | None = None
    forecast_drop: _Limit | None = None
    reference: _Level | None = None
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
        return any(it.below or it.drop or it.sudden_drop for it in self.tables)

    def limits(self, model: str, *, is_segment: bool = False) -> Limits:
        """A model's own reference only caps its segments': some have always been lower."""
        own = self.models.get(model, _NO_OVERRIDES)
        if is_segment and not (self.segments if own.segments is None else own.segments):
            return Limits()
        reference, highest = own.reference or self.reference, own.reference or 1.0
        if is_segment:
            reference = self.reference and min(self.reference, highest)
        return Limits(
            own.below or self.below,
            own.drop or self.drop,
            reference,
            highest,
            own.min_per_class or self.min_per_class,
            own.enabled,
            own.sudden_drop or self.sudden_drop,
            own.forecast_drop or self.forecast_drop,
        )

    @field_validator("models", mode="before")
    @classmethod
    def _split_at_the_last_dot(cls, table: object) -> dict[str, dict[str, Any]]:
        """So a name may have dots with no quotes round it, and may come from the environment."""
        models: dict[str, dict[str, Any]] = {}
        for path, value in as_flat_table(table).items():
            model, _, key = path.rpartition(".")
            if not model:
                raise ValueError('needs a table for each model, such as [alerts.models."fraud:3"]')
            if key.lower() in _OF_THE_STREAM:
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


_NO_OVERRIDES: Final = ModelAlertSettings()
