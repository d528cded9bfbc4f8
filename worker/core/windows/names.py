"""The name of a window: whose it is, and of what kind."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, Final, Literal, NamedTuple

import orjson
from pydantic import GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from worker.config import Settings
from worker.config.alerts import Limits
from worker.config.comparisons import ComparisonSettings
from worker.core.record import unpack_route

# Labelled pairs; the latest predictions, for a forecast or a shift of scores; or a comparison's.
WindowKind = Literal["pairs", "forecast", "scores", "comparison"]


class WindowName(NamedTuple):
    """A window of a whole model, or of one (name, value) segment of it.

    A comparison's is its challenger's, with its own name and its champion in place of a segment.
    """

    model: str
    segment: tuple[str, str] | None = None
    kind: WindowKind = "pairs"

    @property
    def is_forecast(self) -> bool:
        return self.kind == "forecast"

    @property
    def has_pairs(self) -> bool:
        """Whether it is of labelled pairs, the only kind that partitions hold too."""
        return self.kind == "pairs"

    @property
    def has_updates(self) -> bool:
        return self.kind != "scores"

    @property
    def is_model(self) -> bool:
        """Whether it has all of a model's pairs."""
        return self.segment is None and self.has_pairs

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        """Every stored name is read and written through this."""
        listed = core_schema.plain_serializer_function_ser_schema(_listed)
        return core_schema.no_info_after_validator_function(
            _from_format_2, handler(source), serialization=listed
        )


def _listed(name: WindowName) -> tuple[Any, ...]:
    return name[:2] if name.has_pairs else name[:]


def _from_format_2(name: WindowName) -> WindowName:
    """It had no kinds, and gave a forecast a segment with an empty name."""
    return WindowName(name.model, None, "forecast") if name.segment == ("", "") else name


_NAME: Final = TypeAdapter(WindowName)


def window_key(name: WindowName) -> bytes:
    """A name as partitions send it to the pool."""
    return orjson.dumps(_listed(name))


@lru_cache(maxsize=16_384)
def name_in(key: bytes) -> WindowName:
    """Raises `ValueError` for what is no `window_key`."""
    with suppress(ValueError):
        if orjson.dumps(orjson.loads(key)) == key:
            return _NAME.validate_json(key)
    raise ValueError("a window's name is malformed")


def name_in_header(header: dict[str, Any]) -> WindowName:
    """That of a window in the journal."""
    return _NAME.validate_python((header["model"], header["segment"], header.get("kind", "pairs")))


def names_on(route: bytes) -> list[WindowName]:
    """Those of the labelled windows that a pair enters: its model's, and then its segments'."""
    model, segments = unpack_route(route)
    return [WindowName(model), *[WindowName(model, segment) for segment in segments.items()]]


def name_of(message: Mapping[str, Any]) -> WindowName:
    """That of the labelled window that an update or an alert is about."""
    return WindowName(message["model"] or "", next(iter(message["segment"].items()), None))


def segment_of(name: WindowName) -> dict[str, str]:
    """The `segment` object of an alert. A comparison's tells it from its challenger's others."""
    if name.kind == "comparison":
        return {"comparison": models_of(name)["name"]}
    return dict([name.segment] if name.segment else [])


def subject_of(name: WindowName) -> dict[str, Any]:
    """The fields of an update that say whose it is."""
    if name.kind == "comparison":
        return {"model": name.model, "segment": {}} | models_of(name)
    return {"model": name.model, "segment": segment_of(name)}


def comparison_window(name: str, table: ComparisonSettings) -> WindowName:
    return WindowName(table.challenger, (name, table.champion), "comparison")


def models_of(window: WindowName) -> dict[str, Any]:
    """A comparison's name and its two models."""
    name, champion = window.segment or ("", "")
    return {"name": name, "champion": champion, "challenger": window.model}


def comparison_of(settings: Settings, window: WindowName) -> ComparisonSettings | None:
    """Its table, unless the config has lost that or names other models in it."""
    table = settings.comparisons.get(name := models_of(window)["name"])
    return table if table and comparison_window(name, table) == window else None


def permanent_window(settings: Settings) -> WindowName | None:
    """The window that never retires: that of the only model, if predictions name none."""
    predictions = settings.predictions
    return None if predictions.model else WindowName(predictions.default_model)


def limits_of(settings: Settings, name: WindowName) -> Limits:
    if name.kind == "comparison":
        is_compared = comparison_of(settings, name)
        return settings.alerts.limits(name.model) if is_compared else Limits(enabled=False)
    return settings.alerts.limits(name.model, is_segment=name.segment is not None)


def is_wanted(settings: Settings, name: WindowName) -> bool:
    """Whether the config has a use for such a window."""
    if name.kind == "comparison":
        return comparison_of(settings, name) is not None
    if name.kind == "scores":
        limits = limits_of(settings, name)
        return limits.enabled and limits.score_shift is not None
    return name.has_pairs or bool(settings.forecast.size)
