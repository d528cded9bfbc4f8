# cython: auto_pickle=False, cdivision=True
"""The usual kind of pooled window: a model's or a segment's labelled pairs."""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.rules.sudden import SuddenDrop
from cython.cimports.worker.core.pool.shard.tree import LazyTree
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr, Pair, PairPtr

from worker.core.metrics import metrics_of
from worker.core.pool.causes.baseline import KEPT, Baseline, with_causes
from worker.core.pool.forecast.scores import Scores
from worker.core.pool.pace import Look
from worker.core.pool.reading import Clustering, Reading
from worker.core.pool.rules.table import rules_on
from worker.core.pool.shard.users import Users
from worker.core.windows.names import WindowName, limits_of

# A correction can move the AUC by 1 / (the pairs in the rarer class), so few make a look due.
_LOOKS_PER_RARER_CLASS = cython.declare(int64_t, 100)
_MOST_OF_ONE_USER: Final = 0.1
_SHARE_IN_A_RUN: Final = 0.002


@cython.final
@cython.cclass
class LabelledWindow(WatchedWindow):  # type: ignore[misc]
    """A window of labelled pairs. It shows each to `sudden`, if it is watched for sudden drops.

    With users, `clustering` is as of the last look, since it takes a pass over all the pairs.
    """

    metrics: list[Any]
    sudden: SuddenDrop
    has_users: cython.bint
    clustering: Any
    baseline: Any = cython.declare(object, visibility="public")  # a `Baseline`, for the causes
    profile: Any = cython.declare(object, visibility="public")  # as it was at its model's baseline

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        WatchedWindow.__init__(self, name, number, shard, shard.settings.window)
        self.metrics = metrics_of(shard.settings)
        if "sudden_drop" in rules_on(shard.settings, name):
            self.sudden = SuddenDrop(limits_of(shard.settings, name))
        if name.is_model and shard.settings.finds_causes:
            self.baseline = Baseline()
        self.has_users = bool(shard.settings.predictions.user)
        if self.has_users:  # the interval needs the looks
            self.is_watched = True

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
        if self.sudden is not None and self.turns.admits(pair) and (fall := self.sudden.add(pair)):
            self.send(fall=fall)

    def complete(self, reading: Reading) -> Reading:
        reading = reading._replace(metrics={it.name: it.get(self) for it in self.metrics})
        if self.has_users:
            reading = self._allow_for_users(reading)
        if reading.is_look and self.sudden is not None:  # in case the pool has held its alert back
            reading = reading._replace(fall=self.sudden.standing())
        if self.baseline is not None and (reading.is_look or reading.fall):
            reading = with_causes(reading, self, self.shard)
        return reading

    def _allow_for_users(self, reading: Reading) -> Reading:
        if reading.is_look:
            before, now = self.clustering, Users(self.rows(reading.time_ms))
            self.clustering = now.clustering(reading.variance, before)
        found: Clustering | None = self.clustering
        if found is None or reading.variance is None:
            return reading._replace(variance=None, rarer=0)
        variance = min(1.0, reading.variance * found.design_effect)
        return reading._replace(variance=variance, rarer=found.fair.rarer, fair=found.fair)

    def scores(self, now_ms: int) -> Any:
        """For the forecast. One user's many pairs would teach it that user's scores."""
        if self.clustering is None or self.clustering.top_share < _MOST_OF_ONE_USER:
            return WatchedWindow.scores(self, now_ms)
        self.advance(now_ms)
        rows = self.rows(now_ms)
        tree: LazyTree = LazyTree(True)
        for score, weight, _, _, positive in Users(rows).weigh(rows).table().tolist():
            tree.change(Pair(score, weight, 0, positive, 0, 0, 0), True)
        return Scores(tree.settled().tree, _SHARE_IN_A_RUN)

    def gap(self) -> int:
        """With users each look takes a pass, so half as many are made while nothing moves."""
        is_steady = self.clustering is not None and self.clustering.is_steady
        return Look.at(0, self.held_at_look, self.settings).gap * (2 if is_steady else 1)

    def go_idle(self) -> None:
        WatchedWindow.go_idle(self)
        if self.sudden is not None:
            self.sudden.start_again()

    def header(self) -> dict[str, Any]:
        own = {} if self.sudden is None else {"sudden": self.sudden.save()}
        if any(kept := (self.clustering, self.baseline, self.profile)):
            own["kept"] = KEPT.dump_python(kept, mode="json")
        return {**WatchedWindow.header(self), **own}

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        clustering, baseline, self.profile = KEPT.validate_python(header.get("kept", [None] * 3))
        self.clustering = clustering if self.has_users else None
        self.baseline = self.baseline and (baseline or self.baseline)
        WatchedWindow.restore(self, header, changes, now_ms)
        if "sudden" in header and self.sudden is not None:
            self.sudden.restore(header["sudden"])
        elif "sudden" in header:  # it has been turned off, and the pool ends its alert
            self.unsaved = True
