"""Check the input topics, and create the worker's own with the settings that it relies on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import structlog
from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from worker.config import Settings
from worker.config.clients import INTERNAL_ROLES
from worker.config.duration import DAY_MS
from worker.core.record import LABEL, PREDICTION
from worker.core.shuffle import InputPartition
from worker.errors import UsageError, WorkerError
from worker.kafka.clients import ATTEMPT_S
from worker.kafka.failures import Patience, explain, is_forbidden, is_outage, unanswered
from worker.kafka.offsets import TopicPartition

# A topic is compacted only up to its last full segment, so quiet ones must roll by time.
_COMPACTED: Final = {"cleanup.policy": "compact", "segment.ms": 3_600_000}
_JOURNAL: Final = _COMPACTED | {"segment.bytes": 256 * 2**20}
_SUMMARIES: Final = _COMPACTED | {"min.compaction.lag.ms": DAY_MS}
_SHUFFLE: Final = {"cleanup.policy": "delete", "retention.ms": 7 * DAY_MS, "retention.bytes": -1}
_UPDATES: Final = _COMPACTED | {"min.compaction.lag.ms": 7 * DAY_MS, "segment.ms": DAY_MS}
_ALERTS: Final = {"cleanup.policy": "delete", "retention.ms": -1}
_DEAD_LETTERS: Final = {"cleanup.policy": "delete"}
_ANY_TOPIC: Final = {"max.message.bytes": 1_048_588}
_MOST_REPLICAS: Final = 3
_CREATE_S: Final = 10.0
_NO_ID: Final = "A" * 22  # from a cluster that gives topics none, or none yet
_REFUSED: Final = (
    KafkaError.INVALID_CONFIG,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_REQUEST,
)

log = structlog.get_logger()


class Topic(NamedTuple):
    """A topic, as the brokers describe it."""

    name: str
    partitions: int
    id: str  # differs when a topic is deleted and made again
    replicas: int = 1

    def has_id(self, known: str) -> bool:
        return self.id == known or _NO_ID in (self.id, known)


@dataclass(frozen=True, slots=True)
class Topics:
    """The topics as they were at the start. Without a shuffle, each side has one."""

    sides: tuple[tuple[Topic, ...], ...]
    journal: Topic
    summaries: Topic | None
    shuffle: Topic | None
    outputs: tuple[Topic, ...] = ()

    @property
    def partitions(self) -> int:
        return self.journal.partitions

    @property
    def inputs(self) -> tuple[Topic, ...]:
        return self.sides[PREDICTION] + self.sides[LABEL]

    @property
    def first_names(self) -> list[str]:
        """Of each side's first topic."""
        return [topics[0].name for topics in self.sides]

    def input_partition_of(self, tp: TopicPartition) -> InputPartition:
        side = LABEL if tp.topic in [it.name for it in self.sides[LABEL]] else PREDICTION
        return side, tp.topic, tp.partition

    def has_joined(
        self, partition: int, offsets: Mapping[Any, int], ends: Mapping[TopicPartition, int]
    ) -> bool:
        """Whether a partition of the join, at these input offsets, is past its part of `ends`."""
        tps: Iterable[Any] = ends if self.shuffle else [(it.name, partition) for it in self.inputs]
        return all(offsets.get(tp, 0) >= ends.get(tp, 0) for tp in tps)

    def subscribed(self) -> list[Topic]:
        """Each side's first topic comes first: see `ResumePoint.first_topics`."""
        predictions, labels = self.sides
        rest = [*predictions[1:], *labels[1:], *filter(None, [self.shuffle])]
        return [predictions[0], labels[0], *rest]

    def all(self) -> list[Topic]:
        return [*self.subscribed(), *filter(None, [self.journal, self.summaries]), *self.outputs]

    def check_unchanged(self, now: Mapping[str, Topic]) -> None:
        """Refuse to go on with a topic that was replaced, or that grew under the join.

        An output holds no state, so a new one of its name will do.
        """
        for topic in self.all():
            current = now.get(topic.name, topic)  # a broker that is starting may not know it yet
            if not (current.has_id(topic.id) or topic in self.outputs):
                raise WorkerError(f"topic {topic.name} was deleted and made again under the worker")
            if current.partitions > topic.partitions and topic in self.inputs and not self.shuffle:
                raise _grew(current, topic.partitions)


def partitions_of(topics: Iterable[Topic | None]) -> list[TopicPartition]:
    return [TopicPartition(it.name, n) for it in topics if it for n in range(it.partitions)]


def read_config(admin: AdminClient, kind: str, name: object) -> dict[str, str]:
    """The settings of a "topic" or a "broker". Most logins may not ask."""
    asked = [ConfigResource(kind, str(name))]
    (answer,) = admin.describe_configs(asked, request_timeout=ATTEMPT_S).values()
    return {key: it.value for key, it in answer.result().items() if it.value is not None}


def describe(admin: AdminClient, names: Iterable[str]) -> dict[str, Topic]:
    """Those of the topics that exist."""
    found = {}
    asked = admin.describe_topics(TopicCollection(list(names)), request_timeout=ATTEMPT_S)
    for name, answer in asked.items():
        try:
            topic = answer.result()
            replicas = min((len(partition.replicas) for partition in topic.partitions), default=0)
            if not replicas:
                raise unanswered(f"topic {name} is listed without its partitions")
            found[name] = Topic(name, len(topic.partitions), str(topic.topic_id), replicas)
        except KafkaException as error:
            if is_forbidden(error.args[0]):
                raise explain(f"use topic {name}", error.args[0]) from None
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
    return found


