# cython: auto_pickle=False, cdivision=True
"""A pooled window: one model's or segment's pairs from all partitions, in one exact tree.

With classes there is a tree for each, against the rest.

It holds each partition's latest `window.size` pairs or, with `window.pooled_size`, the latest of
them all by (time of entry, partition). Either way, what it holds follows from how far each
partition has got and from the group's stream time, and not from the order of their arrival.
"""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.auc_engine.aging import Aging, aging_of, is_epoch_over, weight_at
from cython.cimports.auc_engine.metrics.sums import add_term, total_of
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.libc.string import memset
from cython.cimports.worker.core.classes import top_class
from cython.cimports.worker.core.pool.shard.heap import PartitionHeap
from cython.cimports.worker.core.pool.shard.part import Part
from cython.cimports.worker.core.pool.shard.rows import Rows
from cython.cimports.worker.core.pool.shard.tree import LazyTree
from cython.cimports.worker.core.windows.edits import (
    EditPtr,
    Edits,
    EditWriter,
    Pair,
    PairPtr,
    is_positive_in,
    score_in,
)
from cython.cimports.worker.core.windows.minimum import Span, joint

from auc_engine.metrics.classes import mean_of
from worker.config.settings import WindowSettings
from worker.core.pool.forecast.scores import MOST_SINGLE_SCORES, Scores, sort_predictions
from worker.core.pool.reading import Figures, Reading
from worker.core.windows.edits import merge_batches
from worker.core.windows.names import WindowName

_SHARE_IN_A_RUN: Final = 0.002


