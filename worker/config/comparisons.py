"""The `[comparisons]` tables: which models are held against each other. See docs/rollouts.md."""

from typing import Annotated, Final, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from worker.config.section import Number, Section

_MAX_COMPARISONS: Final = 100
_TABLES: Final = dict, Section

_Name = Annotated[str, Field(min_length=1, max_length=256)]


class ComparisonSettings(Section):
    """One comparison: the model in use, and the one that may replace it."""

    champion: _Name
    challenger: _Name
    margin: Number = Field(default=0.0, ge=0, lt=0.5)  # a challenger within this is no worse

    @model_validator(mode="after")
    def _need_two_models(self) -> Self:
        if self.champion == self.challenger:
            raise ValueError("the champion and the challenger must be different models")
        return self


def _need_names(tables: object) -> object:
    if not (isinstance(tables, dict) and all(isinstance(it, _TABLES) for it in tables.values())):
        raise ValueError("needs a table with a name for each, such as [comparisons.rollout]")
    return tables


def _limit(tables: dict[str, ComparisonSettings]) -> dict[str, ComparisonSettings]:
    if len(tables) > _MAX_COMPARISONS:
        raise ValueError(f"there may be at most {_MAX_COMPARISONS}")
    return tables


Comparisons = Annotated[
    dict[_Name, ComparisonSettings], BeforeValidator(_need_names), AfterValidator(_limit)
]
