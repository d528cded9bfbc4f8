"""Other groups that write to this one's output topics, under the same message keys."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Final, NamedTuple

from worker.config import Settings
from worker.core.findings.finding import Finding
from worker.core.findings.words import quoted

_MAX_NAMED: Final = 3


class Writer(NamedTuple):
    """A group that has lately published on a model. A message's key names no group."""

    group_id: str | None  # an earlier release names none
    is_alert: bool
    model: str | None  # None for an alert on the whole stream, which any group may send


def colliding_keys(
    settings: Settings, writers: Collection[Writer], models: Iterable[str] = ()
) -> Iterator[Finding]:
    """One finding for each other group. `models` are this one's, beyond those it has published."""
    own_id, predictions = settings.kafka.group_id, settings.predictions
    own = {None, *models, *(it.model for it in writers if it.group_id == own_id)}
    if not predictions.model:
        own = {None, predictions.default_model}
    by_group: defaultdict[str | None, list[Writer]] = defaultdict(list)
    for writer in writers:
        is_sent = settings.output.pooled or not writer.is_alert
        if writer.group_id != own_id and writer.model in own and is_sent:
            by_group[writer.group_id].append(writer)
    for group_id in sorted(by_group, key=str):
        yield _collision(settings, group_id, by_group[group_id])


def _collision(settings: Settings, group_id: str | None, writers: Collection[Writer]) -> Finding:
    output, own_id = settings.output, settings.kafka.group_id
    topics = sorted({output.alert_topic if it.is_alert else output.topic for it in writers})
    models = sorted({it.model for it in writers if it.model is not None})
    subjects = [f"model {model!r}" for model in models[:_MAX_NAMED]]
    subjects += ["other models"] * (len(models) > _MAX_NAMED)
    has_stream_alerts = any(it.model is None for it in writers)
    subjects += ["alerts on the whole stream"] * has_stream_alerts
    apart = {"output.topic": f"{own_id}-updates", "output.alert_topic": f"{own_id}-alerts"}
    keys = [f"{key} = {quoted(topic)}" for key, topic in apart.items()]
    advice = f"Give one of them topics of its own, such as {' and '.join(keys)}"
    if not (settings.predictions.model or has_stream_alerts):
        advice += ", or another predictions.default_model"
    return Finding(
        "colliding_keys",
        "output.topic",
        f"{'Another group' if group_id is None else f'Group {group_id!r}'} has lately written to "
        f"{' and '.join(map(repr, topics))} under the same keys as group {own_id!r}, for "
        f"{', '.join(subjects)}. A subscriber that ignores group_id will mix the two up, and "
        "compaction keeps only one's updates.",
        f"{advice}. If that group has stopped for good, nothing need change.",
    )
