"""Make Kafka clients from the settings, and say in one line why a cluster cannot be used."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Final, TypeVar

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka import TopicPartition as ClientPartition
from confluent_kafka.admin import AdminClient

from worker import descriptors
from worker.config import Settings
from worker.errors import UsageError, WorkerError
from worker.kafka.failures import Cancelled
from worker.kafka.oauth import shared_tokens
from worker.logs import RateLimit

ATTEMPT_S: Final = 2.0  # for a request that is made again if it fails
REQUEST_TIMEOUT_S: Final = 30.0  # in all, for a command that somebody is waiting for

_CONNECT_TIMEOUT_S: Final = 15.0
_LOOKUP_S: Final = 0.5
_REPEAT_S: Final = 10.0
_SPARE_BOOTSTRAP_SERVERS: Final = 3
_SECRET_WORDS: Final = ("password", "secret", "key.pem", "passphrase", "oauthbearer.config")
# Only the group's member may have these. Another client with its instance ID would fence it.
_MEMBER_ONLY: Final = ("group.instance.id", "group.protocol")
# A frozen broker accepts connections and answers nothing. By default a client keeps asking it for
# a minute, and looks for new leaders every 5 minutes and for a new coordinator every 10.
_FAILOVER: Final = {
    "reconnect.backoff.max.ms": 2000,
    "api.version.request.timeout.ms": 4000,
    "topic.metadata.refresh.interval.ms": 5000,
}
_ADMIN: Final = {"socket.timeout.ms": 5000}
_FETCHING: Final = {
    "socket.timeout.ms": 10_000,
    "coordinator.query.interval.ms": 5000,
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 5,  # the default caps a fast consumer at one queueful a second
    "queued.max.messages.kbytes": 16_384,
    "fetch.max.bytes": 16 * 2**20,
}
# In light traffic, ten fetches a second bring what hundreds would, for a fraction of the CPU.
_GATHERING: Final = {"fetch.min.bytes": 32_768}
_FETCH_LIMITS: Final = ("max.partition.fetch.bytes", "fetch.message.max.bytes", "fetch.max.bytes")
# A rebalance waits for a dead member's session to end. This is the shortest that brokers allow by
# default. Heartbeats come from librdkafka's own thread, so a busy worker does not miss them.
_SHORT_SESSION: Final = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 250}

log = structlog.get_logger()

Client = TypeVar("Client")


def client_config(settings: Settings, defaults: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What any client needs to reach the cluster. `kafka.client` overrides the defaults."""
    kafka = settings.kafka
    config = {
        "bootstrap.servers": kafka.bootstrap_servers,
        "client.id": "auc-worker",
        "log_level": 0,
        "allow.auto.create.topics": False,
        **_FAILOVER,
        **(defaults or {}),
        **{key: value for key, value in kafka.client.items() if key not in _MEMBER_ONLY},
    }
    if kafka.oauth_callback:
        if "sasl.mechanisms" not in config:
            config.setdefault("sasl.mechanism", "OAUTHBEARER")
        mechanism = config.get("sasl.mechanism") or config["sasl.mechanisms"]
        if "SASL" not in str(config.get("security.protocol")).upper() or mechanism != "OAUTHBEARER":
            raise UsageError(
                'kafka.oauth_callback needs "security.protocol" = "SASL_SSL" in kafka.client, '
                "and no sasl.mechanism but OAUTHBEARER"
            )
        argument = config.setdefault("sasl.oauthbearer.config", "")
        config["oauth_cb"] = shared_tokens(kafka.oauth_callback, str(argument))
    return config


def may_shorten_session(settings: Settings) -> bool:
    """Not if the config has its own timing, or a static member that needs time to restart."""
    client = settings.kafka.client
    has_own = client.keys() & {*_SHORT_SESSION, "group.instance.id"}
    return not has_own and client.get("group.protocol") != "consumer"


def open_member(
    settings: Settings,
    on_heartbeat_timeout: Callable[[], None] = lambda: None,
    *,
    short_session: bool = False,
) -> Consumer:
    """The consumer that joins the group. The callback is for the consumer protocol only."""
    client, logged = settings.kafka.client, _logged()
    if client.get("group.protocol") == "consumer":
        logged["logger"].on_coordinator_timeout = on_heartbeat_timeout
        assignor = {"group.remote.assignor": "range"}
    else:
        assignor = {"partition.assignment.strategy": "range"}
    gathering = {} if client.keys() & _FETCH_LIMITS else _GATHERING
    config = _consumer_config(settings, gathering | (_SHORT_SESSION if short_session else {}))
    config |= {key: client[key] for key in _MEMBER_ONLY if key in client} | assignor
    return _open(Consumer, settings, config | logged | {"auto.offset.reset": "error"})


