"""A child process that dies with this one, however that ends.

It has a process group of its own, so that Ctrl-C lets its clients finish first.
"""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

# Standard input is a pipe from the parent, which reaches its end when the parent is gone.
_DIE_WITH_PARENT = "exec 3<&0; (read -r _ <&3; kill -KILL 0) &\n"


class Child(subprocess.Popen[bytes]):
    """A shell script that is running, with its output added to the file `log`."""

    def __init__(self, script: str, *arguments: str, log: Path, **options: Any) -> None:
        self.is_killed = False
        command = ["sh", "-c", _DIE_WITH_PARENT + script, *arguments]
        with log.open("ab") as out:
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": out, "stderr": out}
            super().__init__(command, process_group=0, **pipes, **options)

    def kill(self) -> None:
        if not self.is_killed:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.communicate()
            self.is_killed = True
