"""Refuse a cluster that is too old for the worker, or for its config.

A broker tells no release number, and other makers' would mean nothing. It does list the versions of
each request that it takes, so a cluster is judged by those. librdkafka shows that list only in its
debug log.
"""

import re
from collections.abc import Mapping
from typing import Final

from worker.config import Settings
from worker.errors import UsageError
from worker.kafka.clients import open_admin
from worker.kafka.failures import NO_CONSUMER_PROTOCOL

OLDEST_KAFKA: Final = "2.5"

# KIP-447. Older brokers take the commit of a worker that has lost its partition, and give the next
# owner offsets that an open transaction is about to change.
_FOR_FENCING: Final = {"TxnOffsetCommit": 3, "OffsetFetch": 7}
# KIP-848. Without this version, librdkafka never joins the group and says nothing.
_FOR_CONSUMER_PROTOCOL: Final = {"ConsumerGroupHeartbeat": 1}
_ANSWER_S: Final = 5.0  # a new client has to connect and log in first
_LISTED: Final = re.compile(r"ApiKey (\w+) \(\d+\) Versions \d+\.\.(\d+)$")


def refuse_old_cluster(settings: Settings) -> None:
    """One attempt, which may raise `KafkaException`."""
    refuse_old_requests(settings, newest_requests(settings))


def newest_requests(settings: Settings) -> dict[str, int]:
    """The newest version of each kind of request that the brokers which answer take."""
    log = _RequestLog()
    admin = open_admin(settings, {"debug": "feature", "log_level": 7, "logger": log})
    try:
        admin.list_topics(settings.input_topics[0], _ANSWER_S)
    finally:
        admin.poll(0)  # which writes the log
    return log.newest


def refuse_old_requests(settings: Settings, newest: Mapping[str, int]) -> None:
    """An empty list is no proof of anything, and passes."""

    def lacking(needed: Mapping[str, int]) -> str:
        found = (
            f"{name} v{least}" for name, least in needed.items() if newest.get(name, 0) < least
        )
        return " and ".join(found) if newest else ""

    cluster = f"Kafka at {settings.kafka.bootstrap_servers}"
    if requests := lacking(_FOR_FENCING):
        raise UsageError(
            f"{cluster} lacks the transactions that keep a pair from counting twice (it takes no "
            f"{requests}); use Kafka {OLDEST_KAFKA} or later, or a service's tier that has them"
        )
    wants_consumer_protocol = settings.kafka.client.get("group.protocol") == "consumer"
    if wants_consumer_protocol and lacking(_FOR_CONSUMER_PROTOCOL):
        raise UsageError(NO_CONSUMER_PROTOCOL)


class _RequestLog:
    """A logger for librdkafka, which keeps only the versions of its requests."""

    def __init__(self) -> None:
        self.newest: dict[str, int] = {}

    def log(self, *entry: object) -> None:
        if listed := _LISTED.search(str(entry[-1])):
            self.newest[listed[1]] = max(self.newest.get(listed[1], 0), int(listed[2]))
