# cython: auto_pickle=False, cdivision=True
"""The kind of pooled window that holds a comparison's events, and reads as its standing.

It holds its latest blocks of events whole, and older ones only as sums. A verdict is reached only
at a look, so that depends on the order of the events alone, and an alert goes with each "worse".
"""

from collections.abc import Iterable
from typing import Any, Final

import cython
from cython.cimports.libc.math import NAN
from cython.cimports.libc.stdint import int64_t, uint32_t
from cython.cimports.libc.string import memset
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.comparison.design import Design
from cython.cimports.worker.core.pool.comparison.events import Event, EventPtr, HeldEvents
from cython.cimports.worker.core.pool.shard.watched import WatchedWindow
from cython.cimports.worker.core.windows.edits import EditPtr, score_in
from cython.cimports.worker.core.windows.rivals import (
    BOTH,
    CHALLENGER,
    CORRECTED,
    ROLE_BITS,
)
from pydantic import TypeAdapter

from worker.config.settings import WindowSettings
from worker.core.framing import pack, unpack
from worker.core.pool.checks import Time
from worker.core.pool.comparison.caveats import caveats_of
from worker.core.pool.comparison.evidence import Evidence, weigh
from worker.core.pool.comparison.verdict import at_look, since_look
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.reading import Interval, Reading, Standing
from worker.core.windows.names import WindowName, comparison_of

# Stored state depends on both.
BLOCK_SIZE: Final = 32_768
BLOCKS_HELD: Final = 9

_FIRST_GAP: Final = 50  # in events, between looks
_GAP_GROWTH: Final = 32  # each gap is longer by one part in this many
_INTERVAL: Final[TypeAdapter[Interval]] = TypeAdapter(Interval)
_TIMES: Final = TypeAdapter(list[Time])


