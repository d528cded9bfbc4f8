"""The throwaway broker as a local Java process."""

import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from worker.demo.broker_jars import BROKER_MODULE, fetch_jars
from worker.demo.broker_node import STOP_TIMEOUT_S, Broker
from worker.demo.broker_plan import KAFKA_VERSION, LOOPBACK, PROPERTIES_FILE, NoBrokerError, Plan
from worker.demo.child import Child

OLDEST_JAVA = 17


@contextmanager
def jvm_nodes(plans: Sequence[Plan]) -> Iterator[list[Broker]]:
    with ExitStack() as stack:
        yield [stack.enter_context(closing(JvmNode(plan))) for plan in plans]


class JvmNode(Broker):
    """A broker that is a local Java process, with its data in a temporary folder."""

    def __init__(self, plan: Plan, version: str = KAFKA_VERSION) -> None:
        super().__init__(plan, f"Apache Kafka {version} as a local Java process")
        if _java_version() < OLDEST_JAVA:
            raise NoBrokerError(f"there is no Java {OLDEST_JAVA} or later (install it and Maven)")
        class_path = str(fetch_jars(BROKER_MODULE, version) / "*")
        self._command = plan.script(), "kafka", class_path
        self._home = Path(tempfile.mkdtemp(prefix="auc-kafka-"))
        (self._home / PROPERTIES_FILE).write_text(plan.properties(LOOPBACK))
        self._process: Child | None = None

    def launch(self) -> None:
        self._process = Child(*self._command, log=self._home / "broker.log", cwd=self._home)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_TIMEOUT_S)
        self.kill()

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def log(self) -> str:
        return (self._home / "broker.log").read_text(errors="replace")

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self._home, ignore_errors=True)

    def send_signal(self, number: signal.Signals) -> None:
        assert self._process is not None
        self._process.send_signal(number)

    def kill(self) -> None:
        if self._process:
            self._process.kill()


def _java_version() -> int:
    """The major version of `java`, or 0 if none runs."""
    try:
        banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    except OSError:
        return 0
    found = re.search(r'version "(\d+)', banner)
    return int(found[1]) if found else 0
