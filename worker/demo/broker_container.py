"""The throwaway broker in a container, through testcontainers.

Each port has the same number inside and out, so the address that Kafka advertises works from the
host and survives a restart. Several nodes share the network of one idle container, so the same
addresses work between them. testcontainers' own KafkaContainer knows only Confluent's image.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from signal import Signals
from typing import Any

from worker.demo.broker_node import STOP_TIMEOUT_S, Broker
from worker.demo.broker_plan import KAFKA_VERSION, LOOPBACK, PROPERTIES_FILE, NoBrokerError, Plan
from worker.errors import WorkerError

DEFAULT_IMAGE = f"apache/kafka:{KAFKA_VERSION}"


@contextmanager
def container_nodes(plans: Sequence[Plan]) -> Iterator[list[Broker]]:
    image = os.environ.get("AUC_KAFKA_IMAGE") or DEFAULT_IMAGE
    _require_engine_with(image)
    ports = [port for plan in plans for port in plan.client_ports]
    with ExitStack() as stack:
        network = None
        if len(plans) > 1:
            idle = stack.enter_context(closing(Container(plans[0], image, ports, None, idle=True)))
            idle.launch()
            network, ports = f"container:{idle.engine_id}", []
        yield [stack.enter_context(closing(Container(it, image, ports, network))) for it in plans]


class Container(Broker):
    """A broker in a container. An `idle` one runs no Kafka, and only holds the others' network."""

    def __init__(
        self, plan: Plan, image: str, ports: Sequence[int], network: str | None, idle: bool = False
    ) -> None:
        from testcontainers.core.container import DockerContainer

        super().__init__(plan, f"Apache Kafka in a container, from the image {image}")
        script = f'cd /tmp; printf %s "$PROPERTIES" > {PROPERTIES_FILE}\n{plan.script()}'
        variables = {"PROPERTIES": plan.properties(bind_address="0.0.0.0")}
        options = {"network_mode": network} if network else {}
        self._container = DockerContainer(image, env=variables)
        self._container.with_kwargs(entrypoint=["/bin/sh", "-c"], stdin_open=True, **options)
        self._container.with_command(
            ["read -r _" if idle else script, "kafka", "/opt/kafka/libs/*"]
        )
        # with_bind_ports would publish on every address. The engine also takes (address, port).
        on_loopback: dict[str, Any] = {str(port): (LOOPBACK, port) for port in ports}
        self._container.ports = on_loopback
        self._created = False

    @property
    def engine_id(self) -> str:
        return str(self._container.get_wrapped_container().id)

    def launch(self) -> None:
        try:
            if self._created:
                self._container.get_wrapped_container().start()
            else:
                self._created = True
                self._container.start()
        except OSError as error:  # the engine's refusals are among these
            raise WorkerError(
                f"{self.description} did not start ({error}). AUC_BROKER=jvm runs it with Java"
            ) from None

    def stop(self) -> None:
        self._container.get_wrapped_container().stop(timeout=STOP_TIMEOUT_S)

    def kill(self) -> None:
        self.send_signal(Signals.SIGKILL)
        self._container.get_wrapped_container().wait()

    def send_signal(self, number: Signals) -> None:
        self._container.get_wrapped_container().kill(number.name)

    def is_running(self) -> bool:
        self._container.reload()
        return self._container.status in ("created", "running")

    def log(self) -> str:
        return b"".join(self._container.get_logs()).decode(errors="replace")

    def close(self) -> None:
        self._container.stop()


def _require_engine_with(image: str) -> None:
    try:
        from docker.errors import DockerException, ImageNotFound
        from testcontainers.core.docker_client import DockerClient
    except ImportError:
        raise NoBrokerError("testcontainers is missing (install the 'demo' extra)") from None
    try:
        engine = DockerClient().client
        engine.ping()
    except (DockerException, OSError):
        raise NoBrokerError("no container engine answers (install and start Docker)") from None
    with closing(engine):
        try:
            engine.images.get(image)
        except ImageNotFound:
            try:
                print(f"Pulling {image}, once", file=sys.stderr)
                engine.images.pull(image)
            except DockerException as error:
                raise NoBrokerError(f"the image {image} could not be pulled ({error})") from None
