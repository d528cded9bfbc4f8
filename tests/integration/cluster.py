"""The test's own view of a real Kafka: topics, their records and a group's offsets."""

import time

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
)

PATIENCE_S = 90  # only ever spent on a failure, so it can allow for a very busy machine


def wait_for(condition, what, patience_s=PATIENCE_S):
    """The first true value of `condition()`. Kafka's errors count as "not yet"."""
    deadline = time.monotonic() + patience_s
    last_error = ""
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except KafkaException as error:
            last_error = f" ({error})"
        time.sleep(0.1)
    raise AssertionError(f"waited {patience_s} s for {what}{last_error}")


def results(futures):
    return [future.result() for future in futures.values()]


class Cluster:
    """Its topics have a replica on each of the servers, and it rides out the loss of one."""

    def __init__(self, bootstrap_servers):
        self.replicas = min(3, len(bootstrap_servers.split(",")))
        self.config = {
            "topic.metadata.refresh.interval.ms": 2000,
            "api.version.request.timeout.ms": 2000,
            "bootstrap.servers": bootstrap_servers,
            "reconnect.backoff.max.ms": 500,
            "allow.auto.create.topics": False,
            "log_level": 0,
        }
        self.reconnect()
        self._outsiders = {}
        # A broker never splits a batch, so small ones let a test ask for small fetches.
        self.producer = Producer(
            {
                **self.config,
                "enable.idempotence": True,
                "batch.size": 1_400,
                "queue.buffering.max.messages": 0,
                "message.max.bytes": 5_000_000,
            }
        )

    def reconnect(self):
        """An admin client that has lived through a broker's restart finds no group again."""
        self.admin = AdminClient(self.config | {"socket.timeout.ms": 10_000})

    def close(self):
        while self._outsiders:
            self._outsiders.popitem()[1].close()

    def addresses(self):
        """What each broker calls itself."""

        def ask():
            brokers = self.admin.list_topics(timeout=2).brokers.values()
            return len(brokers) >= self.replicas and [f"{it.host}:{it.port}" for it in brokers]

        return wait_for(ask, "every broker to be listed")

    def topics(self):
        """The number of partitions of each topic."""
        listed = self.admin.list_topics(timeout=10).topics
        return {name: len(topic.partitions) for name, topic in listed.items()}

    def partitions(self, topic):
        """The numbers of its partitions; none if it does not exist."""
        listed = wait_for(lambda: self.admin.list_topics(topic, timeout=2), "a broker's answer")
        return range(len(listed.topics[topic].partitions))

    def replicas_of(self, topic):
        (described,) = results(self.admin.describe_topics(TopicCollection([topic])))
        return min(len(partition.replicas) for partition in described.partitions)

    def is_whole(self):
        """Whether every partition has all its replicas in step, and is led by the first."""
        topics = self.admin.list_topics(timeout=2).topics.values()
        return all(
            len(it.isrs) == len(it.replicas) and it.leader == it.replicas[0]
            for topic in topics
            for it in topic.partitions.values()
        )

    def create(self, topic, partitions, config=None):
        # Test records are dated in the past, where the default retention would delete them.
        config = {"retention.ms": "-1", **(config or {})}
        results(
            self.admin.create_topics([NewTopic(topic, partitions, self.replicas, config=config)])
        )
        wait_for(lambda: len(self.ends(topic)) == partitions, f"{topic} to appear")

    def grow(self, topic, partitions):
        results(self.admin.create_partitions([NewPartitions(topic, partitions)]))
        wait_for(lambda: len(self.ends(topic)) == partitions, f"{topic} to grow")
        self.producer.list_topics(topic, timeout=10)  # or it would not know for minutes

    def trim(self, topic, partition, offset):
        results(self.admin.delete_records([TopicPartition(topic, partition, offset)]))

    def delete(self, *topics):
        results(self.admin.delete_topics(list(topics)))
        wait_for(lambda: not self.topics().keys() & topics, f"{topics} to go")

    def settings(self, topic):
        (entries,) = results(self.admin.describe_configs([ConfigResource("topic", topic)]))
        return {name: entry.value for name, entry in entries.items()}

    def alter(self, topic, config):
        entries = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
            for name, value in config.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        results(self.admin.incremental_alter_configs([resource]))
        wait_for(lambda: config.items() <= self.settings(topic).items(), "the new settings")

    def ends(self, topic, spec=None):
        """Each partition's end offset, counting open transactions, or the offset `spec` names."""

        def ask():
            asked = {TopicPartition(topic, n): spec for n in self.partitions(topic)}
            options = {"isolation_level": IsolationLevel.READ_UNCOMMITTED, "request_timeout": 2}
            found = self.admin.list_offsets(asked, **options) if asked else {}
            offsets = [found[partition].result().offset for partition in asked]
            return min(offsets, default=0) >= 0 and [offsets]  # -1001 from a leader that is away

        spec = spec or OffsetSpec.latest()
        return wait_for(ask, f"the leaders of {topic}")[0]

    def committed(self, group, topic):
        """The group's offset in each partition, or 0."""

        def ask():
            found = self._outsider(group).committed(asked, 2)
            return not any(it.error for it in found) and [max(0, it.offset) for it in found]

        asked = [TopicPartition(topic, n) for n in self.partitions(topic)]
        return wait_for(ask, "the group's coordinator") if asked else []

    def reset_offset(self, group, topic, partition, offset):
        """As kafka-consumer-groups.sh --reset-offsets does. The group must be empty."""
        place = TopicPartition(topic, partition, offset)
        wait_for(
            lambda: self._outsider(group).commit(offsets=[place], asynchronous=False), "the reset"
        )

    def _outsider(self, group):
        # The admin client's own calls for offsets crash librdkafka while a coordinator loads.
        if group not in self._outsiders:
            own = {"group.id": group, "isolation.level": "read_uncommitted"}
            own |= {"socket.timeout.ms": 3000, "coordinator.query.interval.ms": 2000}
            self._outsiders[group] = Consumer({**self.config, **own, "enable.auto.commit": False})
        return self._outsiders[group]

    def members(self, group):
        """For each member of the group, the (topic, partition) pairs that it holds."""
        return [held for _, held in self._assignments(group)]

    def holders(self, group):
        """For each (topic, partition) that a member holds, that member's client ID."""
        return {place: client for client, held in self._assignments(group) for place in held}

    def _assignments(self, group):
        try:
            (described,) = results(self.admin.describe_consumer_groups([group], request_timeout=10))
        except KafkaException:
            self.reconnect()  # or it would go on asking a broker that is coordinator no longer
            raise
        return [
            (
                it.client_id,
                {(held.topic, held.partition) for held in it.assignment.topic_partitions},
            )
            for it in described.members
        ]

    def produce(self, messages):
        """Write messages, given as keyword arguments of `Producer.produce`, and wait for them."""
        errors = []
        for message in messages:
            self.producer.produce(**message, on_delivery=lambda error, _: errors.append(error))
        while waiting := len(self.producer):
            assert self.producer.flush(PATIENCE_S) < waiting, "the broker takes no records"
        assert not any(errors), [error for error in errors if error][:1]

    def read(self, topic, isolation="read_committed", start=OFFSET_BEGINNING):
        """What the topic holds now from `start`, once its open transactions have ended."""
        ends = self.ends(topic)
        unread = {partition for partition, end in enumerate(ends) if end > max(0, start)}
        consumer = Consumer(
            {
                **self.config,
                "group.id": "never-joined",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": isolation,
                "fetch.wait.max.ms": 20,
            }
        )
        consumer.assign([TopicPartition(topic, n, start) for n in unread])
        messages = []
        deadline = time.monotonic() + PATIENCE_S
        try:
            while unread:
                assert time.monotonic() < deadline, f"a transaction in {topic} never ended"
                for message in consumer.consume(10_000, 0.05):
                    if not message.error():
                        messages.append(message)
                        reached = message.offset() + 1
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        reached = message.offset()
                    else:
                        continue
                    if reached >= ends[message.partition()]:
                        unread.discard(message.partition())
        finally:
            consumer.close()
        return messages
