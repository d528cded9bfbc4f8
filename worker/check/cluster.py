"""Whether the cluster has the topics, and can hold the worker's own."""

from collections.abc import Iterator
from difflib import get_close_matches

from worker.check.remark import Remark, error, note, ok, warning
from worker.config import Settings
from worker.core.findings.words import count, quoted
from worker.kafka.commands.check import ClusterView
from worker.kafka.topics import wanted_replicas


def findings(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    protocol = str(settings.kafka.client.get("security.protocol", "plaintext")).upper()
    login = "and logged in " if "SASL" in protocol else ""
    yield ok(
        f"Connected {login}to {settings.kafka.bootstrap_servers} "
        f"({protocol}, {count(len(view.brokers), 'broker')})."
    )
    yield from _group_protocol(settings, view)
    yield from _replicas(settings, view)
    yield from _input_topics(settings, view)
    yield from _output_topics(settings, view)
    yield from _journal(settings, view)


def _group_protocol(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    """Brokers that are new enough for the consumer protocol may still have it turned off."""
    if settings.kafka.client.get("group.protocol") == "consumer":
        key = "group.coordinator.rebalance.protocols"
        if "consumer" not in view.broker_config().get(key, "consumer").lower():
            yield error(
                f'The brokers do not offer "group.protocol" = "consumer": their {key} lacks it.',
                "Remove it from kafka.client.",
            )


def _replicas(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    brokers = len(view.brokers)
    if settings.kafka.replication_factor > brokers:
        yield error(
            f"kafka.replication_factor is {settings.kafka.replication_factor}, "
            f"but the cluster has {count(brokers, 'broker')}.",
            "Lower it, or remove it to follow the inputs.",
        )
    wanted = wanted_replicas(view.replicas.get(topic, 1) for topic in settings.input_topics)
    journal = settings.kafka.internal_topic("journal")
    risk = f"and the inputs have {wanted}: one broker's loss can stop the worker or lose its state."
    if view.replicas.get(journal, wanted) < wanted:
        yield warning(
            f"Topic {journal!r} has {count(view.replicas[journal], 'replica')}, {risk}",
            f"Give it and the worker's other topics {wanted}, with kafka-reassign-partitions.sh.",
        )
    elif journal not in view.replicas and 0 < settings.kafka.replication_factor < wanted:
        yield warning(
            f"The journal will have {count(settings.kafka.replication_factor, 'replica')}, {risk}",
            "Remove kafka.replication_factor, to follow the inputs.",
        )
    if "__transaction_state" not in view.partition_counts:
        needed = int(view.broker_config().get("transaction.state.log.replication.factor", 1))
        if needed > brokers:
            yield error(
                f"Transactions need {needed} brokers here, and the cluster has {brokers}.",
                "On the brokers, set transaction.state.log.replication.factor and "
                f"transaction.state.log.min.isr to {brokers}.",
            )


def _input_topics(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    for name, table in ("predictions", settings.predictions), ("labels", settings.labels):
        for topic in table.topics:
            if topic in view.partition_counts:
                continue
            others = view.partition_counts.keys() - settings.input_topics
            near = get_close_matches(topic, others, n=1, cutoff=0.7)
            if table.topics[1:]:
                advice = f"Create it, or correct {name}.topic."
                advice += f" Did you mean {quoted(near[0])}?" if near else ""
            elif near:
                advice = f"Did you mean {name}.topic = {quoted(near[0])}?"
            else:
                advice = f"Set {name}.topic to the topic that holds your {name}."
            yield error(f"Topic {topic!r} does not exist, or this login may not see it.", advice)


def _output_topics(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    output = settings.output
    topics = output.topic, output.alert_topic, output.dead_letter_topic
    if missing := [topic for topic in topics if topic not in view.partition_counts]:
        yield note(f"The worker will create {', '.join(missing)} and its internal topics.")


def _journal(settings: Settings, view: ClusterView) -> Iterator[Remark]:
    """What would stop a group that has run before."""
    journal, counts = settings.kafka.internal_topic("journal"), view.partition_counts
    if journal not in counts:
        return
    policy = view.topic_config(journal).get("cleanup.policy", "compact")
    if policy != "compact":
        yield error(
            f"Topic {journal!r} has cleanup.policy={policy}, which would lose the worker's state.",
            "Set its cleanup.policy to compact.",
        )
    for topic in settings.input_topics:
        if counts.get(topic, 0) > counts[journal] and not settings.join.repartition:
            yield error(
                f"Topic {topic!r} grew from {counts[journal]} to {counts[topic]} partitions since "
                "this group started, which moves labels away from their pending predictions.",
                "Set join.repartition = true, with another kafka.group_id.",
            )
