"""One of the demo's `auc-worker run` processes."""

import re
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from worker.demo.broker_plan import LOOPBACK, free_port
from worker.demo.child import Child
from worker.demo.config import worker_environment
from worker.errors import WorkerError
from worker.views.catalogue import Series


class WorkerProcess(Child):
    """A running worker, with its log file and its metrics port."""

    def __init__(self, name: str, config: Path) -> None:
        self.name = name
        self.port = free_port()
        home = config.parent / name.replace(" ", "-")
        self._log = home.with_suffix(".log")
        command = [sys.executable, "-m", "worker", "run", "--config", str(config)]
        root = Path(__file__).parents[2]  # where `-m` finds this very copy of the package
        variables = worker_environment(home, f"{LOOPBACK}:{self.port}")
        super().__init__('exec "$@"', name, *command, log=self._log, cwd=root, env=variables)

    def partitions(self) -> int:
        """How many it runs, by its own metrics."""
        name = Series.PARTITIONS.exported_name
        try:
            with closing(HTTPConnection(LOOPBACK, self.port, timeout=2)) as connection:
                connection.request("GET", "/metrics")
                text = connection.getresponse().read().decode()
        except (OSError, HTTPException):
            return 0
        found = re.search(rf"^{name} (\d+)", text, re.MULTILINE)
        return int(found[1]) if found else 0

    def check(self) -> None:
        """Raise if it has ended of its own accord."""
        if not self.is_killed and self.poll() is not None:
            raise WorkerError(f"{self.name} ended with status {self.returncode}. {self.log_end()}")

    def log_end(self) -> str:
        last_line = self._log.read_text(errors="replace").rstrip().rpartition("\n")[2]
        return f"The log of {self.name} ends: {last_line}"
