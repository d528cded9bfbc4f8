"""A throwaway Apache Kafka for the demo, the tests and the benchmarks.

It runs in a container when an engine answers, and otherwise as a local Java process. Either way
it is the real broker, it is reachable on loopback only, and leaving the `with` block removes it
and its data.

    AUC_BROKER=container|jvm   insist on one kind
    AUC_KAFKA_IMAGE=NAME       an image with `java` on its path and Kafka in /opt/kafka/libs
"""

import os
import socket
import struct
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from worker.demo.broker_container import ContainerNode
from worker.demo.broker_jvm import JvmNode
from worker.demo.broker_plan import LOOPBACK, NoBrokerError, Node, Plan, free_port
from worker.errors import UsageError, WorkerError

__all__ = ["Broker", "NoBrokerError", "free_port", "start_broker"]

START_TIMEOUT_S = 150

# Size, API key 18 (ApiVersions), version 0, correlation ID and a null client ID.
API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 1, -1)


class Broker:
    """A running broker. It keeps its data and its ports from `stop` to `start`."""

    def __init__(self, node: Node, port: int) -> None:
        self._node = node
        self._port = port
        self.bootstrap_servers = f"{LOOPBACK}:{port}"
        self.description = node.description

    def start(self) -> None:
        """Return once it serves requests."""
        self._node.start()
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._answers():
            if not self._node.is_running() or time.monotonic() > deadline:
                ending = "\n".join(self._node.log().splitlines()[-20:])
                raise WorkerError(f"{self.description} did not start. Its log ends:\n{ending}")
            time.sleep(0.2)

    def stop(self) -> None:
        self._node.stop()

    def restart(self) -> None:
        self.stop()
        self.start()

    def _answers(self) -> bool:
        # An open port proves nothing: a container engine's proxy accepts before Kafka is up.
        try:
            with socket.create_connection((LOOPBACK, self._port), timeout=1) as connection:
                connection.sendall(API_VERSIONS_REQUEST)
                return bool(connection.recv(4))
        except OSError:
            return False


@contextmanager
def start_broker(
    extra_properties: Mapping[str, str] | None = None, *, heavy_load: bool = False
) -> Iterator[Broker]:
    """Run a one-node cluster, or raise NoBrokerError with what to install.

    `extra_properties` override the broker's settings, except that `listeners` adds to the built-in
    ones: `{"listeners": f"SASL_SSL://127.0.0.1:{free_port()}"}`. A container sees no local files,
    so give keys inline, as PEM. `heavy_load` tunes Java for throughput instead of a quick start.
    """
    plan = Plan(extra_properties or {}, heavy_load)
    node = _first_available(plan)
    try:
        broker = Broker(node, plan.port)
        broker.start()
        yield broker
    finally:
        node.remove()


def _first_available(plan: Plan) -> Node:
    kinds: dict[str, type[ContainerNode | JvmNode]] = {"container": ContainerNode, "jvm": JvmNode}
    if wanted := os.environ.get("AUC_BROKER"):
        if wanted not in kinds:
            raise UsageError(f"AUC_BROKER is {wanted!r}; set it to 'container' or 'jvm'")
        kinds = {wanted: kinds[wanted]}
    reasons = []
    for kind in kinds.values():
        try:
            return kind(plan)
        except NoBrokerError as error:
            reasons.append(str(error))
    raise NoBrokerError("Cannot start a Kafka broker: " + ", and ".join(reasons))
