# cython: auto_pickle=False, cdivision=True
"""A shard of the pool: the pooled windows that one task holds, and when each is read.

It takes the partitions' edits in time order, and gives `on_reading` a reading whenever an update
or a look is due. Looks depend on that order alone: not on a clock, on publishing or on restarts.
"""

from collections.abc import Callable, Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.rules.sudden import SuddenDrop
from cython.cimports.worker.core.pool.shard.shard import LOOKS_PER_RARER_CLASS
from cython.cimports.worker.core.pool.shard.window import PooledWindow
from cython.cimports.worker.core.windows.edits import EditPtr, Edits, PairPtr

from worker.config import Settings
from worker.core.metrics import metrics_of
from worker.core.pool.forecast.forecaster import Forecaster
from worker.core.pool.pace import label_silence_ms, max_age_ms, window_settings
from worker.core.pool.reading import Event, Fall, Reading, Span
from worker.core.pool.records import Holdings, Report
from worker.core.pool.rules.table import rules_on
from worker.core.windows.names import (
    WindowName,
    limits_of,
    name_in,
    name_in_header,
    permanent_window,
)

_SWEEPS_PER_WAIT: Final = 8
_SKEW_MS: Final = 30_000  # more than a commit, or a crash, can put between partitions
_IDLE_AFTER_GAPS: Final = 20  # the usual gaps between a window's pairs, so that thin is not idle


