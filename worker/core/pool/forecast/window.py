# cython: auto_pickle=False, cdivision=True
"""The kind of pooled window that holds a model's latest predictions, and reads as its forecast."""

from collections.abc import Iterable
from typing import Any

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr

from worker.config.settings import WindowSettings
from worker.core.pool.forecast.forecaster import Forecaster
from worker.core.pool.forecast.scores import MOST_SINGLE_SCORES
from worker.core.pool.reading import Reading
from worker.core.windows.names import WindowName, limits_of


@cython.final
@cython.cclass
class ForecastWindow(WatchedWindow):  # type: ignore[misc]
    """A model's latest `forecast.size` predictions. They have no labels and get no corrections."""

    forecaster: Any
    record_due: int64_t  # in predictions

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        size = shard.settings.forecast.size or 1
        self.forecaster = Forecaster(shard.settings, limits_of(shard.settings, name))
        self.record_due = 0
        self.is_sorted_when_read = size <= MOST_SINGLE_SCORES
        WatchedWindow.__init__(self, name, number, shard, WindowSettings(pooled_size=size))

    @cython.cfunc
    def take(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> None:
        if edit.is_correction:
            return
        edit.index = self.part_of(partition).pairs_seen  # no partition counts them
        if not self.turns.admits(cython.address(edit.pair)):
            edit.pair.weight = 0
        self.add(partition, edit, now_ms)
        is_update: cython.bint = self.pairs_seen % self.every == 0
        made = None
        # At multiples, so that one forecast can serve a look, an update and the record.
        if self.is_watched and self.pairs_seen % self.look_gap == 0:
            made = self.look(is_update=is_update).forecast
        elif is_update:
            made = self.send(is_update=True).forecast
        if self.pairs_seen >= self.record_due:
            self.record_due = self.forecaster.keep_record(self, self.labelled(), now_ms, made)

    def complete(self, reading: Reading) -> Reading:
        forecast = self.forecaster.forecast(self, self.labelled(), self.shard.now_ms)
        if reading.event == "pairs":
            self.forecaster.note_look(forecast)
        return reading._replace(forecast=forecast)

    def gap(self) -> int:
        return int(self.forecaster.look_gap(self.held_at_look))

    def header(self) -> dict[str, Any]:
        return dict(WatchedWindow.header(self), forecast=[self.record_due, self.forecaster.save()])

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        self.record_due, record = header["forecast"]
        self.forecaster.restore(record)
        WatchedWindow.restore(self, header, changes, now_ms)
