"""What both kinds of throwaway broker share: ports, settings and Java's command lines.

The settings suit one node and impatient tests. They are no model for a real cluster.
"""

import socket
from collections.abc import Mapping
from typing import Protocol

from worker.errors import WorkerError

KAFKA_VERSION = "4.4.0"
LOOPBACK = "127.0.0.1"
PROPERTIES_FILE = "server.properties"

ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "log.dirs": "data",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
}
QUICK_REBALANCES = {
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "group.consumer.session.timeout.ms": "3000",
    "group.consumer.min.session.timeout.ms": "3000",
    "group.consumer.heartbeat.interval.ms": "500",
    "group.consumer.min.heartbeat.interval.ms": "500",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
}
QUICK_COMPACTION = {
    "log.cleaner.backoff.ms": "500",
    "log.cleaner.dedupe.buffer.size": str(32 << 20),
    "log.segment.delete.delay.ms": "1000",
}

QUICK_START = ["-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
HIGH_THROUGHPUT = ["-Xms1g", "-Xmx1g", "-XX:+UseParallelGC"]
QUIET = ["-XX:-UsePerfData", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]


class NoBrokerError(WorkerError):
    """This machine lacks what a broker needs. The message says what to install."""


class Node(Protocol):
    """One way to run the broker. Making one raises NoBrokerError if it cannot work here."""

    description: str

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def is_running(self) -> bool: ...
    def log(self) -> str: ...
    def remove(self) -> None: ...


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class Plan:
    """One broker's setup. Its commands run in a folder that holds PROPERTIES_FILE."""

    def __init__(self, extra_properties: Mapping[str, str], heavy_load: bool) -> None:
        self.port = free_port()
        self._controller = f"{LOOPBACK}:{free_port()}"
        self._java_flags = HIGH_THROUGHPUT if heavy_load else QUICK_START
        self._extra = dict(extra_properties)
        self._listeners = [f"PLAINTEXT://{LOOPBACK}:{self.port}"]
        if added := self._extra.pop("listeners", None):
            self._listeners += added.split(",")

    @property
    def client_ports(self) -> list[int]:
        return [int(listener.rpartition(":")[2]) for listener in self._listeners]

    def properties(self, bind_address: str) -> str:
        advertised = ",".join(self._listeners)
        bound = advertised.replace(LOOPBACK, bind_address)
        settings = {
            **ONE_NODE,
            **QUICK_REBALANCES,
            **QUICK_COMPACTION,
            "listeners": f"{bound},CONTROLLER://{self._controller}",
            "advertised.listeners": advertised,
            "controller.quorum.voters": f"1@{self._controller}",
            **self._extra,
        }
        escapes = str.maketrans({"\\": "\\\\", "\n": "\\n"})
        return "".join(f"{key}={value.translate(escapes)}\n" for key, value in settings.items())

    def script(self) -> str:
        """Shell that formats the storage once and becomes the broker. $1 is the class path."""
        java = " ".join(["java", *QUIET, '-cp "$1"'])
        return (
            f"[ -f data/meta.properties ] || {java} {' '.join(QUICK_START)} kafka.tools.StorageTool"
            f" format -t auc-worker-throwaway-A -c {PROPERTIES_FILE} || exit\n"
            f"exec {java} {' '.join(self._java_flags)} kafka.Kafka {PROPERTIES_FILE}\n"
        )
