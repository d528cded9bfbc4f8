"""One worker's process, as a test sees it: its log, its signals and its end."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.integration.cluster import PATIENCE_S, wait_for

ROOT = Path(__file__).parents[2]


class Worker:
    """One `auc-worker run` process."""

    def __init__(self, command, log_path, state_dir):
        self.state_dir = state_dir
        self._log_path = log_path
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("AUC_WORKER__")}
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, *command],
                cwd=log_path.parent,
                env={**inherited, "PYTHONPATH": str(ROOT)},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    @property
    def running(self):
        return self.process.poll() is None

    @property
    def entries(self):
        return [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]

    def events(self, name):
        """The log's entries with this event name."""
        return [entry for entry in self.entries if entry.get("event") == name]

    def warnings(self):
        """The event names of the log's warnings."""
        return {entry["event"] for entry in self.entries if entry.get("level") == "warning"}

    def peers(self):
        """The ports that it has connected to, under the order `tell_peers`."""
        return {event["port"] for event in self.events("launcher saw a peer")}

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log or not self.running, f"{text!r} in the log")
        assert text in self.log, f"the worker ended without {text!r}:\n{self.log}"

    def wait_until_consumed(self, records):
        def consumed():
            return sum(event["records"] for event in self.events("launcher saw input read"))

        wait_for(lambda: consumed() >= records, f"{records} records to be consumed")

    def order(self, **order):
        """Tell the launcher what to do next. See launcher.py."""
        self.process.stdin.write(json.dumps(order).encode() + b"\n")
        self.process.stdin.flush()

    def wait(self, code=0):
        ended = self.process.wait(PATIENCE_S)
        assert ended == code, f"exit code {ended}, not {code}:\n{self.log}"
        assert "Traceback" not in self.log, self.log

    def refusal(self, code=2):
        """The one line that it ends with."""
        self.wait(code)
        return self.log.splitlines()[-1]

    def stop(self, with_signal=signal.SIGTERM):
        self.process.send_signal(with_signal)
        self.wait()

    def wait_until_killed(self):
        self.wait(-signal.SIGKILL)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
