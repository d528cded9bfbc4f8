"""What both kinds of throwaway broker share: ports, settings and Java's command lines.

The settings suit a few nodes on one machine, and impatient tests. They are no model for a real
cluster.
"""

import socket
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from worker.errors import WorkerError

KAFKA_VERSION = "4.4.0"
LOOPBACK = "127.0.0.1"
PROPERTIES_FILE = "server.properties"

EVERY_NODE = {
    "process.roles": "broker,controller",
    "log.dirs": "data",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "initial.broker.registration.timeout.ms": "300000",  # or a busy machine's broker gives up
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


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        probes = [held.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def free_port() -> int:
    return free_ports(1)[0]


def plan_cluster(nodes: int, extra_properties: Mapping[str, str], heavy_load: bool) -> list["Plan"]:
    ports = free_ports(2 * nodes)
    return [
        Plan(index + 1, port, ports[nodes:], extra_properties, heavy_load)
        for index, port in enumerate(ports[:nodes])
    ]


class Plan:
    """One node's setup, as broker and controller. It runs in a folder with PROPERTIES_FILE."""

    def __init__(
        self,
        node_id: int,
        port: int,
        controller_ports: Sequence[int],
        extra_properties: Mapping[str, str],
        heavy_load: bool,
    ) -> None:
        self.node_id = node_id
        self.port = port
        self._controllers = {n: f"{LOOPBACK}:{at}" for n, at in enumerate(controller_ports, 1)}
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
        nodes, voters = len(self._controllers), self._controllers.items()
        settings = {
            **EVERY_NODE,
            **QUICK_REBALANCES,
            **QUICK_COMPACTION,
            **_replication(nodes),
            "node.id": str(self.node_id),
            "listeners": f"{bound},CONTROLLER://{self._controllers[self.node_id]}",
            "advertised.listeners": advertised,
            "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in voters),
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


def _replication(nodes: int) -> dict[str, str]:
    """Kafka's own topics on every node. As in Kafka, any other has one replica unless it asks."""
    majority = str(nodes // 2 + 1)
    return {
        "offsets.topic.replication.factor": str(nodes),
        "offsets.topic.num.partitions": str(nodes),
        "transaction.state.log.replication.factor": str(nodes),
        "transaction.state.log.num.partitions": str(nodes),
        "transaction.state.log.min.isr": majority,
        "share.coordinator.state.topic.replication.factor": str(nodes),
        "share.coordinator.state.topic.min.isr": majority,
        "min.insync.replicas": majority,
    }
