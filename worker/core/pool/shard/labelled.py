# cython: auto_pickle=False, cdivision=True
"""The usual kind of pooled window: a model's or a segment's labelled pairs."""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.rules.sudden import SuddenDrop
from cython.cimports.worker.core.pool.shard.falls import ClassFalls
from cython.cimports.worker.core.pool.shard.tree import LazyTree
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr, PairPtr

from worker.core.metrics import measure, metrics_of
from worker.core.pool.causes.baseline import KEPT, Baseline, with_causes
from worker.core.pool.forecast.scores import Scores
from worker.core.pool.pace import Look
from worker.core.pool.reading import Clustering, Reading
from worker.core.pool.rules.table import rules_on
from worker.core.pool.shard.estimates import estimates_of
from worker.core.pool.shard.mean import Overlap, overlap_of, with_mean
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

    With users, `clusterings` are as of the last look, since each takes a pass over all the pairs.
    """

    metrics: list[Any]
    ranged: list[Any]  # those of them that have a range here
    sudden: SuddenDrop
    class_falls: ClassFalls
    new_falls: Any  # of classes, on their way into a reading
    overlap: Any
    has_users: cython.bint
    clusterings: list[Any]  # one for each tree
    baseline: Any = cython.declare(object, visibility="public")  # a `Baseline`, for the causes
    profile: Any = cython.declare(object, visibility="public")  # as it was at its model's baseline

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        self.metrics, limits = metrics_of(shard.settings), limits_of(shard.settings, name)
        self.keeps = {it.needs for it in self.metrics}
        self.clusterings = [None] * (shard.width or 1)
        WatchedWindow.__init__(self, name, number, shard, shard.settings.window)
        self.ranged = [it for it in self.metrics if limits.enabled and it.name in limits.ranges]
        self.overlap = Overlap() if self.width else None
        if "sudden_drop" in rules_on(shard.settings, name):
            if not self.width:
                self.sudden = SuddenDrop(limits)
            elif name.is_model:
                self.class_falls = ClassFalls(limits, self.width)
        if name.is_model and shard.settings.finds_causes:
            self.baseline = Baseline()
        self.has_users = bool(shard.settings.predictions.user)
        if self.has_users or self.width:  # the interval needs the looks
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
        if pair.label == (2 * self.positives <= self.held) and not (self.is_idle or self.width):
            self._watch_for_fall(pair)
        self.corrections += 1
        rarer: int64_t = min(self.positives, self.held - self.positives)
        rarer = self.held // self.width if self.width else rarer
        is_due: cython.bint = self.corrections * _LOOKS_PER_RARER_CLASS >= rarer
        if is_due and self.is_watched and not self.is_idle:
            self.look(is_update=False)

    @cython.cfunc
    def _watch_for_fall(self, pair: PairPtr) -> None:
        if self.sudden is not None and self.turns.admits(pair) and (fall := self.sudden.add(pair)):
            self.send(fall=fall)
        elif self.class_falls is not None and (falls := self.class_falls.add(pair)):
            self.new_falls = falls
            self.send()

    @property
    def classes(self) -> dict[str, Any]:
        """Each one's tree, by its name."""
        return dict(zip(self.shard.settings.predictions.class_names, self.trees, strict=False))

    def complete(self, reading: Reading) -> Reading:
        has_use = reading.is_look and (self.has_users or self.ranged)
        rows = self.rows(reading.time_ms) if has_use else None
        own: list[Any] = [tree.figures() for tree in self.trees] if self.width else [reading]
        if self.has_users:
            own = self._allow_for_users(own, rows)
        reading = self._of_classes(reading, own) if self.width else own[0]
        reading = reading._replace(
            metrics=measure(self.metrics, self if self.width else self.trees[0])
        )
        if rows is not None and self.ranged:
            reading = reading._replace(estimates=estimates_of(self.ranged, self, rows))
        if reading.is_look and self.sudden is not None:  # in case the pool has held its alert back
            reading = reading._replace(fall=self.sudden.standing())
        if self.baseline is not None and (reading.is_look or reading.falls):
            reading = with_causes(reading, self, self.shard)
        return reading

    def scored(self) -> Any:
        return self.rows(self.shard.now_ms).scored()

    def _of_classes(self, reading: Reading, figures: list[Any]) -> Reading:
        falls, self.new_falls = self.new_falls or {}, None
        if reading.is_look and self.class_falls is not None:
            falls = self.class_falls.standing()
        for column, fall in falls.items():
            figures[column] = figures[column]._replace(fall=fall)
        length = Look.at(0, self.held, self.settings).length
        if reading.is_look and not 0 < self.overlap.due_at - self.pairs_seen <= 2 * length:
            self.overlap = Overlap(overlap_of(self.rows(reading.time_ms)), self.pairs_seen + length)
        reading = reading._replace(classes=dict(zip(self.classes, figures, strict=True)))
        return with_mean(reading, self.overlap.factor)

    def _allow_for_users(self, figures: list[Any], rows: Any) -> list[Any]:
        """They are a reading's own, or its classes'. There are `rows` at a look."""
        allowed = []
        for column, own in enumerate(figures):
            if rows is not None:
                users, before = Users(rows.of_class(column)), self.clusterings[column]
                self.clusterings[column] = users.clustering(own.variance, before)
            found: Clustering | None = self.clusterings[column]
            if found is None or own.variance is None:
                allowed.append(own._replace(variance=None, rarer=0))
            else:
                variance = min(1.0, own.variance * found.design_effect)
                allowed.append(
                    own._replace(variance=variance, rarer=found.fair.rarer, fair=found.fair)
                )
        return allowed

    def scores(self, now_ms: int, column: int) -> Any:
        """For the forecast. One user's many pairs would teach it that user's scores."""
        clustering = self.clusterings[column]
        if clustering is None or clustering.top_share < _MOST_OF_ONE_USER:
            return WatchedWindow.scores(self, now_ms, column)
        self.advance(now_ms)
        rows = self.rows(now_ms).of_class(column)
        tree: LazyTree = LazyTree(True)
        for score, weight, _, _, positive, _ in Users(rows).weigh(rows).table().tolist():
            tree.change(score, positive, weight, 0, 1)
        return Scores(tree.settled().tree, _SHARE_IN_A_RUN)

    def gap(self) -> int:
        """With users each look takes a pass, so half as many are made while nothing moves."""
        is_steady = all(it and it.is_steady for it in self.clusterings) and not self.ranged
        return Look.at(0, self.held_at_look, self.settings).gap * (2 if is_steady else 1)

    def go_idle(self) -> None:
        WatchedWindow.go_idle(self)
        watch: Any = self.sudden or self.class_falls
        if watch:
            watch.start_again()

    def header(self) -> dict[str, Any]:
        watch: Any = self.sudden or self.class_falls
        own = {"sudden": watch.save()} if watch else {}
        if any(self.clusterings) or self.baseline or self.profile or self.overlap:
            kept = self.clusterings, self.baseline, self.profile, self.overlap
            own["kept"] = KEPT.dump_python(kept, mode="json")
        return {**WatchedWindow.header(self), **own}

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        if "kept" in header:
            clusterings, baseline, self.profile, overlap = KEPT.validate_python(header["kept"])
            if len(clusterings) != len(self.clusterings):
                raise ValueError("a pooled window's classes are malformed")
            self.clusterings = list(clusterings) if self.has_users else self.clusterings
            self.baseline = self.baseline and (baseline or self.baseline)
            self.overlap = self.overlap and (overlap or self.overlap)
        WatchedWindow.restore(self, header, changes, now_ms)
        watch: Any = self.sudden or self.class_falls
        if "sudden" in header and watch:
            watch.restore(header["sudden"])
        elif "sudden" in header:  # it has been turned off, and the pool ends its alert
            self.unsaved = True
