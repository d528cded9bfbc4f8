"""The throwaway broker in a container, through testcontainers.

Each port has the same number inside and out, so the address that Kafka advertises works from the
host and survives a restart. testcontainers' own KafkaContainer knows only Confluent's image.
"""

import os
import sys
from contextlib import closing
from typing import Any

from worker.demo.broker_plan import KAFKA_VERSION, LOOPBACK, PROPERTIES_FILE, NoBrokerError, Plan
from worker.errors import WorkerError

DEFAULT_IMAGE = f"apache/kafka:{KAFKA_VERSION}"
STOP_TIMEOUT_S = 30


class ContainerNode:
    def __init__(self, plan: Plan) -> None:
        image = os.environ.get("AUC_KAFKA_IMAGE") or DEFAULT_IMAGE
        self.description = f"Apache Kafka in a container, from the image {image}"
        _require_engine_with(image)

        from testcontainers.core.container import DockerContainer

        script = f'cd /tmp; printf %s "$PROPERTIES" > {PROPERTIES_FILE}\n{plan.script()}'
        self._container = DockerContainer(image).with_kwargs(entrypoint=["/bin/sh", "-c"])
        self._container.with_command([script, "kafka", "/opt/kafka/libs/*"])
        self._container.with_env("PROPERTIES", plan.properties(bind_address="0.0.0.0"))
        # with_bind_ports would publish on every address. The engine also takes (address, port).
        on_loopback: dict[str, Any] = {str(port): (LOOPBACK, port) for port in plan.client_ports}
        self._container.ports = on_loopback
        self._created = False

    def start(self) -> None:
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

    def is_running(self) -> bool:
        self._container.reload()
        return self._container.status in ("created", "running")

    def log(self) -> str:
        return b"".join(self._container.get_logs()).decode(errors="replace")

    def remove(self) -> None:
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
