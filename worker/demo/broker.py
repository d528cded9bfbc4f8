"""A throwaway Apache Kafka for the demo, the tests and the benchmarks.

It runs in a container when an engine answers, and otherwise as a local Java process. Either way
it is the real broker, it is reachable on loopback only, and leaving the `with` block removes it
and its data.

    AUC_BROKER=container|jvm   insist on one kind; `none` starts neither
    AUC_KAFKA_IMAGE=NAME       an image with `java` on its path and Kafka in /opt/kafka/libs
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from worker.demo.broker_container import container_nodes
from worker.demo.broker_jvm import jvm_nodes
from worker.demo.broker_node import Broker
from worker.demo.broker_plan import NoBrokerError, Plan, free_port, plan_cluster
from worker.errors import UsageError

__all__ = ["Broker", "NoBrokerError", "free_port", "start_broker", "start_cluster"]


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
        brokers = _first_available(plans, stack)
        for broker in brokers:  # none serves until a majority runs
            broker.launch()
        for broker in brokers:
            broker.wait_until_serving()
        yield brokers


def _first_available(plans: Sequence[Plan], stack: ExitStack) -> list[Broker]:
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