@cython.final
@cython.cclass
class ComparisonWindow(WatchedWindow):  # type: ignore[misc]
    """A champion's and a challenger's labelled events: those that both scored, or else the rest."""

    margin: Any
    design: Design
    events: HeldEvents
    draft: ByteVector  # the event that comes next
    weighed: dict[int, Any]  # by block: how many events it had then, and their evidence
    folded: Any  # the evidence of the blocks that it holds no longer
    is_fold_unsaved: cython.bint
    late_corrections: int64_t
    looked: Any  # the interval at the last look
    news: int64_t  # the events since then
    heard: cython.int  # and their roles
    correction_worth: int64_t  # in events: as many as bring one of the rarer class
    entered_ms: list[int]  # the stream time of each model's latest event
    busy_since_ms: list[int]  # and the shard's `busy_ms`
    published_ms: int64_t

    def __init__(self, name: WindowName, number: int, shard: Any) -> None:
        self.look_gap: int
        WatchedWindow.__init__(self, name, number, shard, WindowSettings())
        table = comparison_of(shard.settings, name)
        self.margin, self.part_count, self.design = table.margin if table else 0.0, 1, Design()
        self.events, self.draft = HeldEvents(BLOCK_SIZE, BLOCKS_HELD, self.width), ByteVector()
        memset(self.draft.extend(self.events.stride), 0, self.events.stride)
        self.folded, self.weighed = Evidence(), {}
        self.entered_ms, self.busy_since_ms = [0, 0], [0, 0]

    @cython.cfunc
    def take(self, partition: int64_t, edit: EditPtr, now_ms: int64_t) -> None:
        role: cython.int = edit.pair.serial & BOTH
        event = cython.cast(EventPtr, self.draft.data)
        scores = cython.cast(cython.p_double, event + 1)
        width: cython.Py_ssize_t = self.width or 1
        at: cython.Py_ssize_t
        for at in range(width):
            score: cython.double = score_in(cython.address(edit.pair), at)
            if role != BOTH:
                scores[at] = NAN if role == CHALLENGER else score
            scores[width + at] = score if role & CHALLENGER else NAN
        if not role:
            return
        tag: uint32_t = edit.pair.serial >> ROLE_BITS
        event[0] = Event(
            edit.pair.weight, edit.pair.scored_ms, edit.pair.user, tag, edit.pair.label
        )
        self.unpublished = self.unsaved = True
        is_correction: cython.bint = edit.pair.serial & CORRECTED != 0
        was_told: cython.bint = self.design.is_told
        if not is_correction and self.design.turns_with(role):
            self._start_again(keeps_events=not was_told)
        if not self.design.admits(role):
            return
        if is_correction:
            self._correct(event)
        else:
            self._add(event, role, now_ms)
        if self.news >= self.look_gap and self.heard == BOTH:
            self._look()

    def _start_again(self, *, keeps_events: bool) -> None:
        while not keeps_events and self.events.first < self.events.end:
            self.events.drop_block()
        self.folded, self.is_fold_unsaved, self.weighed, self.looked = Evidence(), True, {}, None
        self.look_gap, self.late_corrections = _FIRST_GAP, 0

    @cython.cfunc
    def _add(self, event: EventPtr, role: cython.int, now_ms: int64_t) -> None:
        if self.events.is_full():
            oldest = self.events.blocks()[0]
            self.folded, self.is_fold_unsaved = self.folded + self._evidence_of(oldest), True
            self.events.drop_block()
            del self.weighed[oldest]
        self.events.append(event)
        self.news += 1
        self.heard |= role
        model: cython.int
        for model in range(2):
            if role >> model & 1:
                self.entered_ms[model], self.busy_since_ms[model] = now_ms, self.busy_ms

    @cython.cfunc
    def _correct(self, event: EventPtr) -> None:
        number: int64_t = self.events.correct(event)
        if number >= 0:
            self.weighed.pop(number // BLOCK_SIZE, None)
            self.news, self.heard = self.news + max(1, self.correction_worth), BOTH
        elif self.folded.times and event.scored_ms >= self.folded.times[0]:
            self.late_corrections += 1

    def _evidence_of(self, block: int) -> Evidence:
        events = self.events.block(block)
        if block not in self.weighed or self.weighed[block][0] != len(events):
            self.weighed[block] = len(events), weigh(events, is_paired=self.design.is_paired)
        evidence: Evidence = self.weighed[block][1]
        return evidence

    def _standing(self, evidence: Evidence) -> Standing:
        is_told = self.design.is_told
        interval = evidence.interval() if is_told else None
        return Standing(
            "paired" if self.design.is_paired else "split",
            round(float(evidence["events"])),
            evidence.aucs(),
            interval,
            self.margin,
            evidence.scored,
            min(self.entered_ms),
            list(caveats_of(evidence, interval, self.late_corrections)) if is_told else [],
        )

    def _evidence(self) -> Evidence:
        evidence: Evidence = sum(map(self._evidence_of, self.events.blocks()), self.folded)
        return evidence

    def _look(self) -> None:
        """One that is left behind has had its alert resolved, so no rule is to see it."""
        standing = self._standing(evidence := self._evidence())
        self.looked = at_look(standing, self.looked)
        self.correction_worth = round(float(standing.events / max(1, evidence["information"]))) + 1
        if self.look_gap < BLOCK_SIZE // 4:
            self.look_gap += self.look_gap // _GAP_GROWTH
        else:  # at the end of a block, which must be weighed then anyway
            self.look_gap = BLOCK_SIZE // 4 + -(self.events.end + BLOCK_SIZE // 4) % BLOCK_SIZE
        self.news = self.heard = 0
        self.send(None if self.is_left_behind() else "pairs", is_update=True)

    def complete(self, reading: Reading) -> Reading:
        standing = self._standing(self._evidence())
        standing = standing._replace(interval=since_look(standing, self.looked))
        if reading.is_update:
            self.published_ms = reading.time_ms
        is_update = reading.is_update and self.design.has_met()
        return reading._replace(standing=standing, scored=standing.scored, is_update=is_update)

    @cython.ccall
    def advance(self, now_ms: int64_t) -> None:
        """Its updates keep up with stream time, so that a reader can tell that they are current."""
        self.unpublished |= now_ms != self.published_ms

    def gap(self) -> int:
        return _FIRST_GAP

    def last_edit_ms(self) -> int:
        """It never retires for want of events: the config says how long it is wanted."""
        return int(self.shard.now_ms)

    def is_left_behind(self) -> bool:
        """Whether one of its models is, as after a promotion or a rollback."""
        silence_ms = self.shard.busy_ms - min(self.busy_since_ms)
        return bool(silence_ms > label_silence_ms(self.shard.settings))

    def changes(self) -> tuple[dict[str, Any], bytes | None]:
        """The sums are written as they change, which is before the chunk that had them dies."""
        parts = [self.events.changes(), self.folded.to_bytes() if self.is_fold_unsaved else b""]
        self.horizon, self.cutoff = self.events.end, self.events.first
        self.unsaved = self.is_fold_unsaved = False
        header = {
            "flags": [self.unpublished, self.is_idle],
            "held": [self.events.first, self.events.end],
            "design": self.design.save(),
            "counts": [self.look_gap, self.news, self.heard, self.correction_worth],
            "late_corrections": self.late_corrections,
            "times": [*self.entered_ms, *self.busy_since_ms, self.published_ms],
            "margin": self.margin,
            "looked": self.looked,
        }
        return self.name._asdict() | header, pack(parts) if any(parts) else None

    def merged(self, changes: Iterable[bytes]) -> bytes:
        events, folded = zip(*map(unpack, changes), strict=True)
        last_folded = next(filter(None, reversed(folded)), b"")
        return pack([self.events.merged(filter(None, events)), last_folded])

    def restore(self, header: dict[str, Any], changes: Iterable[bytes], now_ms: int) -> None:
        self.unsaved, self.design = False, Design(header["design"])
        self.unpublished, self.is_idle = header["flags"]
        self.unpublished |= header["margin"] != self.margin
        self.look_gap, self.news, self.heard, self.correction_worth = header["counts"]
        self.late_corrections = header["late_corrections"]
        times = list(_TIMES.validate_python(header["times"]))
        self.entered_ms, self.busy_since_ms, self.published_ms = times[:2], times[2:4], times[4]
        self.looked = _INTERVAL.validate_python(header["looked"])
        parts = list(map(unpack, changes))
        self.events.restore(*header["held"], [events for events, _ in parts if events])
        for folded in [folded for _, folded in parts if folded][-1:]:
            self.folded = Evidence.from_bytes(folded)
