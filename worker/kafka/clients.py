"""Make Kafka clients from the settings, and say in one line why a cluster cannot be used."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Final, TypeVar

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.config import Settings
from worker.errors import UsageError, WorkerError

REQUEST_TIMEOUT_S: Final = 30.0

_CONNECT_TIMEOUT_S: Final = 15.0
_LOOKUP_S: Final = 0.5
_REPEAT_S: Final = 10.0
_SECRET_WORDS: Final = ("password", "secret", "key.pem", "passphrase", "oauthbearer.config")
# Only the group's member may have these. Another client with its instance ID would fence it.
_MEMBER_ONLY: Final = ("group.instance.id", "group.protocol")
_FORBIDDEN: Final = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}
_FETCHING: Final = {
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 5,  # the default caps a fast consumer at one queueful a second
    "queued.max.messages.kbytes": 16_384,
    "fetch.max.bytes": 16 * 2**20,
}

log = structlog.get_logger()

Client = TypeVar("Client")


def client_config(settings: Settings, defaults: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What any client needs to reach the cluster. `kafka.client` overrides the defaults."""
    own = {k: v for k, v in settings.kafka.client.items() if k not in _MEMBER_ONLY}
    return {
        "bootstrap.servers": settings.kafka.bootstrap_servers,
        "client.id": "auc-worker",
        "log_level": 0,
        "allow.auto.create.topics": False,
        "reconnect.backoff.max.ms": 2000,
        **(defaults or {}),
        **own,
    }


def open_member(settings: Settings) -> Consumer:
    """The consumer that joins the group."""
    client = settings.kafka.client
    if client.get("group.protocol") == "consumer":
        assignor = {"group.remote.assignor": "range"}
    else:
        assignor = {"partition.assignment.strategy": "range"}
    config = _consumer_config(settings, {"topic.metadata.refresh.interval.ms": 10_000})
    config |= {key: client[key] for key in _MEMBER_ONLY if key in client} | assignor
    return _open(Consumer, settings, config | _logged() | {"auto.offset.reset": "error"})


def open_reader(settings: Settings, extra: Mapping[str, Any] | None = None) -> Consumer:
    """A consumer of the worker's own topics. It sees the group but never joins it."""
    config = _consumer_config(settings, {"queued.max.messages.kbytes": 8192})
    return _open(Consumer, settings, {**config, "auto.offset.reset": "earliest", **(extra or {})})


def assign(reader: Consumer, positions: list[TopicPartition]) -> None:
    """Start on partitions of one topic. Left alone, a reader takes up to a second to find them."""
    with suppress(KafkaException):
        reader.list_topics(positions[0].topic, _LOOKUP_S)
    reader.assign(positions)


def open_producer(settings: Settings, transactional_id: str) -> Producer:
    defaults = {
        "transaction.timeout.ms": 10_000,  # how long a crashed worker blocks its successor
        "retry.backoff.ms": 10,  # a commit straight after another is first told to retry
        "compression.type": "lz4",
        "linger.ms": 1,
        "queue.buffering.max.kbytes": 65_536,
    }
    config = client_config(settings, defaults) | _logged() | {"transactional.id": transactional_id}
    return _open(Producer, settings, config)


def connect(settings: Settings, cancelled: Callable[[], bool] = lambda: False) -> AdminClient:
    """An admin client that has reached the cluster and logged in."""
    errors: dict[int, str] = {}

    def note(error: KafkaError) -> None:
        errors[error.code()] = _without_secrets(error.str(), settings)

    admin = _open(AdminClient, settings, client_config(settings) | {"error_cb": note})
    servers, deadline = settings.kafka.bootstrap_servers, time.monotonic() + _CONNECT_TIMEOUT_S
    while time.monotonic() < deadline and not cancelled():
        try:
            admin.list_topics(timeout=1)
            return admin
        except KafkaException:
            admin.poll(0.1)
        if why := errors.get(KafkaError._AUTHENTICATION):
            raise UsageError(
                f"Kafka at {servers} refused the login ({why}); "
                "check sasl.mechanism, sasl.username and sasl.password in kafka.client"
            )
        if why := errors.get(KafkaError._SSL):
            raise UsageError(
                f"TLS to Kafka at {servers} failed ({why}); check security.protocol in "
                "kafka.client, and that ssl.ca.location has the certificate of the broker's issuer"
            )
    why = errors.get(KafkaError._RESOLVE) or errors.get(KafkaError._TRANSPORT) or "no answer"
    raise WorkerError(
        f"cannot reach Kafka at {servers} ({why}); check that it is running, "
        "kafka.bootstrap_servers, and security.protocol in kafka.client"
    )


def is_forbidden(error: KafkaError) -> bool:
    return error.code() in _FORBIDDEN


def explain(doing: str, error: KafkaError) -> WorkerError:
    """The failure of something that trying again will not mend."""
    if is_forbidden(error):
        return UsageError(
            f"not allowed to {doing} ({error.str()}); grant the ACLs in docs/operations.md"
        )
    return WorkerError(f"cannot {doing}: {error.str()}")


@contextmanager
def explained(doing: str) -> Iterator[None]:
    try:
        yield
    except KafkaException as exception:
        raise explain(doing, exception.args[0]) from None


def _consumer_config(settings: Settings, defaults: Mapping[str, Any]) -> dict[str, Any]:
    return client_config(settings, {**_FETCHING, **defaults}) | {
        "group.id": settings.kafka.group_id,
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
    }


def _open(kind: Callable[[Any], Client], settings: Settings, config: dict[str, Any]) -> Client:
    try:
        return kind(config)
    except (KafkaException, TypeError, ValueError) as error:
        why = error.args[0].str() if isinstance(error, KafkaException) else str(error)
        raise UsageError(f"kafka.client is wrong: {_without_secrets(why, settings)}") from None


def _without_secrets(text: str, settings: Settings) -> str:
    for key, value in settings.kafka.client.items():
        if value and any(word in key for word in _SECRET_WORDS):
            text = text.replace(str(value), "***")
    return text


def _logged() -> dict[str, Any]:
    return {"logger": _ClientLog(), "log_level": 4}


class _ClientLog:
    """Takes librdkafka's warnings as a standard logger would."""

    def __init__(self) -> None:
        self._quiet_until = 0.0

    def log(self, level: int, _: str, facility: str, client: str, message: str) -> None:
        # While no broker answers, it reports each of its many attempts to connect.
        if facility == "FAIL":
            if time.monotonic() < self._quiet_until:
                return
            self._quiet_until = time.monotonic() + _REPEAT_S
        # `kafka.client` goes to producers and consumers alike, and each warns of the other's keys.
        if facility != "CONFWARN":
            log.log(min(level, logging.WARNING), "kafka client", facility=facility, says=message)