def open_reader(settings: Settings, extra: Mapping[str, Any] | None = None) -> Consumer:
    """A consumer of the worker's own topics. It sees the group but never joins it."""
    config = _consumer_config(settings, {"queued.max.messages.kbytes": 8192})
    return _open(Consumer, settings, {**config, "auto.offset.reset": "earliest", **(extra or {})})


def assign(reader: Consumer, positions: list[ClientPartition]) -> None:
    """Start on partitions of one topic. Left alone, a reader takes up to a second to find them."""
    with suppress(KafkaException):
        reader.list_topics(positions[0].topic, _LOOKUP_S)
    reader.assign(positions)


def open_producer(settings: Settings, transactional_id: str) -> Producer:
    defaults = {
        "transaction.timeout.ms": 10_000,  # how long a crashed worker blocks its successor
        "retry.backoff.ms": 10,  # a commit straight after another is first told to retry
        "compression.type": "lz4",
        "linger.ms": 20,  # a commit sends what waits at once
        "queue.buffering.max.kbytes": 65_536,
    }
    config = client_config(settings, defaults) | _logged() | {"transactional.id": transactional_id}
    return _open(Producer, settings, config)


def open_admin(settings: Settings, extra: Mapping[str, Any]) -> AdminClient:
    return _open(AdminClient, settings, {**client_config(settings, _ADMIN), **extra})


def connect(settings: Settings, cancelled: Callable[[], bool] = lambda: False) -> AdminClient:
    """An admin client that has reached the cluster and logged in."""
    errors: dict[int, str] = {}

    def note(error: KafkaError) -> None:
        errors[error.code()] = _without_secrets(error.str(), settings)

    admin = open_admin(settings, {"error_cb": note})
    servers, deadline = settings.kafka.bootstrap_servers, time.monotonic() + _CONNECT_TIMEOUT_S
    while time.monotonic() < deadline:
        if cancelled():
            raise Cancelled
        try:
            admin.list_topics(timeout=1)
            return admin
        except KafkaException:
            admin.poll(0.1)
        if why := errors.get(KafkaError._AUTHENTICATION):
            login = "sasl.mechanism, sasl.username and sasl.password in kafka.client"
            if settings.kafka.oauth_callback:
                login = "the token that kafka.oauth_callback gives"
            raise UsageError(f"Kafka at {servers} refused the login ({why}); check {login}")
        if why := errors.get(KafkaError._SSL):
            raise UsageError(
                f"TLS to Kafka at {servers} failed ({why}); check security.protocol in "
                "kafka.client, and that ssl.ca.location has the certificate of the broker's issuer"
            )
    if descriptors.have_run_out():
        raise descriptors.shortage()
    why = errors.get(KafkaError._RESOLVE) or errors.get(KafkaError._TRANSPORT) or "no answer"
    raise WorkerError(
        f"cannot reach Kafka at {servers} ({why}); check that it is running, "
        "kafka.bootstrap_servers, and security.protocol in kafka.client"
    )


def with_spare_servers(settings: Settings, admin: AdminClient) -> Settings:
    """Add some brokers' addresses, so that new clients can start while the configured are away."""
    servers = settings.kafka.bootstrap_servers.split(",")
    known = [
        f"[{it.host}]:{it.port}" if ":" in str(it.host) else f"{it.host}:{it.port}"
        for it in admin.list_topics(settings.input_topics[0], ATTEMPT_S).brokers.values()
    ]
    servers += [address for address in known[:_SPARE_BOOTSTRAP_SERVERS] if address not in servers]
    kafka = settings.kafka.model_copy(update={"bootstrap_servers": ",".join(servers)})
    return settings.model_copy(update={"kafka": kafka})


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
        if descriptors.is_shortage(error) or descriptors.have_run_out():
            raise descriptors.shortage() from None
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
    """A logger for librdkafka, which passes its warnings on to the worker's log."""

    def __init__(self) -> None:
        self.on_coordinator_timeout: Callable[[], None] = lambda: None  # only the log tells
        # While a broker does not answer, the client reports each of its many attempts to connect,
        # or to get a producer ID.
        self._limits = {facility: RateLimit(_REPEAT_S) for facility in ("FAIL", "GETPID")}

    def log(self, level: int, _: str, facility: str, client: str, message: str) -> None:
        if facility == "REQTMOUT" and "GroupCoordinator" in message:
            self.on_coordinator_timeout()
        if facility in self._limits and not self._limits[facility].allows():
            return
        # `kafka.client` goes to producers and consumers alike, and each warns of the other's keys.
        if facility != "CONFWARN":
            log.log(min(level, logging.WARNING), "kafka client", facility=facility, says=message)
