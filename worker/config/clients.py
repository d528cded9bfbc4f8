"""The `[kafka]` and `[registry]` tables: how to reach the cluster.

Client settings pass through, except those that exactly-once delivery and co-partitioning rest on.
They hold passwords, so neither a repr nor an error ever shows their values.
"""

import re
from typing import Annotated, Any, Final

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from worker.config.section import Integer, Section, as_flat_table
from worker.config.start import EARLIEST, Start
from worker.config.user_code import CodeName

INTERNAL_ROLES: Final = ("journal", "summaries", "shuffle")

_ONCE: Final = "exactly-once delivery depends on it"
_TOGETHER: Final = "only the range assignor keeps a partition's predictions and labels together"

# Each setting that the worker owns: the values that agree with its own, and the reason.
_RESERVED: Final[dict[str, tuple[tuple[str, ...], str]]] = {
    "bootstrap.servers": ((), "use kafka.bootstrap_servers"),
    "metadata.broker.list": ((), "use kafka.bootstrap_servers"),
    "group.id": ((), "use kafka.group_id"),
    "transactional.id": ((), "each worker needs its own, and makes it"),
    "isolation.level": (("read_committed",), _ONCE),
    "enable.idempotence": (("true",), _ONCE),
    "acks": (("all", "-1"), _ONCE),
    "request.required.acks": (("all", "-1"), _ONCE),
    "enable.auto.commit": (("false",), _ONCE),
    "auto.commit.enable": (("false",), _ONCE),
    "enable.auto.offset.store": (("false",), _ONCE),
    "auto.offset.reset": ((), "use kafka.start; after that, no record is skipped"),
    "enable.partition.eof": ((), "the join must know when it has read a partition to its end"),
    "partition.assignment.strategy": (("range",), _TOGETHER),
    "group.remote.assignor": (("range",), _TOGETHER),
    "partitioner": ((), "the worker's own records must keep their partitions"),
}
_JAVA_ONLY: Final = {
    "sasl.jaas.config": "sasl.username and sasl.password",
    "ssl.truststore.location": "ssl.ca.location, with a PEM file",
}


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("must be 1 to 249 ASCII letters, digits, dots, underscores or hyphens")
    return name


TopicName = Annotated[str, AfterValidator(_check_name)]


def _as_client_table(value: object) -> dict[str, Any]:
    table = as_flat_table(value)
    for key, item in table.items():
        if isinstance(item, list) and all(isinstance(part, str) for part in item):
            table[key] = ",".join(item)
        elif not isinstance(item, str | int | float):
            raise ValueError(f"{key!r} must be text, a number, true or false")
    return table


def _join_addresses(value: object) -> str:
    addresses: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(address, str) for address in addresses):
        raise ValueError("must be an address in quotes, or a list of them")
    return ",".join(part.strip() for address in addresses for part in address.split(","))


ClientTable = Annotated[dict[str, Any], BeforeValidator(_as_client_table)]
Addresses = Annotated[str, BeforeValidator(_join_addresses)]


class KafkaSettings(Section):
    """The `[kafka]` table: the cluster, the consumer group and the client's own settings."""

    bootstrap_servers: Addresses = Field(default="localhost:9092", min_length=1)
    # It also starts the names of the internal topics, which adds up to 10 characters.
    group_id: TopicName = Field(default="auc-worker", max_length=239)
    start: Start = EARLIEST  # for a new group only
    replication_factor: Integer = Field(default=-1, ge=-1, lt=2**15)
    topic_config: ClientTable = Field(default_factory=dict)
    oauth_callback: CodeName | None = None
    client: ClientTable = Field(default_factory=dict, repr=False)

    def internal_topic(self, role: str) -> str:
        """The name of the group's own topic for one of `INTERNAL_ROLES`."""
        return f"{self.group_id}-{role}"

    @field_validator("topic_config")
    @classmethod
    def _spell_as_kafka_does(cls, config: dict[str, Any]) -> dict[str, str]:
        if "cleanup.policy" in config:
            raise ValueError("remove 'cleanup.policy': each topic needs the one that it is given")
        return {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in config.items()}

    @field_validator("replication_factor")
    @classmethod
    def _refuse_no_replicas(cls, factor: int) -> int:
        if factor == 0:
            raise ValueError("must be at least 1, or -1 to follow the inputs")
        return factor

    @field_validator("client")
    @classmethod
    def _leave_out_reserved(cls, client: dict[str, Any]) -> dict[str, Any]:
        kept = {}
        for key, value in client.items():
            # librdkafka also takes a topic-level setting under this prefix.
            name = key.removeprefix("default.topic.config.").removeprefix("topic.")
            if name in _JAVA_ONLY:
                raise ValueError(f"{key!r} is for Java clients: use {_JAVA_ONLY[name]}")
            if name not in _RESERVED:
                kept[key] = value
                continue
            harmless, reason = _RESERVED[name]
            if str(value).lower() not in harmless:
                raise ValueError(f"remove {key!r}, which the worker sets itself: {reason}")
        return kept


class RegistrySettings(Section):
    """The `[registry]` table: the Schema Registry that Avro and Protobuf records need."""

    url: Addresses | None = Field(default=None, repr=False)  # it may hold a password
    client: ClientTable = Field(default_factory=dict, repr=False)

    @field_validator("url")
    @classmethod
    def _check_scheme(cls, url: str | None) -> str | None:
        if url is not None and not all(re.match(r"https?://.", part) for part in url.split(",")):
            raise ValueError('must start with "http://" or "https://"')
        return url
