# cython: auto_pickle=False, cdivision=True
"""A shard of the pool: the pooled windows that one task holds, from their opening to their end.

It takes the partitions' edits in time order, and gives `on_reading` a reading whenever an update
or a look is due. Looks depend on that order alone: not on a clock, on publishing or on restarts.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr, Edits

from worker.config import Settings
from worker.core.pool.comparison.window import ComparisonWindow
from worker.core.pool.forecast.window import ForecastWindow
from worker.core.pool.pace import idle_after_ms, label_silence_ms
from worker.core.pool.reading import Reading, Span
from worker.core.pool.records import Holdings, Report
from worker.core.pool.shard.labelled import LabelledWindow
from worker.core.pool.shard.scores import ScoresWindow
from worker.core.windows.names import (
    WindowName,
    is_wanted,
    name_in,
    name_in_header,
    permanent_window,
)

_KINDS: Final[dict[str, Any]] = {
    "pairs": LabelledWindow,
    "forecast": ForecastWindow,
    "scores": ScoresWindow,
    "comparison": ComparisonWindow,
}
_SWEEPS_PER_WAIT: Final = 8
_SKEW_MS: Final = 30_000  # more than a commit, or a crash, can put between partitions


class Shard:
    """The pooled windows that one task holds, by name.

    `busy_ms` is the stream time for which pairs have entered anywhere in the group. It stands still
    while labels do, so by it a window is idle only when others have gone on without it.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.width = settings, len(settings.predictions.classes or ())
        self.by_name: dict[WindowName, WatchedWindow] = {}
        self.on_reading: Callable[[Reading], object] = len
        self.kinds_off: set[str] = set()  # whose edits are ignored, and whose windows retire
        self.counts: Counter[str] = Counter()  # of its windows, by kind
        self.opened = self.now_ms = self.busy_ms = self.last_busy_ms = self.sweep_due_ms = 0
        # What its owner should warn of.
        self.missed: list[tuple[WindowName, int, int]] = []  # a window, a partition and a count
        self.skewed: dict[int, int] = {}  # by partition: how much too early its pairs are dated
        self.left_out = 0  # edits whose windows had no room
        self.last_left_out: WindowName | None = None

    def take(self, partition: int64_t, edits: Edits, number: cython.Py_ssize_t) -> None:
        edit: EditPtr = edits.at(number)
        self.now_ms = max(self.now_ms, edit.pair.time_ms)
        window: WatchedWindow = edits.windows[edit.slot]
        if window is None or window.is_retired:
            window = self._find(name_in(edits.keys[edit.slot]), not edit.is_correction)
            edits.windows[edit.slot] = window
        if window is not None:
            if not edit.is_correction:
                window.busy_ms, window.is_idle = self.busy_ms, False
            window.take(partition, edit, self.now_ms)

    def finish(self, report: Report, edits: Edits) -> None:
        """Take what a report says besides its edits, after those."""
        settings, now_ms = self.settings, max(self.now_ms, report.time_ms)
        self.now_ms = now_ms
        if any(name_in(key).has_pairs for key in edits.keys):
            self.busy_ms += min(now_ms - self.last_busy_ms, label_silence_ms(settings) // 2)
            self.last_busy_ms = now_ms
        if (lag_ms := now_ms - report.time_ms) > _SKEW_MS:
            entered = [it for it in edits.windows if it and it.name.has_pairs]
            if any(2 * lag_ms > window.reach_ms() for window in entered):
                self.skewed[report.partition] = lag_ms
        # The latest pairs of all must not depend on where a model's pairs fell, as a union does.
        for name in () if settings.window.pooled_size else report.retired:
            if window := self.by_name.get(name):
                window.remove_part(report.partition, uncount=False)
                if not window.part_count:
                    self._retire(window)
        if now_ms >= self.sweep_due_ms:
            wait_ms = min(settings.retire_after_ms, idle_after_ms(settings, is_empty=True))
            gap_ms = max(1, wait_ms // _SWEEPS_PER_WAIT)
            self.sweep_due_ms = (now_ms // gap_ms + 1) * gap_ms
            self._sweep()

    def replace(self, holdings: Holdings, edits: Edits, wanted: Callable[[bytes], bool]) -> None:
        """Put the pairs that a partition holds in place of those that it sent before."""
        partition = holdings.partition
        self.now_ms = max(self.now_ms, holdings.time_ms)
        for name, held in self.by_name.items() if holdings.is_first else ():
            if name.has_pairs:
                held.remove_part(partition, uncount=True)
        window: WatchedWindow
        for slot, key in enumerate(edits.keys):
            if wanted(key) and name_in(key).has_pairs:
                edits.windows[slot] = window = self._find(name_in(key), True)
                window.open_part(partition, edits.first_indexes[slot])
        number: cython.Py_ssize_t
        for number in range(edits.count):
            edit: EditPtr = edits.at(number)
            self.now_ms = max(self.now_ms, edit.pair.time_ms)
            if (window := edits.windows[edit.slot]) is not None:
                window.add(partition, edit, self.now_ms)
        for window in filter(None, edits.windows):
            window.part_of(partition).time_ms = max(0, holdings.time_ms)

    def retire_abandoned(self) -> None:
        """After holdings: close the windows that no partition has any longer."""
        for window in list(self.by_name.values()):
            window.looked_at = min(window.looked_at, window.pairs_seen)
            if not window.part_count:
                self._retire(window)

    def publish_again(self) -> None:
        """Have every window count as changed."""
        for window in self.by_name.values():
            window.unpublished = window.unsaved = True

    def publish_changed(self) -> None:
        """Read each window that has changed since its last update."""
        for window in list(self.by_name.values()):
            window.advance(self.now_ms)
            if self._is_off(window):
                self._retire(window)
            elif window.unpublished and window.name.has_updates:
                window.send(is_update=True)

    def scored_spans(self) -> dict[WindowName, Span | None]:
        """When each window's pairs were predicted, or None if it is empty."""
        for window in self.by_name.values():
            window.advance(self.now_ms)
        return {it.name: it.scored_span() if it.held else None for it in self.by_name.values()}

    def save(self) -> list[int]:
        return [self.opened, self.now_ms, self.busy_ms, self.last_busy_ms, self.sweep_due_ms]

    def restore(self, saved: Iterable[int]) -> None:
        self.opened, self.now_ms, self.busy_ms, self.last_busy_ms, self.sweep_due_ms = saved

    def restore_window(self, number: int, header: dict[str, Any], changes: Iterable[bytes]) -> None:
        self._open(name_in_header(header), number).restore(header, changes, self.now_ms)

    def _find(self, name: Any, may_open: cython.bint) -> WatchedWindow:
        """The window that is to take an edit, or None."""
        if name.kind in self.kinds_off:
            return None
        if name not in self.by_name and may_open and is_wanted(self.settings, name):
            # Partitions and the config limit two kinds. Of others, the last tenth is for models.
            most = self.settings.window.max_windows
            most -= most // 10 if name.segment else 0
            if name.kind in ("pairs", "comparison") or self.counts[name.kind] < most:
                self._open(name, self.opened)
                self.opened += 1
            else:
                self.left_out, self.last_left_out = self.left_out + 1, name
        return self.by_name.get(name)

    def _open(self, name: WindowName, number: int) -> Any:
        self.counts[name.kind] += 1
        self.by_name[name] = _KINDS[name.kind](name, number, self)
        return self.by_name[name]

    def _sweep(self) -> None:
        permanent = permanent_window(self.settings)
        for window in list(self.by_name.values()):
            unused_ms = self.now_ms - window.last_edit_ms()
            if unused_ms > self.settings.retire_after_ms and window.name != permanent:
                self._retire(window)
            elif window.is_watched and not window.is_idle and window.is_left_behind():
                window.go_idle()

    def _retire(self, window: WatchedWindow) -> None:
        del self.by_name[window.name]
        self.counts[window.name.kind] -= 1
        window.is_retired, has_news = True, window.unpublished and window.part_count > 0
        window.send("retired", is_update=has_news and not self._is_off(window))

    def _is_off(self, window: WatchedWindow) -> bool:
        return window.name.kind in self.kinds_off or not window.is_wanted