@cython.cclass
class Shard:
    """`busy_ms` is the stream time for which pairs have entered anywhere in the group. It stands
    still while labels do, so by it a window is idle only when others have gone on without it.
    """

    def __init__(self, settings: Settings) -> None:
        self.by_name: dict[WindowName, PooledWindow] = {}
        self.on_reading: Callable[[Reading], object] = len
        self.missed: list[tuple[WindowName, int, int]] = []  # a window, a partition and a count
        self.has_all_predictions = True  # whether every partition sends them
        self.skewed: dict[int, int] = {}  # by partition: how much too early its pairs are dated
        self.forecasts = self.left_out = 0  # the latter in predictions whose model got none
        self.last_left_out: str | None = None
        self.settings, self.is_forecast_on = settings, bool(settings.forecast.size)
        self.metrics = metrics_of(settings)
        self.every, self.is_union = settings.output.every, not settings.window.pooled_size
        self.opened = self.now_ms = self.busy_ms = self.last_busy_ms = self.sweep_due_ms = 0

    @cython.cfunc
    def take(self, partition: int64_t, edits: Edits, number: cython.Py_ssize_t) -> None:
        edit: EditPtr = edits.at(number)
        self.now_ms = max(self.now_ms, edit.pair.time_ms)
        window: PooledWindow
        if edit.is_correction:
            window = self.by_name.get(name_in(edits.keys[edit.slot]))
            if window is None:
                return
            corrected: PairPtr = window.correct(partition, edit, self.now_ms)
            if corrected:
                # One to the rarer class is news, as a chargeback is. Those both ways would fill
                # blocks of their own, whose AUC is the reverse of the model's.
                is_news: cython.bint = corrected.tag & 1 == (2 * window.positives <= window.held)
                if window.sudden is not None and is_news and not window.is_idle:
                    self._watch_for_fall(window, corrected)
                window.corrections += 1
                rarer: int64_t = min(window.positives, window.held - window.positives)
                is_due: cython.bint = window.corrections * LOOKS_PER_RARER_CLASS >= rarer
                if is_due and window.is_watched and not window.is_idle:
                    self._look_at(window, False)
            return
        window = edits.windows[edit.slot]
        if window is None or window.is_retired:
            if not self._makes_forecasts() and _is_forecast(edits.keys[edit.slot]):
                return
            if self._has_no_room_for(edits.keys[edit.slot]):
                self.left_out += 1
                self.last_left_out = name_in(edits.keys[edit.slot]).model
                return
            edits.windows[edit.slot] = window = self._window(edits.keys[edit.slot])
        if window.forecaster is not None:
            if self._makes_forecasts():
                self._take_prediction(window, partition, edit)
            return
        missed: int64_t = window.add(partition, edit, self.now_ms)
        if missed:
            self.missed.append((window.name, partition, missed))
        window.busy_ms, window.is_idle = self.busy_ms, False
        # A union is as long as all its parts, and gets as many updates in its length as they do.
        is_update: cython.bint = window.pairs_seen % self.every == 0 and (
            not self.is_union or window.pairs_seen // self.every % window.part_count == 0
        )
        changed: int64_t = max(
            window.pairs_seen - window.looked_at, window.held_at_look - window.held
        )
        if window.is_watched and changed >= window.look_gap:
            self._look_at(window, is_update)
        elif is_update:
            self._read(window, True, None)
        if window.sudden is not None:
            self._watch_for_fall(window, cython.address(edit.pair))

    @cython.cfunc
    def _take_prediction(self, window: PooledWindow, partition: int64_t, edit: EditPtr) -> None:
        edit.index = window.part_of(partition).pairs_seen
        window.add(partition, edit, self.now_ms)
        window.busy_ms, window.is_idle = self.busy_ms, False
        is_update: cython.bint = window.pairs_seen % self.every == 0
        made = None
        # At multiples, so that one forecast can serve a look, an update and the record.
        if window.is_watched and window.pairs_seen % window.look_gap == 0:
            made = self._look_at(window, is_update).forecast
        elif is_update:
            made = self._read(window, True, None).forecast
        if window.pairs_seen >= window.record_due:
            labelled = self._labelled(window)
            window.record_due = window.forecaster.keep_record(window, labelled, self.now_ms, made)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _makes_forecasts(self) -> cython.bint:
        return self.is_forecast_on and self.has_all_predictions

    def _labelled(self, recent: PooledWindow) -> Any:
        return self.by_name.get(WindowName(recent.name.model))

    @cython.cfunc
    def _watch_for_fall(self, window: PooledWindow, pair: PairPtr) -> None:
        fall = window.sudden.add(pair)
        if fall is not None:
            self._read(window, False, None, fall)

    def finish(self, report: Report, edits: Edits) -> None:
        """Take what a report says besides its edits, after those."""
        settings, now_ms = self.settings, max(self.now_ms, report.time_ms)
        self.now_ms = now_ms
        if not all(map(_is_forecast, edits.keys)):
            self.busy_ms += min(now_ms - self.last_busy_ms, label_silence_ms(settings) // 2)
            self.last_busy_ms = now_ms
        if (lag_ms := now_ms - report.time_ms) > _SKEW_MS:
            entered = [it for it in edits.windows if it and not it.name.is_forecast]
            if any(2 * lag_ms > window.reach_ms() for window in entered):
                self.skewed[report.partition] = lag_ms
        if self.is_union:  # its latest pairs must not depend on where a model's pairs fell
            for name in report.retired:
                if window := self.by_name.get(name):
                    window.remove_part(report.partition, uncount=False)
                    if not window.part_count:
                        self._retire(window)
        if now_ms >= self.sweep_due_ms:
            wait_ms = min(settings.retire_after_ms, self._idle_after_ms(0))
            gap_ms = max(1, wait_ms // _SWEEPS_PER_WAIT)
            self.sweep_due_ms = (now_ms // gap_ms + 1) * gap_ms
            self._sweep()

    def replace(self, holdings: Holdings, edits: Edits, wanted: Callable[[bytes], bool]) -> None:
        """Put the pairs that a partition holds in place of those that it sent before."""
        partition = holdings.partition
        self.now_ms = max(self.now_ms, holdings.time_ms)
        if holdings.is_first:
            for window in self.by_name.values():
                if not window.name.is_forecast:  # no partition holds predictions
                    window.remove_part(partition, uncount=True)
        first_indexes = zip(edits.keys, edits.first_indexes, strict=True)
        windows = {self._window(key): index for key, index in first_indexes if wanted(key)}
        for window, first_index in windows.items():
            window.open_part(partition, first_index)
        number: cython.Py_ssize_t
        for number in range(edits.count):
            edit: EditPtr = edits.at(number)
            self.now_ms = max(self.now_ms, edit.pair.time_ms)
            self._window(edits.keys[edit.slot]).add(partition, edit, self.now_ms)
        for window in windows:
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
        window: PooledWindow
        for window in list(self.by_name.values()):
            window.advance(self.now_ms)
            if self._is_turned_off(window):
                self._retire(window)
            elif window.unpublished:
                self._read(window, True, None)

    def scored_spans(self) -> dict[WindowName, Span | None]:
        """When each window's pairs were predicted, or None if it is empty."""
        window: PooledWindow
        for window in self.by_name.values():
            window.advance(self.now_ms)
        return {it.name: it.scored_span() if it.held else None for it in self.by_name.values()}

    def save(self) -> list[int]:
        return [self.opened, self.now_ms, self.busy_ms, self.last_busy_ms, self.sweep_due_ms]

    def restore(self, saved: Iterable[int]) -> None:
        self.opened, self.now_ms, self.busy_ms, self.last_busy_ms, self.sweep_due_ms = saved

    def restore_window(self, number: int, header: dict[str, Any], changes: Iterable[bytes]) -> None:
        name = name_in_header(header)
        window = PooledWindow(name, number, window_settings(self.settings, name))
        window.restore(header, changes, self.now_ms)
        self._adopt(window)
        if window.sudden is not None and "sudden" in header:
            window.sudden.restore(header["sudden"])
        if window.forecaster is not None:
            window.record_due, record = header["forecast"]
            window.forecaster.restore(record)
            window.pace_looks()
        window.unsaved |= window.sudden is None and "sudden" in header  # the pool ends its alert

    @cython.cfunc
    def _window(self, key: bytes) -> PooledWindow:
        name = name_in(key)
        window: PooledWindow = self.by_name.get(name)
        if window is None:
            window = PooledWindow(name, self.opened, window_settings(self.settings, name))
            window.busy_ms = self.busy_ms
            self.opened += 1
            self._adopt(window)
        return window

    def _has_no_room_for(self, key: bytes) -> bool:
        """The partitions limit the other windows, and count the pairs that they leave out."""
        is_full = self.forecasts >= self.settings.window.max_windows
        return is_full and name_in(key) not in self.by_name and _is_forecast(key)

    def _is_turned_off(self, window: PooledWindow) -> bool:
        return window.forecaster is not None and not self._makes_forecasts()

    def _adopt(self, window: PooledWindow) -> None:
        limits, rules = limits_of(self.settings, window.name), rules_on(self.settings, window.name)
        if window.name.is_forecast:
            window.forecaster = Forecaster(self.settings, limits)
            self.forecasts += 1
        window.is_watched = bool(rules)
        window.sudden = SuddenDrop(limits) if "sudden_drop" in rules else None
        window.pace_looks()
        self.by_name[window.name] = window

    def _look_at(self, window: PooledWindow, is_update: bool) -> Reading:
        was_corrected = window.corrections > window.pairs_seen - window.looked_at
        window.looked_at, window.held_at_look = window.pairs_seen, window.held
        window.corrections = 0
        reading = self._read(window, is_update, "corrections" if was_corrected else "pairs")
        window.pace_looks()
        return reading

    def _read(
        self, window: PooledWindow, is_update: bool, event: Event | None, fall: Fall | None = None
    ) -> Reading:
        reading: Reading = window.read(self.now_ms)
        metrics, forecast = {}, None
        if is_update:
            window.unpublished, window.unsaved = False, True
        if window.forecaster is None:
            metrics = {metric.name: metric.get(window) for metric in self.metrics}
        else:
            forecast = window.forecaster.forecast(window, self._labelled(window), self.now_ms)
            if event == "pairs":
                window.forecaster.note_look(forecast)
        reading = reading._replace(
            is_update=is_update, event=event, metrics=metrics, fall=fall, forecast=forecast
        )
        self.on_reading(reading)
        return reading

    def _sweep(self) -> None:
        permanent = permanent_window(self.settings)
        window: PooledWindow
        for window in list(self.by_name.values()):
            unused_ms = self.now_ms - window.last_edit_ms()
            if unused_ms > self.settings.retire_after_ms and window.name != permanent:
                self._retire(window)
            elif window.is_watched and not window.is_idle and self._is_left_behind(window):
                window.is_idle = window.unsaved = True
                self._read(window, False, "idle")
                if window.sudden is not None:
                    window.sudden.start_again()

    def _is_left_behind(self, window: PooledWindow) -> bool:
        labelled = window.forecaster and self._labelled(window)
        if labelled and not self._is_left_behind(labelled):
            return False  # its own labels keep the group busy between batches of predictions
        window.advance(self.now_ms)
        usual_gap_ms = window.entry_span_ms() // max(1, window.held)
        limit_ms = max(self._idle_after_ms(window.held), _IDLE_AFTER_GAPS * usual_gap_ms)
        return bool(self.busy_ms - window.busy_ms > limit_ms)

    def _idle_after_ms(self, held: int) -> int:
        """A window by time need not wait once it is empty."""
        silence_ms = label_silence_ms(self.settings)
        return (
            silence_ms if held else min(silence_ms, max_age_ms(self.settings.window) or silence_ms)
        )

    def _retire(self, window: PooledWindow) -> None:
        del self.by_name[window.name]
        self.forecasts -= window.name.is_forecast
        window.is_retired, is_update = True, window.unpublished and window.part_count > 0
        self._read(window, is_update and not self._is_turned_off(window), "retired")


def _is_forecast(key: bytes) -> bool:
    return name_in(key).is_forecast
