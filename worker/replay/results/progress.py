"""One line of progress on standard error, if that is a terminal."""

import shutil
import sys
import time
from collections.abc import Sequence
from typing import Final

from worker.replay.records.order import OrderedRows

_REDRAW_SECONDS: Final = 0.2
_BAR_WIDTH: Final = 20


class ProgressLine:
    """A line that shows how far a replay is. Call `clear` before writing to the terminal."""

    def __init__(self, inputs: Sequence[OrderedRows]) -> None:
        self._inputs = inputs
        self._readers = [rows.reader for rows in inputs]
        self._enabled = sys.stderr.isatty()
        self._started = time.monotonic()
        self._drawn: float | None = None

    def show(self) -> None:
        now = time.monotonic()
        if not self._enabled or (self._drawn is not None and now - self._drawn < _REDRAW_SECONDS):
            return
        self._drawn = now
        rows = sum(reader.rows for reader in self._readers)
        text = f"{rows:,} rows, {rows / max(now - self._started, 1e-3):,.0f} a second"
        if skipped := sum(reader.skipped.rows for reader in self._readers):
            text += f", {skipped:,} skipped"
        shares = [reader.pieces.fraction_read for reader in self._readers]
        if rows_sorted := sum(it.rows_sorted for it in self._inputs):
            text, shares = f"{rows_sorted:,} of {rows:,} sorted rows", [rows_sorted / rows]
        if None not in shares:
            done = min(1.0, sum(share or 0 for share in shares) / len(shares))
            text = f"[{'#' * round(done * _BAR_WIDTH):{_BAR_WIDTH}}] {done:4.0%}  {text}"
        # A line that wraps could not be erased.
        self._draw(text[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        if self._drawn is not None:
            self._draw("")
            self._drawn = None

    def _draw(self, text: str) -> None:
        sys.stderr.write(f"\r{text}\x1b[K")
        sys.stderr.flush()
