"""The `[predictions]` and `[labels]` tables: which topics to read, and where their fields are."""

from typing import Annotated, Any, Final, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    WrapValidator,
    field_validator,
    model_validator,
)

from worker.config.clients import TopicName
from worker.config.paths import parse_path
from worker.config.section import Number, Section, as_flat_table, as_list
from worker.config.spelling import spelling_of
from worker.config.time_settings import TimeFormat, TimeZone
from worker.config.user_code import CodeName
from worker.errors import UsageError

MAX_SEGMENTS: Final = 16
MAX_CLASSES: Final = 100
MAX_NAME_BYTES: Final = 256  # of a segment, a model or a class


def _check_path(text: str) -> str:
    parse_path(text)
    return text


def _check_name(name: str) -> str:
    if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise ValueError(f"a name must be 1 to {MAX_NAME_BYTES} bytes long")
    return name


def _check_scalar(value: object) -> object:
    if spelling_of(value) is None:
        raise ValueError("must be text, a number, true or false")
    return value


def _one_or_several(kind: Any) -> WrapValidator:
    """Text, or a list of two or more. As text, a path such as `[0]` looks like a list of one."""
    one, several = TypeAdapter(kind), TypeAdapter(Annotated[tuple[kind, ...], Field(min_length=1)])

    def read(value: object, _: object) -> object:
        listed: Any = as_list(value)
        if isinstance(value, str) and len(listed) == 1:
            return one.validate_python(value)
        items = several.validate_python(listed)
        return items if items[1:] else items[0]

    return WrapValidator(read)


def each_of(setting: str | tuple[str, ...]) -> tuple[str, ...]:
    """The items of a setting that may be one or several."""
    return (setting,) if isinstance(setting, str) else setting


PathText = Annotated[str, AfterValidator(_check_path)]
Scalar = Annotated[bool | int | float | str, BeforeValidator(_check_scalar)]
Values = Annotated[tuple[Scalar, ...], Field(min_length=1), BeforeValidator(as_list)]
Paths = Annotated[tuple[PathText, ...], Field(min_length=1), BeforeValidator(as_list)]
PathOrPaths = Annotated[str | tuple[str, ...], _one_or_several(PathText)]
Topics = Annotated[str | tuple[str, ...], _one_or_several(TopicName)]
Conditions = Annotated[dict[PathText, Values], BeforeValidator(as_flat_table)]


class InputSettings(Section):
    """What the two sides' tables share. A record counts if all of `filter`'s paths match."""

    topic: Topics
    value_deserializer: CodeName | None = None
    key_deserializer: CodeName | None = None
    transform: CodeName | None = None  # from a record's fields to those that the paths read
    id: PathOrPaths = "event_id"  # several must all be equal
    row: PathText | None = None  # which row of a batch, if the ID is the whole batch's
    time: PathText | None = None
    time_format: TimeFormat | None = None  # for the spellings that have two meanings
    time_zone: TimeZone | None = None  # of times that have no offset
    filter: Conditions = Field(default_factory=dict)

    def paths(self) -> list[tuple[str, str]]:
        """Each path that is read, after its key."""
        paths = [*(("filter", path) for path in self.filter), *self._field_paths()]
        return [(key, path) for key, path in paths if path is not None]

    @property
    def topics(self) -> tuple[str, ...]:
        return each_of(self.topic)

    @property
    def reads_batches(self) -> bool:
        return any(parse_path(path).spreads for _, path in self.paths())

    @property
    def items_have_ids(self) -> bool:
        """Or else a batch's items are known by its ID and their rows."""
        return any(parse_path(path).spreads for path in each_of(self.id))

    def _field_paths(self) -> list[tuple[str, str | None]]:
        return [
            *[("id", path) for path in each_of(self.id)],
            ("row", self.row),
            ("time", self.time),
        ]

    @model_validator(mode="after")
    def _tell_items_apart(self) -> Self:
        is_shared = self.row and not parse_path(self.row).spreads and not self.items_have_ids
        if is_shared and self.reads_batches:
            raise ValueError(
                "row would give all items of a batch the same row: put [*] in it, "
                "or remove it to count them from 0"
            )
        return self


