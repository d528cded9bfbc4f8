# cython: auto_pickle=False, cdivision=True
"""A pooled window: one model's or segment's pairs from all partitions, in one exact tree.

It holds each partition's latest `window.size` pairs or, with `window.pooled_size`, the latest of
them all by (time of entry, partition). Either way, what it holds follows from how far each
partition has got and from the group's stream time, and not from the order of their arrival.
"""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.auc_engine.aging import Aging, aging_of, is_epoch_over, weight_at
from cython.cimports.auc_engine.exact import Exact
from cython.cimports.auc_engine.tree.moments import delong_variance, moments_of
from cython.cimports.auc_engine.tree.node import MomentsPtr, Weight
from cython.cimports.auc_engine.tree.precision import average_precision_of, rates_of
from cython.cimports.libc.math import INFINITY, isnan
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.pool.shard.heap import PartitionHeap
from cython.cimports.worker.core.pool.shard.part import Part
from cython.cimports.worker.core.pool.shard.rows import RowPtr, Rows
from cython.cimports.worker.core.pool.shard.tree import LazyTree
from cython.cimports.worker.core.windows.edits import EditPtr, Edits, EditWriter, Pair, PairPtr
from cython.cimports.worker.core.windows.minimum import Span, joint

from worker.config.settings import WindowSettings
from worker.core.pool.forecast.scores import MOST_SINGLE_SCORES, Scores, sort_predictions
from worker.core.pool.reading import Reading
from worker.core.windows.names import WindowName

_COST_OF_A_CHUNK: Final = 16  # in pairs
_SHARE_IN_A_RUN: Final = 0.002


class PooledWindow:
    """A window's pairs from all partitions, each partition's in a `Part`, and their one tree.

    It is `unpublished` and `unsaved` from a change until its next update and commit.
    """

    def __init__(self, name: WindowName, number: int, settings: WindowSettings) -> None:
        self.is_sorted_when_read: bool  # a subclass may have set it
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
            part = self.by_partition[partition] = Part(partition, 0)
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
        self._change(edit.pair, True)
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
        if age < 0 or part.at(age).positive == edit.pair.positive:
            return False
        before: Pair = part.at(age)
        part.relabel(age)
        part.time_ms, edit.pair = edit.pair.time_ms, part.at(age)
        self._change(edit.pair, True)
        self._change(before, False)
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
        estimator: Exact = self._settled(now_ms)
        auc = variance = None
        if 0 < self.positives < self.held and not isnan(estimator.exact_auc()):
            moments: MomentsPtr = moments_of(estimator.tree)
            auc = estimator.exact_auc()
            variance = None if isnan(delong_variance(moments)) else delong_variance(moments)
        return Reading(
            self.name,
            now_ms,
            self.pairs_seen,
            self.positives,
            self.held - self.positives,
            auc,
            variance,
            self.effective_rarer(),
            self.scored_span(),
            [part.summary() for part in self.parts()],
        )

    def scores(self, now_ms: int) -> Scores:
        """Those of a large window come in runs, each with a small share of its weight."""
        if self.tree.is_off:
            return sort_predictions(self.parts())
        share: cython.double = 0 if self.held <= MOST_SINGLE_SCORES else _SHARE_IN_A_RUN
        return Scores(self._settled(now_ms).tree, share)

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
        rows: Rows = Rows(sum(counts))
        row: RowPtr = rows.first
        aging: Aging = self.aging
        aging.epoch = now_ms
        count: cython.Py_ssize_t
        for part, count in zip(self.parts(), counts, strict=True):
            part.copy_latest(count, row, aging)
            row += count
        return rows

    def effective_rarer(self) -> int:
        """Kish's effective number of pairs, in the class that has fewer."""
        rarer: int64_t = min(self.positives, self.held - self.positives)
        if rarer and self.is_weighted:
            sums: Weight = moments_of(self.tree.settled().tree).weight
            rarer = round(min([sums.total[it] ** 2 / (sums.squares[it] or 1) for it in (0, 1)]))
        return int(rarer)

    def effective_size(self) -> float:
        """Kish's, for a window that has weight."""
        if not self.is_weighted:
            return self.held
        sums: Weight = moments_of(self.tree.settled().tree).weight
        return float((sums.total[0] + sums.total[1]) ** 2 / (sums.squares[0] + sums.squares[1]))

    def auc_between(self, from_ms: int64_t, to_ms: int64_t, now_ms: int) -> tuple[int, int, Any]:
        """The positives, the negatives and the AUC of the pairs that were predicted then."""
        self.advance(now_ms)
        tree: LazyTree = LazyTree(self.is_weighted)
        pairs: int64_t = 0
        positives: int64_t = 0
        part: Part
        age: cython.Py_ssize_t
        for part in self.parts():
            for age in range(part.ring.size):
                pair: Pair = part.at(age)
                if from_ms <= pair.scored_ms <= to_ms:
                    tree.change(pair, True)
                    pairs, positives = pairs + 1, positives + pair.positive
        auc: cython.double = tree.settled().exact_auc()
        return positives, pairs - positives, None if isnan(auc) else auc

    def _settled(self, now_ms: int64_t) -> Exact:
        self.advance(now_ms)
        if self.is_weighted and self.tree.settled().is_blurred():
            self._rebuild()
        return self.tree.settled()

    @property
    def average_precision(self) -> Any:
        """This and `rates` are as `SlidingAUC`'s. Call `read` first."""
        return average_precision_of(self.tree.settled().tree)

    def rates(self, threshold: float) -> Any:
        return rates_of(self.tree.settled().tree, threshold)

    def roc_curve(self) -> Any:
        """As `SlidingAUC.roc_curve`."""
        estimator: Exact = self.tree.settled()
        return None if isnan(estimator.exact_auc()) else estimator.groups().roc_curve()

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
        self.credit += _COST_OF_A_CHUNK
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
            edits: Edits = Edits(change, by_key.get)
            number: cython.Py_ssize_t
            for number in range(edits.count):
                part = by_key[edits.keys[edits.at(number).slot]]
                part.put_back(edits.at(number))
        for part in by_key.values():
            part.finish_restore()
            for number in range(part.ring.size):
                self.is_weighted |= part.at(number).weight != 1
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
        self._change(part.at(0), False)
        self.credit += 1
        part.drop_oldest()

    def _change(self, pair: Pair, enters: cython.bint) -> None:
        """Count a pair in or out."""
        pair.weight = weight_at(self.aging, pair.weight, pair.time_ms)
        self.tree.change(pair, enters)
        self.held += 1 if enters else -1
        self.positives += pair.positive if enters else -pair.positive

    def _rebuild(self) -> None:
        is_off = self.is_sorted_when_read and not self.is_weighted
        self.tree, self.held, self.positives = LazyTree(self.is_weighted, is_off=is_off), 0, 0
        part: Part
        age: cython.Py_ssize_t
        for part in self.parts():
            for age in range(part.ring.size):
                self._change(part.at(age), True)
        self._reorder()

    def _reorder(self) -> None:
        self.heap = PartitionHeap()
        part: Part
        for part in self.parts():
            part.is_in_heap = self.is_ordered and part.ring.size > 0
            if part.is_in_heap:
                self.heap.push(part.at(0).time_ms, part.partition)
