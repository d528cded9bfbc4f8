"""One node of a throwaway cluster, whether its process is in a container or not."""

import socket
import struct
import time
from abc import ABC, abstractmethod
from signal import Signals

from worker.demo.broker_plan import LOOPBACK, Plan
from worker.errors import WorkerError

START_TIMEOUT_S = 150
STOP_TIMEOUT_S = 30

# Size, API key 18 (ApiVersions), version 0, correlation ID and a null client ID.
API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 1, -1)


class Broker(ABC):
    """One node of a cluster. It keeps its data and its ports from `stop` or `kill` to `start`."""

    def __init__(self, plan: Plan, description: str) -> None:
        self.id, self._port, self.description = plan.node_id, plan.port, description
        self.bootstrap_servers = f"{LOOPBACK}:{plan.port}"

    @abstractmethod
    def launch(self) -> None: ...
    @abstractmethod
    def stop(self) -> None: ...
    @abstractmethod
    def send_signal(self, number: Signals) -> None: ...
    @abstractmethod
    def is_running(self) -> bool: ...
    @abstractmethod
    def log(self) -> str: ...
    @abstractmethod
    def kill(self) -> None: ...

    def start(self) -> None:
        """Return once it serves requests."""
        self.launch()
        self.wait_until_serving()

    def wait_until_serving(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._answers():
            if not self.is_running() or time.monotonic() > deadline:
                ending = "\n".join(self.log().splitlines()[-20:])
                raise WorkerError(f"{self.description} did not start. Its log ends:\n{ending}")
            time.sleep(0.2)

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
