"""A processor in bounded memory that keeps nothing: its cold store is a temporary directory."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from worker.config import Settings
from worker.core.processor import NO_LIMIT, Processor
from worker.core.record import Record
from worker.state.partition import spill_threshold_bytes
from worker.state.store import Store


class ScratchProcessor(Processor):
    """A processor for one pass over a file, as partition 0. Use it in a `with` block."""

    def __init__(self, settings: Settings) -> None:
        self._directory = TemporaryDirectory(prefix="auc-worker-")
        self._store = Store(Path(self._directory.name), owner="scratch")
        self._store.open()
        super().__init__(settings, 0, self._store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._directory.cleanup()

    def take(self, records: list[Record], room: int = NO_LIMIT) -> int:
        taken, join = super().take(records, room), self.join
        for part in (join.table, join.predictions, join.labels):
            part.forget_changes()
        if join.table.bytes_unspilled() > spill_threshold_bytes(self.settings, 1):
            self._store.spill(join, join.clocks.newest_ms)
        return taken