def wanted_replicas(input_replicas: Iterable[int]) -> int:
    """The state should outlive any broker that the inputs do."""
    return min(max(input_replicas, default=1), _MOST_REPLICAS)


def prepare_topics(admin: AdminClient, settings: Settings, patience: Patience) -> Topics:
    topics = patience.ask("set up the worker's topics", lambda: _prepare(admin, settings))
    journal = topics.journal
    patience.ask(f"describe {journal.name}", lambda: _check_compacted(admin, journal.name))
    if journal.replicas < (wanted := wanted_replicas(topic.replicas for topic in topics.inputs)):
        log.warning(
            "the journal has fewer replicas than the inputs",
            topic=journal.name,
            replicas=journal.replicas,
            remedy=f"give it and the worker's other topics {wanted}, with "
            "kafka-reassign-partitions.sh: one broker's loss can stop the worker or lose its state",
        )
    return topics


def _prepare(admin: AdminClient, settings: Settings) -> Topics:
    """Nothing is created unless the inputs will work. After a failure it can be called again."""
    output = settings.output
    journal, summaries, shuffle = (settings.kafka.internal_topic(role) for role in INTERNAL_ROLES)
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
    inputs = settings.input_topics
    found = describe(admin, [*inputs, *internal, *public])
    sides = tuple(_side(settings, key, found) for key in ("predictions", "labels"))
    partitions = _count_partitions(settings, sides, found.get(journal))

    if missing := [name for name in internal | public if name not in found]:
        replicas = _replication_factor(admin, settings, [found[name] for name in inputs])
        for name in missing:
            config = {**_ANY_TOPIC, **(internal | public)[name], **settings.kafka.topic_config}
            given = {key: str(value) for key, value in config.items() if value != ""}
            size = partitions if name in internal else 1
            if create_topic(admin, settings, name, size, replicas, given):
                log.info("topic created", topic=name)
        found |= describe(admin, missing)
        if unlisted := [name for name in missing if name not in found]:
            raise unanswered(f"topic {unlisted[0]} was created, but no broker lists it yet")
    for name in internal:
        if found[name].partitions != partitions:
            raise UsageError(
                f"the internal topic {name} has {found[name].partitions} partitions and needs "
                f"{partitions}; delete it, or start afresh with another kafka.group_id"
            )
    return Topics(
        sides,
        found[journal],
        found.get(summaries),
        found.get(shuffle),
        tuple(found[name] for name in public),
    )


def _side(settings: Settings, key: str, found: Mapping[str, Topic]) -> tuple[Topic, ...]:
    names = getattr(settings, key).topics
    for name in names:
        if name not in found:
            raise UsageError(f"topic {name} does not exist; create it, or correct {key}.topic")
    return tuple(found[name] for name in names)


def _count_partitions(
    settings: Settings, sides: Sequence[Sequence[Topic]], journal: Topic | None
) -> int:
    if settings.join.repartition:
        return journal.partitions if journal else max(len(partitions_of(it)) for it in sides)
    predictions, labels = inputs = [topics[0] for topics in sides]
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


def _replication_factor(admin: AdminClient, settings: Settings, inputs: list[Topic]) -> int:
    """-1 leaves it to the brokers, whose default is 1 unless somebody has set it."""
    wanted = wanted_replicas(topic.replicas for topic in inputs)
    if settings.kafka.replication_factor > 0 or wanted == 1:
        return settings.kafka.replication_factor
    broker = min(_live_brokers(admin, settings))
    try:
        return max(wanted, int(read_config(admin, "broker", broker)["default.replication.factor"]))
    except (KafkaException, KeyError, ValueError):
        return wanted


def _live_brokers(admin: AdminClient, settings: Settings) -> list[int]:
    if brokers := list(admin.list_topics(settings.input_topics[0], ATTEMPT_S).brokers):
        return brokers
    raise unanswered("the cluster lists no brokers")


def create_topic(
    admin: AdminClient, settings: Settings, name: str, partitions: int, replicas: int, config: Any
) -> bool:
    """False if somebody else was first."""
    wanted = NewTopic(name, partitions, replicas, config=config)
    try:
        admin.create_topics([wanted], request_timeout=_CREATE_S)[name].result()
        return True
    except KafkaException as exception:
        error = exception.args[0]
        if error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
            live = len(_live_brokers(admin, settings))
            if settings.kafka.replication_factor < 0 and live < replicas:
                return create_topic(admin, settings, name, partitions, live, config)
            remedy = "set kafka.replication_factor to what the cluster allows"
        elif error.code() in _REFUSED:
            remedy = 'change that setting in kafka.topic_config, where "" leaves it to the broker'
        elif error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
            return False
        elif is_forbidden(error):
            raise explain(f"create topic {name}", error) from None
        else:
            raise
        raise UsageError(f"cannot create topic {name} ({error.str()}); {remedy}") from None


def _check_compacted(admin: AdminClient, journal: str) -> None:
    try:
        policy = read_config(admin, "topic", journal)["cleanup.policy"]
    except KafkaException as exception:
        error = exception.args[0]
        if is_outage(error) or error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise
        log.warning("journal settings not checked", topic=journal, cause=error.str())
        return
    if policy != "compact":
        raise UsageError(
            f"topic {journal} has cleanup.policy={policy}, so it would lose live state or grow "
            "without end; set cleanup.policy=compact on it"
        )
