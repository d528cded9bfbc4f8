"""Kafka and its three clients in memory, for one member, with faults to order.

It is for the answers that a real cluster gives too rarely to test: errors, sentinels and stale
figures. It proves nothing about fencing or rebalancing, which `tests/integration` does.

A client asks `kafka.fault(call)` first. That raises the fault if it is a `KafkaError`, and returns
it if it is a word such as "stale", which the client then acts out.
"""

import threading
from collections import Counter, defaultdict
from concurrent.futures import Future
from dataclasses import dataclass, field
from types import SimpleNamespace
from uuid import uuid4

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec


@dataclass
class Transaction:
    state: str = "open"
    offsets: list = field(default_factory=list)
    places: set = field(default_factory=set)


def as_bytes(text):
    return text.encode() if isinstance(text, str) else text


def future_of(answer):
    future = Future()
    try:
        future.set_result(answer())
    except KafkaException as exception:
        future.set_exception(exception)
    return future


class Kafka:
    """It also has what `Deployment` needs of `Cluster`."""

    def __init__(self):
        self.logs = {}  # by (topic, partition): (message or None for a marker, transaction)
        self.ids, self.configs, self.offsets, self.transactions = {}, {}, {}, {}
        self.faults = defaultdict(list)  # by call: what its next uses meet, None being no fault
        self.struck = Counter()
        self.members = []  # the config of each consumer that has subscribed
        self.transactional_ids = set()
        self.lock = threading.RLock()
        self.clock = None  # the member's, while one runs

    def fault(self, call):
        with self.lock:
            fault = self.faults[call].pop(0) if self.faults[call] else None
            self.struck[call] += fault is not None
        if isinstance(fault, KafkaError):
            raise KafkaException(fault)
        if isinstance(fault, Exception):
            raise fault
        return fault

    def append(self, topic, partition, key, value, headers=None, timestamp=0, transaction=None):
        with self.lock:
            log = self.logs[topic, partition]
            content = as_bytes(key), as_bytes(value), headers or None
            message = Message(topic, partition, len(log), *content, timestamp=(1, timestamp))
            log.append((message, transaction))
            return message

    def end_transaction(self, transaction, state):
        with self.lock:
            if transaction and transaction.state == "open":
                transaction.state = state
                for place in transaction.places:
                    self.logs[place].append((None, None))
                if state == "committed":
                    self.offsets |= {(it.topic, it.partition): it for it in transaction.offsets}

    def end(self, place, committed=False):
        with self.lock:
            log = self.logs[place]
            opened = (n for n, (_, it) in enumerate(log) if it and it.state == "open")
            return next(opened, len(log)) if committed else len(log)

    def create(self, topic, partitions, config=None):
        self.logs |= {(topic, n): [] for n in range(partitions)}
        self.ids[topic], self.configs[topic] = uuid4().hex, config or {}

    def places(self, topic):
        return [place for place in list(self.logs) if place[0] == topic]

    def produce(self, messages):
        for message in messages:
            self.append(**message)

    def read(self, topic, _="read_committed"):
        entries = [entry for place in self.places(topic) for entry in self.logs[place]]
        return [message for message, it in entries if message is not None and is_visible(it)]


def is_visible(transaction):
    return transaction is None or transaction.state == "committed"


