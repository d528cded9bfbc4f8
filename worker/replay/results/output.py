"""Write updates to standard output as JSON Lines."""

import json
import os
import re
import sys
from typing import Final

import orjson

from worker.core.windows.update import Update
from worker.errors import WorkerError

# JSON allows these as they are, but a terminal obeys them, and some readers end a line at them.
_CONTROLS: Final = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class UpdateWriter:
    """Standard output, for updates. A reader that leaves, as `head` does, sets `closed`."""

    def __init__(self) -> None:
        self.closed = False
        self.is_terminal = sys.stdout.isatty()

    def write(self, updates: list[Update]) -> None:
        lines = [orjson.dumps(update, option=orjson.OPT_APPEND_NEWLINE) for update in updates]
        text = _CONTROLS.sub(lambda match: json.dumps(match[0])[1:-1], b"".join(lines).decode())
        try:
            sys.stdout.buffer.write(text.encode())
            sys.stdout.buffer.flush()
        except OSError as error:
            # Or Python would fail on the same bytes again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            self.closed = True
            if not isinstance(error, BrokenPipeError):
                raise WorkerError(f"cannot write the updates: {error.strerror}") from None
