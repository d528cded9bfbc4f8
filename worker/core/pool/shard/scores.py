# cython: auto_pickle=False, cdivision=True
"""The kind of pooled window that holds the latest scores of a model or a segment."""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr
from pydantic import TypeAdapter

from worker.config.settings import WindowSettings
from worker.core.pool.reading import Reading
from worker.core.pool.rules.shift import SIZE, ShiftTest
from worker.core.windows.names import WindowName, limits_of

_TEST: Final = TypeAdapter(ShiftTest)


@cython.final
@cython.cclass
class ScoresWindow(WatchedWindow):  # type: ignore[misc]
    """The latest predictions, for `alerts.score_shift`. It is read only while they have shifted."""

    test: Any
    shift: Any  # as of the last test

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        self.look_gap: int
        self.test, self.is_sorted_when_read = ShiftTest(), True
        WatchedWindow.__init__(self, name, number, shard, WindowSettings(size=SIZE))

    @cython.cfunc
    def take(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> None:
        if edit.is_correction or not self.turns.admits(cython.address(edit.pair)):
            return
        edit.index = self.pairs_seen  # no partition counts them, so one part holds them all
        self.add(0, edit, now_ms)
        if self.pairs_seen % self.look_gap == 0 and self.is_wanted:
            settings = self.shard.settings
            limit = limits_of(settings, self.name).score_shift
            is_renewed, rows = self.pairs_seen % SIZE == 0, self.rows(now_ms)
            self.shift = self.test.run(rows, limit, settings.predictions.threshold, is_renewed)
            self.look_gap = self.gap()
            if self.shift:
                self.send("pairs")

    def complete(self, reading: Reading) -> Reading:
        return reading._replace(shift=self.shift if reading.is_look else None, is_update=False)

    def gap(self) -> int:
        return int(self.test.gap)

    def header(self) -> dict[str, Any]:
        return dict(WatchedWindow.header(self), test=_TEST.dump_python(self.test))

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        self.test = _TEST.validate_python(header["test"])
        WatchedWindow.restore(self, header, changes, now_ms)
