"""Which settings stored state depends on. Every other one may change between runs."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from worker.config import Settings
from worker.config.inputs import each_of
from worker.errors import UsageError

_TOPIC_KEYS: Final = "predictions.topic", "labels.topic"  # by side
_REASONS: Final = {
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

    def refusal(key: str, reason: str, remedy: str = "set it back") -> UsageError:
        old, new = _shown(stored.get(key)), _shown(wanted.get(key))
        return UsageError(
            f"{key} was {old} for this group's state and is now {new}: {reason}; "
            f"{remedy}, or start afresh with another kafka.group_id"
        )

    before, now = topics_in(stored), topics_in(wanted)
    for side, key in enumerate(_TOPIC_KEYS):
        if set(now[side]).isdisjoint(before[side]):
            raise refusal(key, "the stored offsets belong to the old topic")
        if not set(now[side]).isdisjoint(before[1 - side]):
            raise refusal(key, "a topic cannot change sides")
        if now[side][1:] and not stored.get("join.repartition"):
            raise refusal(key, "several topics need join.repartition, and it began without that")
    if stored.get("join.repartition") and not settings.join.repartition:
        raise refusal("join.repartition", _REASONS["join.repartition"], "set it back to true")
    for key, reason in _REASONS.items():
        if stored.get(key) != wanted.get(key):
            raise refusal(key, reason)


def topics_in(config: Mapping[str, Any]) -> list[Sequence[str]]:
    """A fingerprint's input topics, by side."""
    return [each_of(config[key]) for key in _TOPIC_KEYS]


def _shown(value: object) -> str:
    if value is None:
        return "unset"
    value = list(value) if isinstance(value, tuple) else value
    return str(value).lower() if isinstance(value, bool) else repr(value)
