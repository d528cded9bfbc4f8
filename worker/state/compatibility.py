"""Which settings stored state depends on. Every other one may change between runs."""

from collections.abc import Mapping
from typing import Any, Final

from worker.config import Settings
from worker.errors import UsageError

_REASONS: Final = {
    "predictions.topic": "the stored offsets belong to the old topic",
    "labels.topic": "the stored offsets belong to the old topic",
    "join.settle": (
        "pairs would be counted twice or never, since it changes when they enter a window "
        '(on_timeout = "negative" implies it)'
    ),
    "join.repartition": "pending records would be in other partitions than their other halves",
    "predictions.classes": "the stored scores and labels go by the old list's order",
}


def fingerprint(settings: Settings) -> dict[str, Any]:
    classes = settings.predictions.class_names
    return ({"predictions.classes": classes} if classes else {}) | {
        "predictions.topic": settings.predictions.topic,
        "labels.topic": settings.labels.topic,
        "join.settle": settings.join.settles,
        "join.repartition": settings.join.repartition,
    }


def check_takeover(stored: Mapping[str, Any], settings: Settings) -> None:
    """Refuse state that these settings would misread."""
    wanted = fingerprint(settings)
    for key in _REASONS:
        if stored.get(key) != wanted.get(key):
            old, new = _shown(stored.get(key)), _shown(wanted.get(key))
            raise UsageError(
                f"{key} was {old} for this group's state and is now {new}: {_REASONS[key]}; "
                "set it back, or start afresh with another kafka.group_id"
            )


def _shown(value: object) -> str:
    if value is None:
        return "unset"
    return str(value).lower() if isinstance(value, bool) else repr(value)
