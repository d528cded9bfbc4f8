"""A child process and what it cost, from its start to its exit, all threads included.

Peak memory comes from Linux's /proc, since the kernel's figure for a finished child starts at
its parent's size.
"""

import os
import re
import signal
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from worker.errors import WorkerError

TIMEOUT_S = 3600


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float


class Process:
    def __init__(self, command: list[str], folder: Path) -> None:
        self.output = folder / "output"
        self.log = folder / "log"
        self._started = time.monotonic()
        self._peak_mib = 0.0
        with self.output.open("w") as output, self.log.open("w") as log:
            self._child = subprocess.Popen(command, stdout=output, stderr=log)

    def wait(self) -> Cost:
        while time.monotonic() - self._started < TIMEOUT_S:
            self._note_memory()
            pid, status, usage = os.wait4(self._child.pid, os.WNOHANG)
            if pid:
                self._child.returncode = os.waitstatus_to_exitcode(status)
                if self._child.returncode:
                    raise self._failure(f"exited with {self._child.returncode}")
                seconds = time.monotonic() - self._started
                return Cost(seconds, usage.ru_utime + usage.ru_stime, self._peak_mib)
            time.sleep(0.02)
        raise self._failure(f"took more than {TIMEOUT_S} s")

    def cpu_seconds(self) -> float:
        """So far, in all threads."""
        fields = Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def require_running(self) -> None:
        if self._child.poll() is not None:
            raise self._failure(f"ended early, with {self._child.returncode}")

    def stop(self) -> Cost:
        self.require_running()
        os.kill(self._child.pid, signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def _note_memory(self) -> None:
        status = Path(f"/proc/{self._child.pid}/status").read_text()
        if found := re.search(r"VmHWM:\s*(\d+) kB", status):
            self._peak_mib = int(found[1]) / 1024

    def _failure(self, what: str) -> WorkerError:
        ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-20:])
        return WorkerError(f"{self.log.parent.name} {what}. Its log ends:\n{ending}")