class AdminClient:
    def __init__(self, kafka, _):
        self._kafka = kafka

    def poll(self, _):
        pass

    def list_topics(self, topic=None, timeout=None):
        self._kafka.fault("list_topics")
        return SimpleNamespace(brokers={1: SimpleNamespace(host="stand-in", port=1)})

    def describe_topics(self, topics, request_timeout):
        def describe(name):
            fault, places = self._kafka.fault("describe_topics"), self._kafka.places(name)
            if not places:
                raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
            partitions = [] if fault == "empty" else [SimpleNamespace(replicas=[1])] * len(places)
            id = "A" * 22 if fault == "no ID" else self._kafka.ids[name]
            return SimpleNamespace(partitions=partitions, topic_id=id)

        return {name: future_of(lambda name=name: describe(name)) for name in topics.topic_names}

    def create_topics(self, topics, request_timeout):
        def create(topic):
            if self._kafka.places(topic.topic):
                raise KafkaException(KafkaError(KafkaError.TOPIC_ALREADY_EXISTS))
            fault = self._kafka.fault("create_topics")
            self._kafka.create(topic.topic, topic.num_partitions, topic.config)
            if fault == "answer lost":
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

        return {topic.topic: future_of(lambda topic=topic: create(topic)) for topic in topics}

    def describe_configs(self, resources, request_timeout):
        def describe():
            self._kafka.fault("describe_configs")
            config = self._kafka.configs[resources[0].name]
            return {key: SimpleNamespace(value=value) for key, value in config.items()}

        return {resources[0]: future_of(describe)}

    def list_offsets(self, asked, isolation_level, request_timeout):
        def answer(at):
            place, committed = (at.topic, at.partition), isolation_level == committed_only
            if asked[at] is OffsetSpec.earliest():
                offset = self._kafka.fault("list_offsets.earliest") or 0
            else:
                offset = self._kafka.end(place, committed)
                role = at.topic.rpartition("-")[2]
                if not committed and self._kafka.fault(f"list_offsets.{role}") == "stale":
                    offset = max(0, offset - 1 - self._kafka.struck.total() % 7 * 2)
            return SimpleNamespace(offset=self._kafka.fault("list_offsets") or offset)

        committed_only = IsolationLevel.READ_COMMITTED
        return {at: future_of(lambda at=at: answer(at)) for at in asked}


class Consumer:
    def __init__(self, kafka, config):
        self._kafka = kafka
        self._config = config
        self._committed_only = config["isolation.level"] == "read_committed"
        self._role, self._subscription = "reader", None
        self._positions, self._ends_seen, self._paused = {}, {}, set()
        self._has_stopped = False

    def subscribe(self, topics, **callbacks):
        self._kafka.members.append(self._config)
        places = [TopicPartition(*at) for topic in topics for at in self._kafka.places(topic)]
        self._role, self._subscription = "member", SimpleNamespace(places=places, **callbacks)
        self._lacks_shuffle_until = self._kafka.clock.now() + (self._kafka.fault("subscribe") or 0)

    def assign(self, partitions):
        self._kafka.fault(f"{self._role}.assign")
        self._positions = {(it.topic, it.partition): max(0, it.offset) for it in partitions}
        self._ends_seen = {}

    def unassign(self):
        self._positions = {}

    def pause(self, partitions):
        self._kafka.fault(f"{self._role}.pause")
        self._paused |= {(it.topic, it.partition) for it in partitions}

    def resume(self, partitions):
        self._paused -= {(it.topic, it.partition) for it in partitions}

    def seek(self, partition):
        self._has_stopped |= self._kafka.fault("seek") == "stopped"
        if self._has_stopped:
            raise KafkaException(KafkaError(KafkaError._STATE))
        self._positions[partition.topic, partition.partition] = partition.offset
        self._ends_seen.pop((partition.topic, partition.partition), None)

    def position(self, partitions):
        (it,) = partitions
        offset = self._kafka.fault("position") or self._positions[it.topic, it.partition]
        return [TopicPartition(it.topic, it.partition, offset)]

    def get_watermark_offsets(self, partition, cached):
        high = self._kafka.end((partition.topic, partition.partition))
        return OFFSET_INVALID, self._kafka.fault("get_watermark_offsets") or high

    def list_topics(self, topic, timeout):
        self._kafka.fault("list_topics")

    def committed(self, partitions, timeout):
        if self._kafka.fault("committed") == "partition's error":
            return [SimpleNamespace(error=KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))]
        return [self._kafka.offsets.get((it.topic, it.partition), it) for it in partitions]

    def consumer_group_metadata(self):
        return None

    def memberid(self):
        return None if self._kafka.fault("memberid") else "member"

    def close(self):
        if self._subscription and self._positions:
            self._subscription.on_revoke(self, self._subscription.places)

    def rebalance(self, away_s=0):
        """Revoke all. The next poll gives it back, but the shuffle topic only after `away_s`."""
        self.close()
        self._positions, self._lacks_shuffle_until = {}, self._kafka.clock.now() + away_s

    def consume(self, count, timeout):
        if self._subscription:
            places = self._subscription.places
            if self._kafka.clock.now() < self._lacks_shuffle_until:
                places = [it for it in places if not it.topic.endswith("-shuffle")]
            if len(places) != len(self._positions):
                self.close()
                self._subscription.on_assign(self, places)
        messages = [message for place in list(self._positions) for message in self._fetch(place)]
        if not messages:
            self._kafka.clock.sleep(timeout)
        return messages if all(it.error() for it in messages) else self._with_fault(messages)

    def _with_fault(self, messages):
        place = messages[0].topic(), messages[0].partition()
        match self._kafka.fault(f"{self._role}.consume"):
            case int(code):
                self._has_stopped |= code == KafkaError._AUTO_OFFSET_RESET
                return [Message(*place, error=KafkaError(code)), *messages]
            case "rewound":
                self._positions[place] = 0
            case "rebalanced":
                self.rebalance()
            case "lost":
                self._subscription.on_lost(self, self._subscription.places)
                self._positions = {}
                return []
        return messages

    def _fetch(self, place):
        if place in self._paused or self._has_stopped:
            return []
        start, end = self._positions[place], self._kafka.end(place, self._committed_only)
        stop = self._positions[place] = max(
            start, min(end, start + (40 if self._subscription else 4))
        )
        entries = self._kafka.logs[place][start:stop]
        messages = [m for m, it in entries if is_visible(it) or not self._committed_only]
        messages = [message for message in messages if message is not None]
        if stop == end and self._ends_seen.get(place) != end:
            self._ends_seen[place] = end
            messages.append(Message(*place, end, error=KafkaError(KafkaError._PARTITION_EOF)))
        return messages


