"""Write messages and input offsets to Kafka so that all of them count, or none."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Final, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka import TopicPartition as ClientPartition

from worker.config import Settings
from worker.core.decode.parts import headers_of
from worker.kafka.clients import ATTEMPT_S, open_producer
from worker.kafka.failures import cause_of, explain, is_permanent
from worker.kafka.offsets import TopicPartition

ANY_PARTITION: Final = -1

# A transaction that has this much takes no further task's messages.
MOST_BYTES: Final = 32_000_000
MOST_MESSAGES: Final = 50_000

_PATIENCE_S: Final = 20.0
_GLANCE_S: Final = 0.01
_WRITER_HEADER: Final = "writer"


class Signature(NamedTuple):
    """Who wrote a record, and as the owner of which partition. See `restore/fencing.py`."""

    transactional_id: str
    owned: str

    @classmethod
    def of(cls, message: Message) -> "Signature | None":
        value = dict(headers_of(message)).get(_WRITER_HEADER) or b""
        words = value.decode(errors="replace").split()
        return cls(*words) if len(words) == len(cls._fields) else None


@dataclass(slots=True)
class Outgoing:
    """A message. Once committed it has its `offset`, unless the broker's first answer was lost."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int = ANY_PARTITION
    headers: Sequence[tuple[str, bytes | None]] = ()
    offset: int | None = None
    error: KafkaError | None = None

    def size(self) -> int:
        headers = sum(len(name) + len(value or b"") for name, value in self.headers)
        return len(self.key or b"") + len(self.value or b"") + headers

    def delivered(self, error: KafkaError | None, message: Message) -> None:
        self.error, self.offset, self.value = error, message.offset(), None


@dataclass(slots=True)
class Transaction:
    """The messages and input offsets of one commit, as the tasks add them."""

    transactional_id: str
    messages: list[Outgoing] = field(default_factory=list)
    # The broker fences a former owner only by these, so each partition touched must have one.
    offsets: list[ClientPartition] = field(default_factory=list)
    _measured: int = 0  # how many of the messages, and their bytes
    _size: int = 0

    def size(self) -> int:
        """Its bytes, before compression. Ask before it is sent, as that frees the values."""
        self._size += sum(map(Outgoing.size, self.messages[self._measured :]))
        self._measured = len(self.messages)
        return self._size

    def is_full(self) -> bool:
        return self.size() >= MOST_BYTES or len(self.messages) >= MOST_MESSAGES

    def sign(self, message: Outgoing, owned: TopicPartition) -> None:
        """Tell the next owner of a partition whom to fence, should this transaction stay open."""
        message.headers = [(_WRITER_HEADER, f"{self.transactional_id} {owned}".encode())]


class CommitFailed(Exception):
    """The transaction is aborted, or its outcome is unknown. A restore finds out."""


