"""The `[alerts]` table. docs/alerts.md has the rules that it sets."""

from typing import Self

from pydantic import Field, model_validator

from worker.config.duration import PositiveDuration
from worker.config.section import Integer, Number, Section


class AlertSettings(Section):
    below: Number | None = Field(default=None, gt=0, lt=1)
    drop: Number | None = Field(default=None, gt=0, lt=1)
    reference: Number | None = Field(default=None, gt=0, le=1)  # learnt, unless it is set
    min_per_class: Integer = Field(default=30, ge=5, le=10**12)
    segments: bool = True
    label_silence: PositiveDuration | None = None  # `join.max_silence`, unless it is set
    match_drop: Number = Field(default=0.6, gt=0, le=1)  # 1 turns the rule off

    @property
    def watches_auc(self) -> bool:
        return self.below is not None or self.drop is not None

    @model_validator(mode="after")
    def _reference_needs_drop(self) -> Self:
        if self.reference is not None and self.drop is None:
            raise ValueError("reference is the level that drop is measured from, so set drop too")
        return self
