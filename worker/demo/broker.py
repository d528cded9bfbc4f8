"""A throwaway Apache Kafka for the demo, the tests and the benchmarks.

It runs in a container when an engine answers, and otherwise as a local Java process. Either way
it is the real broker, it is reachable on loopback only, and leaving the `with` block removes it
and its data.

    AUC_BROKER=container|jvm   insist on one kind; `none` starts neither
    AUC_KAFKA_IMAGE=NAME       an image with `java` on its path and Kafka in /opt/kafka/libs
"""

import os
import socket
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from signal import Signals

from worker.demo.broker_container import container_nodes
from worker.demo.broker_jvm import jvm_nodes
from worker.demo.broker_plan import LOOPBACK, NoBrokerError, Node, Plan, free_port, plan_cluster
from worker.errors import UsageError, WorkerError

__all__ = ["Broker", "NoBrokerError", "free_port", "start_broker", "start_cluster"]

START_TIMEOUT_S = 150

# Size, API key 18 (ApiVersions), version 0, correlation ID and a null client ID.
API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 1, -1)


class Broker:
    """One node of a cluster. It keeps its data and its ports from `stop` or `kill` to `start`."""

    def __init__(self, node: Node, plan: Plan) -> None:
        self._node = node
        self._port = plan.port
        self.id = plan.node_id
        self.bootstrap_servers = f"{LOOPBACK}:{plan.port}"
        self.description = node.description

    def start(self) -> None:
        """Return once it serves requests."""
        self._node.start()
        self.wait_until_serving()

    def wait_until_serving(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._answers():
            if not self._node.is_running() or time.monotonic() > deadline:
                ending = "\n".join(self._node.log().splitlines()[-20:])
                raise WorkerError(f"{self.description} did not start. Its log ends:\n{ending}")
            time.sleep(0.2)

    def stop(self) -> None:
        self._node.stop()

    def kill(self) -> None:
        self._node.kill()

    def freeze(self) -> None:
        """Until `thaw`, it accepts connections and answers nothing."""
        self._node.send_signal(Signals.SIGSTOP)

    def thaw(self) -> None:
        self._node.send_signal(Signals.SIGCONT)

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
    with start_cluster(1, extra_properties, heavy_load=heavy_load) as (broker,):
        yield broker


@contextmanager
def start_cluster(
    size: int, extra_properties: Mapping[str, str] | None = None, *, heavy_load: bool = False
) -> Iterator[list[Broker]]:
    """`start_broker` for several nodes, each a broker and a controller."""
    plans = plan_cluster(size, extra_properties or {}, heavy_load)
    with ExitStack() as stack:
        nodes = _first_available(plans, stack)
        for node in nodes:  # none serves until a majority runs
            node.start()
        brokers = list(map(Broker, nodes, plans))
        for broker in brokers:
            broker.wait_until_serving()
        yield brokers


def _first_available(plans: Sequence[Plan], stack: ExitStack) -> list[Node]:
    kinds = {"container": container_nodes, "jvm": jvm_nodes}
    if wanted := os.environ.get("AUC_BROKER"):
        if wanted == "none":
            raise NoBrokerError("Cannot start a Kafka broker: AUC_BROKER is 'none'")
        if wanted not in kinds:
            raise UsageError(f"AUC_BROKER is {wanted!r}; set it to 'container' or 'jvm'")
        kinds = {wanted: kinds[wanted]}
    reasons = []
    for kind in kinds.values():
        try:
            return stack.enter_context(kind(plans))
        except NoBrokerError as error:
            reasons.append(str(error))
    raise NoBrokerError("Cannot start a Kafka broker: " + ", and ".join(reasons))