class PredictionSettings(InputSettings):
    """The `[predictions]` table: their topic, and the paths to their fields."""

    topic: Topics = "predictions"
    score: PathOrPaths = "score"  # with classes: a list, a map by class, or a path for each
    classes: Values | None = None
    predicted_class: PathText | None = None  # the score is the confidence in this class
    threshold: Number | None = None  # a score at or above this is acted on
    model: Paths | None = None  # several, such as a name and a version, are joined by ":"
    default_model: str = "default"  # the model's name where `model` is not set
    weight: PathText | None = None
    user: PathText | None = None  # whose events are not independent of each other
    censored: Conditions = Field(default_factory=dict)  # the predictions whose labels cannot come
    segments: Annotated[dict[str, PathText], BeforeValidator(as_flat_table)] = Field(
        default_factory=dict
    )

    @property
    def class_names(self) -> list[str]:
        """As updates spell them. Empty unless there are `classes`."""
        return [str(it).lower() if isinstance(it, bool) else str(it) for it in self.classes or ()]

    def _field_paths(self) -> list[tuple[str, str | None]]:
        return [
            *super()._field_paths(),
            *[("score", path) for path in each_of(self.score)],
            *[(key, getattr(self, key)) for key in ("predicted_class", "weight", "user")],
            *[("censored", path) for path in self.censored],
            *[("model", path) for path in self.model or ()],
            *[(f"segments.{name}", path) for name, path in self.segments.items()],
        ]

    @field_validator("segments")
    @classmethod
    def _limit_segments(cls, segments: dict[str, str]) -> dict[str, str]:
        if len(segments) > MAX_SEGMENTS:
            raise ValueError(f"may have at most {MAX_SEGMENTS} entries")
        for name in segments:
            _check_name(name)
        return segments

    @field_validator("classes")
    @classmethod
    def _tell_classes_apart(cls, classes: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        if classes is not None and not 2 <= len(classes) <= MAX_CLASSES:
            raise ValueError(f"must list 2 to {MAX_CLASSES} classes")
        spellings = [spelling_of(_check_name(str(it).strip()) and it) for it in classes or ()]
        for number, spelling in enumerate(spellings):
            if spelling in spellings[:number]:
                raise ValueError(f"lists {spelling!r} twice, as case and type do not matter")
        return classes

    @model_validator(mode="after")
    def _give_each_class_a_score(self) -> Self:
        paths, classes = len(each_of(self.score)), len(self.classes or ())
        if paths > 1 and paths != classes:
            raise ValueError(
                f"score has {paths} paths, so classes must name {paths}, in that order"
            )
        return self

    @field_validator("default_model")
    @classmethod
    def _limit_name(cls, name: str) -> str:
        return _check_name(name.strip())


class LabelSettings(InputSettings):
    """The `[labels]` table: their topic, the paths to their fields, and their classes.

    With only one of `positive` and `negative`, every other value is of the other class.
    """

    topic: Topics = "labels"
    label: PathText = "label"
    positive: Values | None = None
    negative: Values | None = None
    all_positive: bool = False  # for topics, such as clicks, whose records carry no label

    def _field_paths(self) -> list[tuple[str, str | None]]:
        return [*super()._field_paths(), ("label", None if self.all_positive else self.label)]

    @model_validator(mode="after")
    def _keep_classes_apart(self) -> Self:
        if self.all_positive and (self.positive or self.negative):
            raise ValueError("all_positive reads no label, so remove positive and negative")
        positives = {spelling_of(value) for value in self.positive or ()}
        for value in self.negative or ():
            if spelling_of(value) in positives:
                raise ValueError(f"{value!r} is in both positive and negative")
        return self


def refuse_unequal_ids(predictions: InputSettings, labels: InputSettings) -> None:
    """For two topics or two files. In one file, either side's `id` serves both."""
    counts = [len(each_of(side.id)) for side in (predictions, labels)]
    if counts[0] != counts[1]:
        raise UsageError(
            f"predictions.id and labels.id have {counts[0]} and {counts[1]} paths, so no ID could "
            "match: give both the same parts, in the same order"
        )