class Committer:
    """A member's transactional producer, which it replaces when that fails.

    `begin`, and soon `finish`. Either may raise `CommitFailed`, which ends the transaction.
    """

    def __init__(self, settings: Settings, consumer: Consumer, transactional_id: str) -> None:
        self._settings = settings
        self._consumer = consumer
        self.transactional_id = transactional_id
        self._producer = open_producer(settings, self.transactional_id)
        self._initialised = False
        self._open: Transaction | None = None

    @property
    def is_open(self) -> bool:
        return self._open is not None

    def prepare(self) -> None:
        """Get a producer ID, or raise `KafkaException`. It may be called again after that."""
        if self._initialised:
            return
        with suppress(KafkaException):  # connect first, or the client waits 0.5 s to ask again
            for _ in range(2):  # the first answer makes it drop the bootstrap connection
                self._producer.list_topics(self._settings.input_topics[0], ATTEMPT_S)
        try:
            self._initialise(ATTEMPT_S)
        except KafkaException as exception:
            if not is_permanent(exception.args[0]):
                self._recover(exception.args[0])
            if not self._initialised:
                raise

    def begin(self, transaction: Transaction) -> None:
        """Start writing the messages, unseen as yet."""
        deadline = time.monotonic() + _PATIENCE_S
        try:
            if not self._initialised:
                _persist(self._initialise, deadline)
            self._producer.begin_transaction()
            for message in transaction.messages:
                _produce(self._producer, message, deadline)
        except KafkaException as exception:
            self._give_up(transaction, exception.args[0])
        self._open = transaction

    def is_written(self) -> bool:
        """Whether `finish` would have no messages to wait for."""
        try:
            return self._producer.flush(0) == 0
        except KafkaException:
            return True  # `finish` meets the same error

    def finish(self) -> None:
        assert self._open is not None
        transaction, self._open = self._open, None
        deadline, producer = time.monotonic() + _PATIENCE_S, self._producer
        try:
            # 1. Add the offsets. The broker refuses them if the partitions have another owner.
            offsets, membership = transaction.offsets, self._membership()
            _persist(partial(_send_offsets, producer, offsets, membership), deadline)
            # 2. Show it all at once.
            _persist(producer.commit_transaction, deadline)
        except KafkaException as exception:
            self._give_up(transaction, exception.args[0])

    def idle(self) -> None:
        """Let a producer with nothing to do report to the log, and end its predecessor's work."""
        try:
            if not self._initialised:
                self._initialise(_GLANCE_S)
            self._producer.poll(0)
        except KafkaException as exception:
            error = exception.args[0]
            if is_permanent(error):
                raise explain("start a transaction", error) from None
            self._recover(error)

    def _recover(self, error: KafkaError) -> None:
        if error.retriable():
            self._producer.poll(0)  # for the client's log
        else:  # such as an ID that expired
            self._replace_producer()

    def _initialise(self, timeout_s: float) -> None:
        self._producer.init_transactions(timeout_s)
        self._initialised = True

    def _membership(self) -> Any:
        membership = self._consumer.consumer_group_metadata()
        # A member that was thrown out forgets its ID, and the broker fences no anonymous commit.
        if not self._consumer.memberid():
            why = "this worker is no longer in the group"
            raise KafkaException(
                KafkaError(KafkaError.UNKNOWN_MEMBER_ID, why, txn_requires_abort=True)
            )
        return membership

    def _give_up(self, transaction: Transaction, error: KafkaError) -> None:
        try:
            if not error.txn_requires_abort():
                raise KafkaException(error)
            self._producer.abort_transaction(2 * ATTEMPT_S)
        except KafkaException:
            self._replace_producer()
        failures = [(f"write to {m.topic}", m.error) for m in transaction.messages if m.error]
        for doing, cause in [*failures, ("commit a transaction", error)]:
            if is_permanent(cause):
                raise explain(doing, cause) from None
        writes = "".join(f" (could not {doing}: {cause.str()})" for doing, cause in failures[:1])
        raise CommitFailed(cause_of(error) + writes) from None

    def _replace_producer(self) -> None:
        # Under the same ID, so that initialising it ends the old one's transaction at once.
        self._producer = open_producer(self._settings, self.transactional_id)
        self._initialised = False
        with suppress(KafkaException):  # `idle` or the next commit tries again
            self._initialise(ATTEMPT_S)


def _produce(producer: Producer, message: Outgoing, deadline: float) -> None:
    while True:
        try:
            return producer.produce(
                message.topic,
                message.value,
                message.key,
                message.partition,
                on_delivery=message.delivered,
                headers=list(message.headers),
            )
        except BufferError:
            if time.monotonic() > deadline:
                raise KafkaException(KafkaError(KafkaError._QUEUE_FULL)) from None
            producer.poll(0.01)


def _send_offsets(
    producer: Producer, offsets: list[ClientPartition], membership: Any, timeout: float
) -> None:
    """After a broker's restart librdkafka can block here for ever, so a thread makes the call.

    One that is stuck is left behind with its producer, whose replacement fences it.
    """
    outcome: SimpleQueue[Exception | None] = SimpleQueue()

    def send() -> None:
        try:
            producer.send_offsets_to_transaction(offsets, membership, timeout)
            outcome.put(None)
        except Exception as error:
            outcome.put(error)

    threading.Thread(target=send, name="offsets", daemon=True).start()
    try:
        if error := outcome.get(timeout=3 * timeout):
            raise error
    except Empty:
        why = "the group's coordinator took no offsets"
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, why)) from None


def _persist(call: Callable[[float], None], deadline: float) -> None:
    """A call that timed out may yet succeed, so it is made again rather than undone."""
    while True:
        try:
            return call(ATTEMPT_S)
        except KafkaException as exception:
            if not exception.args[0].retriable() or time.monotonic() > deadline:
                raise
