# cython: auto_pickle=False, cdivision=True
"""The kind of pooled window that holds the latest scores of a model or a segment."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr
from pydantic import TypeAdapter

from worker.config.settings import WindowSettings
from worker.core.pool.reading import Figures, Reading
from worker.core.pool.rules.shift import SIZE, ShiftTest
from worker.core.windows.names import WindowName, limits_of

_TESTS: Final = TypeAdapter(list[ShiftTest])


@cython.final
@cython.cclass
class ScoresWindow(WatchedWindow):  # type: ignore[misc]
    """The latest predictions, for `alerts.score_shift`. It is read only while they have shifted.

    With classes its first test is of the top score, and a whole model has another for each class.
    """

    tests: list[Any]
    shifts: list[Any]  # as of the last look

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        self.look_gap: int
        self.tests = [ShiftTest() for _ in range(1 + (0 if name.segment else shard.width))]
        self.is_sorted_when_read = True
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
            self.shifts = [
                test.run(own, limit, settings.predictions.threshold, is_renewed)
                for test, own in zip(self.tests, chain([rows], rows.by_class()), strict=False)
            ]
            self.look_gap = self.gap()
            if any(self.shifts):
                self.send("pairs")

    def complete(self, reading: Reading) -> Reading:
        shift, *others = self.shifts if reading.is_look else [None]
        named = zip(self.shard.settings.predictions.class_names, others, strict=False)
        classes = {name: Figures(shift=own) for name, own in named if own}
        return reading._replace(shift=shift, classes=classes, is_update=False)

    def gap(self) -> int:
        return int(min([test.gap for test in self.tests]))

    def header(self) -> dict[str, Any]:
        return dict(WatchedWindow.header(self), tests=_TESTS.dump_python(self.tests))

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        saved = zip(_TESTS.validate_python(header["tests"]), self.tests, strict=True)
        self.tests = [test for test, _ in saved]
        WatchedWindow.restore(self, header, changes, now_ms)