class Producer:
    def __init__(self, kafka, config):
        self._kafka = kafka
        self._id = config["transactional.id"]
        kafka.transactional_ids.add(self._id)
        self._open = self._failure = None

    def list_topics(self, topic, timeout):
        self._kafka.fault("list_topics")

    def init_transactions(self, timeout):
        self._kafka.fault("init_transactions")
        self._kafka.end_transaction(self._kafka.transactions.get(self._id), "aborted")

    def begin_transaction(self):
        self._kafka.fault("begin_transaction")
        self._open = self._kafka.transactions[self._id] = Transaction()
        self._failure = None

    def produce(self, topic, value, key, partition, on_delivery, headers):
        fault, place = self._kafka.fault("produce"), (topic, max(0, partition))
        if isinstance(fault, int):
            self._failure = KafkaError(fault, txn_requires_abort=True)
            return on_delivery(self._failure, Message(*place))
        self._open.places.add(place)
        message = self._kafka.append(*place, key, value, headers, transaction=self._open)
        return on_delivery(None, Message(*place) if fault == "no offset" else message)

    def poll(self, timeout):
        self._kafka.fault("poll")

    def flush(self, timeout):
        return self._kafka.fault("flush") or 0

    def send_offsets_to_transaction(self, offsets, membership, timeout):
        self._kafka.fault("send_offsets_to_transaction")
        assert all(it.offset >= 0 for it in offsets), offsets
        self._open.offsets = offsets

    def commit_transaction(self, timeout):
        fault = self._kafka.fault("commit_transaction")
        if self._failure:
            raise KafkaException(self._failure)
        self._kafka.end_transaction(self._open, "committed")
        if fault == "answer lost":
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, retriable=True))
        if fault == "fenced afterwards":
            raise KafkaException(KafkaError(KafkaError._FENCED, fatal=True))

    def abort_transaction(self, timeout):
        self._kafka.fault("abort_transaction")
        self._kafka.end_transaction(self._open, "aborted")
