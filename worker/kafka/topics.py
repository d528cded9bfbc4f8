"""Check the input topics, and create the worker's own with the settings that it relies on."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Final, NamedTuple

import structlog
from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from worker.config import Settings
from worker.config.duration import DAY_MS
from worker.errors import UsageError, WorkerError
from worker.kafka.clients import REQUEST_TIMEOUT_S, explain, explained

# A topic is compacted only up to its last full segment, so quiet ones must roll by time.
_COMPACTED: Final = {"cleanup.policy": "compact", "segment.ms": 3_600_000}
_JOURNAL: Final = _COMPACTED | {"segment.bytes": 256 * 2**20}
_SUMMARIES: Final = _COMPACTED | {"min.compaction.lag.ms": DAY_MS}
_SHUFFLE: Final = {"cleanup.policy": "delete", "retention.ms": 7 * DAY_MS, "retention.bytes": -1}
_UPDATES: Final = _COMPACTED | {"min.compaction.lag.ms": 7 * DAY_MS, "segment.ms": DAY_MS}
_ALERTS: Final = {"cleanup.policy": "delete", "retention.ms": -1}
_DEAD_LETTERS: Final = {"cleanup.policy": "delete"}
_ANY_TOPIC: Final = {"max.message.bytes": 1_048_588}

log = structlog.get_logger()


class Topic(NamedTuple):
    name: str
    partitions: int
    id: str  # differs when a topic is deleted and made again


@dataclass(frozen=True, slots=True)
class Topics:
    """The topics as they were at the start. `inputs` is indexed by side."""

    inputs: tuple[Topic, Topic]
    journal: Topic
    summaries: Topic | None
    shuffle: Topic | None

    @property
    def partitions(self) -> int:
        return self.journal.partitions

    def subscribed(self) -> list[Topic]:
        return [*self.inputs, *filter(None, [self.shuffle])]

    def all(self) -> list[Topic]:
        return [*self.subscribed(), *filter(None, [self.journal, self.summaries])]

    def check_unchanged(self, now: Mapping[str, Topic]) -> None:
        """Refuse to go on with a topic that was replaced, or that grew under the join."""
        for topic in self.all():
            current = now.get(topic.name, topic)  # a broker that is starting may not know it yet
            if current.id != topic.id:
                raise WorkerError(f"topic {topic.name} was deleted and made again under the worker")
            if current.partitions > topic.partitions and topic in self.inputs and not self.shuffle:
                raise _grew(current, topic.partitions)


def internal_name(settings: Settings, role: str) -> str:
    return f"{settings.kafka.group_id}-{role}"


def describe(admin: AdminClient, names: Iterable[str]) -> dict[str, Topic]:
    """Those of the topics that exist."""
    found = {}
    asked = admin.describe_topics(TopicCollection(list(names)), request_timeout=REQUEST_TIMEOUT_S)
    for name, answer in asked.items():
        try:
            topic = answer.result()
            found[name] = Topic(name, len(topic.partitions), str(topic.topic_id))
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
    return found


def prepare_topics(admin: AdminClient, settings: Settings) -> Topics:
    """Nothing is created unless the inputs will work."""
    output = settings.output
    journal, summaries, shuffle = (
        internal_name(settings, role) for role in ("journal", "summaries", "shuffle")
    )
    internal: dict[str, Mapping[str, object]] = {journal: _JOURNAL}
    if output.pooled:
        internal[summaries] = _SUMMARIES
    if settings.join.repartition:
        internal[shuffle] = _SHUFFLE
    public: dict[str, Mapping[str, object]] = {
        output.topic: _UPDATES,
        output.alert_topic: _ALERTS,
        output.dead_letter_topic: _DEAD_LETTERS,
    }
    inputs = settings.predictions.topic, settings.labels.topic
    with explained("describe the worker's topics"):
        found = describe(admin, [*inputs, *internal, *public])
    partitions = _count_partitions(settings, found, found.get(journal))

    missing = [
        NewTopic(
            name,
            partitions if name in internal else 1,
            settings.kafka.replication_factor,
            config={key: str(value) for key, value in {**_ANY_TOPIC, **config}.items()},
        )
        for name, config in (internal | public).items()
        if name not in found
    ]
    if missing:
        found |= _create(admin, missing)
    for name in internal:
        if found[name].partitions != partitions:
            raise UsageError(
                f"the internal topic {name} has {found[name].partitions} partitions and needs "
                f"{partitions}; delete it, or start afresh with another kafka.group_id"
            )
    _check_compacted(admin, journal)
    return Topics(
        (found[inputs[0]], found[inputs[1]]),
        found[journal],
        found.get(summaries),
        found.get(shuffle),
    )


def _count_partitions(settings: Settings, found: Mapping[str, Topic], journal: Topic | None) -> int:
    inputs = []
    for side in ("predictions", "labels"):
        name = getattr(settings, side).topic
        if name not in found:
            raise UsageError(f"topic {name} does not exist; create it, or correct {side}.topic")
        inputs.append(found[name])
    predictions, labels = inputs
    if settings.join.repartition:
        return journal.partitions if journal else max(predictions.partitions, labels.partitions)
    for topic in inputs:
        if journal and topic.partitions > journal.partitions:
            raise _grew(topic, journal.partitions)
    if predictions.partitions != labels.partitions:
        raise UsageError(
            f"topic {predictions.name} has {predictions.partitions} partitions and {labels.name} "
            f"has {labels.partitions}, so an ID's prediction and label would go to different "
            "workers; set join.repartition = true"
        )
    return predictions.partitions


def _grew(topic: Topic, before: int) -> UsageError:
    return UsageError(
        f"topic {topic.name} grew from {before} to {topic.partitions} partitions, which moves "
        "labels away from their pending predictions; set join.repartition = true, with another "
        "kafka.group_id"
    )


def _create(admin: AdminClient, wanted: list[NewTopic]) -> dict[str, Topic]:
    answers = admin.create_topics(wanted, request_timeout=REQUEST_TIMEOUT_S)
    for name, answer in answers.items():
        try:
            answer.result()
            log.info("topic created", topic=name)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # by another worker
                raise explain(f"create topic {name}", error.args[0]) from None
    deadline = time.monotonic() + REQUEST_TIMEOUT_S
    while unlisted := answers.keys() - (found := describe(admin, answers)).keys():
        if time.monotonic() > deadline:
            raise WorkerError(f"topic {min(unlisted)} was created, but no broker lists it")
        time.sleep(0.02)
    return found


def _check_compacted(admin: AdminClient, journal: str) -> None:
    (answer,) = admin.describe_configs([ConfigResource("topic", journal)]).values()
    try:
        policy = answer.result()["cleanup.policy"].value
    except KafkaException as error:
        log.warning("journal settings not checked", topic=journal, cause=error.args[0].str())
        return
    if policy != "compact":
        raise UsageError(
            f"topic {journal} has cleanup.policy={policy}, so its retention would delete live "
            "state; set cleanup.policy=compact on it"
        )