class PooledWindow:
    """A window's pairs from all partitions, each partition's in a `Part`, and their `trees`.

    It is `unpublished` and `unsaved` from a change until its next update and commit.
    """

    def __init__(
        self, name: WindowName, number: int, settings: WindowSettings, width: int = 0
    ) -> None:
        self.is_sorted_when_read: bool  # a subclass may have set these two
        self.keeps: Any = self.keeps or ()
        self.width = width
        self.on_top: Any
        self.name, self.number, self.settings = name, number, settings
        self.pairs_seen = self.held = self.positives = self.part_count = 0
        self.round = self.credit = 0
        self.unpublished = self.unsaved = True
        self.limit = settings.pooled_size or INT64_MAX
        self.part_limit = INT64_MAX if settings.pooled_size else settings.size or INT64_MAX
        self.aging = aging_of(settings.duration or 0, settings.half_life or 0)
        self.is_weighted = self.aging.half_life > 0
        self.is_ordered = self.limit < INT64_MAX or self.aging.max_age < INFINITY
        self.by_partition: list[Part | None] = []
        self._rebuild()

    def parts(self) -> list[Part]:
        return [part for part in self.by_partition if part is not None]

    def part_of(self, partition: int64_t) -> Part:
        """Its part, which is new if it had none."""
        while len(self.by_partition) <= partition:
            self.by_partition.append(None)
        part: Part = self.by_partition[partition]
        if part is None:
            part = self.by_partition[partition] = Part(partition, self.width)
            self.part_count += 1
        return part

    def open_part(self, partition: int, pairs_seen: int) -> None:
        """A partition will send its pairs from this index on."""
        part: Part = self.part_of(partition)
        self.pairs_seen += pairs_seen - part.pairs_seen
        part.pairs_seen = pairs_seen
        self.unpublished = self.unsaved = True

    def remove_part(self, partition: int, *, uncount: bool) -> None:
        part: Part = self.by_partition[partition] if partition < len(self.by_partition) else None
        if part is not None:
            self.by_partition[partition] = None
            self.part_count -= 1
            self.pairs_seen -= part.pairs_seen * uncount
            self.unpublished = self.unsaved = True
            while part.ring.size:
                self._drop_oldest(part)
            self._reorder()

    def add(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> int64_t:
        """Let a pair in. Returns how many of the partition's never came before it."""
        part: Part = self.part_of(partition)
        pair: PairPtr = cython.address(edit.pair)
        missed: int64_t = max(0, edit.index - part.pairs_seen)
        if edit.index != part.pairs_seen:
            part.unbroken_from = part.entered
            while part.ring.size and self.part_limit < INT64_MAX:  # the missed may have ousted them
                self._drop_oldest(part)
        self.pairs_seen += 1 + missed
        part.pairs_seen, part.time_ms = edit.index + 1, pair.time_ms
        self.unpublished = self.unsaved = True
        if self.aging.max_age < INFINITY:
            self.advance(now_ms)
            if now_ms - pair.time_ms > self.aging.max_age:
                part.unbroken_from = part.entered
                return missed

        if pair.weight != 1 and not self.is_weighted:
            self.is_weighted = True
            self._rebuild()
        if part.ring.size >= self.part_limit:
            self._drop_oldest(part)
        part.push(pair)
        self._change(edit.pair, 1)
        if self.is_ordered and not part.is_in_heap:
            part.is_in_heap = True
            self.heap.push(pair.time_ms, partition)
        if self.held > self.limit:
            self._drop_oldest(self._oldest())
        return missed

    def correct(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> cython.bint:
        """Change a pair's label, unless it has left or has that one. The edit then has the pair."""
        if partition >= len(self.by_partition) or self.by_partition[partition] is None:
            return False
        self.advance(now_ms)
        part: Part = self.by_partition[partition]
        age: cython.Py_ssize_t = part.age_of(edit.index)
        if age < 0 or part.at(age).label == edit.pair.label:
            return False
        before: Pair = part.at(age)
        part.relabel(age, edit.pair.label)
        part.time_ms, edit.pair = edit.pair.time_ms, part.at(age)
        self._change(edit.pair, 1)
        self._change(before, -1)
        self.unpublished = self.unsaved = True
        return True

    def advance(self, now_ms: int64_t) -> None:
        """Drop the pairs that are too old at this stream time."""
        if self.aging.max_age == INFINITY:
            return
        while self.held:
            part: Part = self._oldest()
            if now_ms - part.at(0).time_ms <= self.aging.max_age:
                break
            self._drop_oldest(part)
            self.unpublished = self.unsaved = True
        if is_epoch_over(self.aging, now_ms):
            self.aging.epoch = now_ms
            self._rebuild()

    def read(self, now_ms: int) -> Reading:
        """With classes it has no figures yet, and counts every labelled pair as a positive."""
        self.settle(now_ms)
        own = Figures() if self.width else self.trees[0].figures()
        return Reading(
            self.name,
            now_ms,
            self.pairs_seen,
            self.positives,
            self.held - self.positives,
            own.auc,
            own.variance,
            own.rarer,
            self.scored_span(),
            [part.summary() for part in self.parts()],
        )

    def scores(self, now_ms: int, column: int) -> Scores:
        """Those of a large window come in runs, each with a small share of its weight."""
        self.settle(now_ms)
        tree: LazyTree = self.trees[column]
        if tree.is_off:
            return sort_predictions(self.parts(), column)
        share: cython.double = 0 if self.held <= MOST_SINGLE_SCORES else _SHARE_IN_A_RUN
        return Scores(tree.settled().tree, share)

    def first_serials(self, count: int) -> dict[int, int]:
        """By partition, where about its latest `count` pairs begin."""
        firsts = {}
        part: Part
        for part in self.parts():
            own = -(-count * part.ring.size // max(1, self.held))
            firsts[part.partition] = part.serial_before(min(own, part.ring.size))
        return firsts

    def rows(self, now_ms: int, first_serials: dict[int, int] | None = None) -> Rows:
        """Its pairs, or only those from a model's `first_serials` on."""
        part: Part
        counts = [part.ring.size for part in self.parts()]
        for number, part in enumerate(() if first_serials is None else self.parts()):
            counts[number] -= part.age_from((first_serials or {}).get(part.partition, 0))
        rows: Rows = Rows(sum(counts), self.width)
        first: cython.Py_ssize_t = 0
        aging: Aging = self.aging
        aging.epoch = now_ms
        count: cython.Py_ssize_t
        for part, count in zip(self.parts(), counts, strict=True):
            part.copy_latest(count, rows, first, aging)
            first += count
        return rows

    def auc_between(self, from_ms: int64_t, to_ms: int64_t, now_ms: int) -> tuple[int, int, Any]:
        """Of the pairs that were predicted then: how many, how many are rarer, and their AUC."""
        self.advance(now_ms)
        trees = [LazyTree(self.is_weighted) for _ in self.trees]
        pairs: int64_t = 0
        part: Part
        age: cython.Py_ssize_t
        for part in self.parts():
            for age in range(part.ring.size):
                pair: Pair = part.at(age)
                if from_ms <= pair.scored_ms <= to_ms:
                    self._spread(trees, cython.address(pair), 1)
                    pairs += 1
        rarer = max([tree.effective_rarer() for tree in trees])
        return pairs, rarer, mean_of([tree.auc for tree in trees])

    def settle(self, now_ms: int64_t) -> None:
        """Make its trees fit to be read."""
        self.advance(now_ms)
        tree: LazyTree
        for tree in self.trees if self.is_weighted else ():
            if tree.settled().is_blurred():
                self._rebuild()
                break

    @property
    def accuracy(self) -> Any:
        """With classes: the share of the weight whose own class has the top score."""
        right: cython.double = total_of(cython.address(self.on_top[1]))
        whole: cython.double = right + total_of(cython.address(self.on_top[0]))
        return right / whole if whole else None

    def scored_span(self) -> tuple[int | None, int | None]:
        """The least and greatest prediction time among its pairs, if all of those are known."""
        span: Span = Span(INT64_MAX, -1)
        part: Part
        for part in self.parts():
            span = joint(span, part.scored_span())
        return (span.first, span.last) if 0 < span.first <= span.last else (None, None)

    def entry_span_ms(self) -> int:
        """From its oldest pair's entry to its newest's."""
        first_ms = last_ms = self.last_edit_ms()
        part: Part
        for part in self.parts():
            if part.ring.size:
                first_ms = min(first_ms, part.at(0).time_ms)
        return last_ms - first_ms

    def reach_ms(self) -> int:
        """How old a pair can be and still count in full, or nearly."""
        span_ms = self.entry_span_ms() if self.held >= self.limit else INT64_MAX
        return int(
            min(span_ms, self.settings.duration or span_ms, self.settings.half_life or span_ms)
        )

    def last_edit_ms(self) -> int:
        return max([part.time_ms for part in self.parts()], default=0)

    def changes(self) -> tuple[dict[str, Any], bytes | None]:
        """The window's header, and its edits since the last call, if any.

        Chunks die a round at a time, and a round lasts until more has gone stale than is held. The
        pairs that outlive a round, such as an idle partition's, are then written again, by parts
        that take turns at the pace at which the rest goes stale.
        """
        writer: EditWriter = EditWriter()
        parts = self.parts()
        part: Part
        for part in parts:
            self.credit += part.corrected.size // 8
            part.write_changes(writer)
        self.horizon = self.round
        for part in parts:
            if self.held + part.outliving() > self.credit:
                break
            self.credit -= part.outliving()
            part.write_outliving(writer)
        else:
            self.round, self.credit = self.round + 1, 0
            for part in parts:
                part.round_from = part.entered
        self.cutoff = self.round - 1
        self.unsaved = False
        return self.header(), writer.drain() or None

    def merged(self, changes: Iterable[bytes]) -> bytes:
        return merge_batches(changes, self.width)

    def header(self) -> dict[str, Any]:
        return self.name._asdict() | {
            "unpublished": self.unpublished,
            "pairs_seen": self.pairs_seen,
            "rewriting": [self.round, self.credit],
            "parts": [part.header() for part in self.parts()],
        }

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        """Refill a new window from its last header and its changes, oldest first."""
        self.unpublished, self.pairs_seen = header["unpublished"], header["pairs_seen"]
        self.round, self.credit = header["rewriting"]
        self.unsaved, changes = False, list(changes)
        by_key, most_pairs = {}, sum(map(len, changes))
        part: Part
        for partition, time_ms, *counts in header["parts"]:
            if not 0 <= partition < 2**20 or time_ms > now_ms:
                raise ValueError("a pooled window's part is malformed")
            by_key[b"%d" % partition] = part = self.part_of(partition)
            part.time_ms = time_ms
            part.begin_restore(counts, most_pairs)
        for change in changes:
            edits: Edits = Edits(change, by_key.get, self.width)
            number: cython.Py_ssize_t
            for number in range(edits.count):
                part = by_key[edits.keys[edits.at(number).slot]]
                part.put_back(edits.at(number))
        for part in by_key.values():
            part.finish_restore()
            for number in range(part.ring.size):
                self.is_weighted |= part.at(number).weight != 1
                if part.at(number).time_ms > now_ms:  # whose decayed weight might overflow
                    raise ValueError("a pooled window's times are malformed")
        self.aging.epoch = now_ms
        self._rebuild()
        self._fit()

    def _fit(self) -> None:
        """Drop what smaller limits than the last run's have no room for."""
        held: int64_t = self.held
        part: Part
        for part in self.parts():
            while part.ring.size > self.part_limit:
                self._drop_oldest(part)
        while self.held > self.limit:
            self._drop_oldest(self._oldest())
        if self.held < held:
            self.unpublished = self.unsaved = True

    def _oldest(self) -> Part:
        """The part with the oldest pair. The heap's times may be early, and are mended here."""
        while True:
            part: Part = self.by_partition[self.heap.turns[0].partition]
            if not part.ring.size:
                part.is_in_heap = False
                self.heap.pop()
            elif part.at(0).time_ms != self.heap.turns[0].time_ms:
                self.heap.retime_first(part.at(0).time_ms)
            else:
                return part

    def _drop_oldest(self, part: Part) -> None:
        self._change(part.at(0), -1)
        self.credit += 1
        part.drop_oldest()

    def _change(self, pair: Pair, step: cython.int) -> None:
        """Count a pair in with a `step` of 1, or out with -1."""
        pair.weight = weight_at(self.aging, pair.weight, pair.time_ms)
        self._spread(self.trees, cython.address(pair), step)
        self.held += step
        self.positives += step * (pair.label > 0)
        if self.width and pair.label:
            top: cython.Py_ssize_t = top_class(pair.scores, self.width)
            is_right: cython.bint = is_positive_in(cython.address(pair), top)
            add_term(cython.address(self.on_top[is_right]), pair.weight, step)

    def _spread(self, trees: list[LazyTree], pair: PairPtr, step: cython.int) -> None:
        column: cython.Py_ssize_t
        for column in range(len(trees)):
            tree = cython.cast(LazyTree, trees[column])
            positive: cython.bint = is_positive_in(pair, column)
            tree.change(score_in(pair, column), positive, pair.weight, pair.user, step)

    def _rebuild(self) -> None:
        is_off = self.is_sorted_when_read and not self.is_weighted
        self.trees = [
            LazyTree(self.is_weighted, is_off=is_off, keeps=self.keeps)
            for _ in range(self.width or 1)
        ]
        self.held = self.positives = 0
        memset(self.on_top, 0, cython.sizeof(self.on_top))
        part: Part
        age: cython.Py_ssize_t
        for part in self.parts():
            for age in range(part.ring.size):
                self._change(part.at(age), 1)
        self._reorder()

    def _reorder(self) -> None:
        self.heap = PartitionHeap()
        part: Part
        for part in self.parts():
            part.is_in_heap = self.is_ordered and part.ring.size > 0
            if part.is_in_heap:
                self.heap.push(part.at(0).time_ms, part.partition)
