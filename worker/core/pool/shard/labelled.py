# cython: auto_pickle=False, cdivision=True
"""The usual kind of pooled window: a model's or a segment's labelled pairs."""

from collections.abc import Iterable
from typing import Any

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.rules.sudden import SuddenDrop
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr, PairPtr

from worker.core.metrics import metrics_of
from worker.core.pool.pace import Look
from worker.core.pool.reading import Event
from worker.core.pool.rules.table import rules_on
from worker.core.windows.names import WindowName, limits_of

# A correction can move the AUC by 1 / (the pairs in the rarer class), so few make a look due.
_LOOKS_PER_RARER_CLASS = cython.declare(int64_t, 100)


@cython.final
@cython.cclass
class LabelledWindow(WatchedWindow):  # type: ignore[misc]
    """A window of labelled pairs. It shows each to `sudden`, if it is watched for sudden drops."""

    metrics: list[Any]
    sudden: SuddenDrop

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        WatchedWindow.__init__(self, name, number, shard, shard.settings.window)
        self.metrics = metrics_of(shard.settings)
        if "sudden_drop" in rules_on(shard.settings, name):
            self.sudden = SuddenDrop(limits_of(shard.settings, name))

    @cython.cfunc
    def take(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> None:
        if edit.is_correction:
            if self.correct(partition, edit, now_ms):
                self._note_correction(cython.address(edit.pair))
            return
        missed: int64_t = self.add(partition, edit, now_ms)
        if missed:
            self.shard.missed.append((self.name, partition, missed))
        # A union is as long as all its parts, and gets as many updates in its length as they do.
        is_update: cython.bint = self.pairs_seen % self.every == 0 and (
            self.settings.pooled_size or self.pairs_seen // self.every % self.part_count == 0
        )
        changed: int64_t = max(self.pairs_seen - self.looked_at, self.held_at_look - self.held)
        if self.is_watched and changed >= self.look_gap:
            self.look(is_update=is_update)
        elif is_update:
            self.send(is_update=True)
        self._watch_for_fall(cython.address(edit.pair))

    @cython.cfunc
    def _note_correction(self, pair: PairPtr) -> None:
        # One to the rarer class is news, as a chargeback is. Those both ways would fill blocks of
        # their own, whose AUC is the reverse of the model's.
        if pair.positive == (2 * self.positives <= self.held) and not self.is_idle:
            self._watch_for_fall(pair)
        self.corrections += 1
        rarer: int64_t = min(self.positives, self.held - self.positives)
        is_due: cython.bint = self.corrections * _LOOKS_PER_RARER_CLASS >= rarer
        if is_due and self.is_watched and not self.is_idle:
            self.look(is_update=False)

    @cython.cfunc
    def _watch_for_fall(self, pair: PairPtr) -> None:
        if self.sudden is not None and (fall := self.sudden.add(pair)) is not None:
            self.send(fall=fall)

    def figures(self, event: Event | None) -> dict[str, Any]:
        return {"metrics": {metric.name: metric.get(self) for metric in self.metrics}}

    def gap(self) -> int:
        return Look.at(0, self.held_at_look, self.settings).gap

    def go_idle(self) -> None:
        WatchedWindow.go_idle(self)
        if self.sudden is not None:
            self.sudden.start_again()

    def header(self) -> dict[str, Any]:
        own = {} if self.sudden is None else {"sudden": self.sudden.save()}
        return {**WatchedWindow.header(self), **own}

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        WatchedWindow.restore(self, header, changes, now_ms)
        if "sudden" in header and self.sudden is not None:
            self.sudden.restore(header["sudden"])
        elif "sudden" in header:  # it has been turned off, and the pool ends its alert
            self.unsaved = True
