# cython: auto_pickle=False, cdivision=True
"""Pair predictions with labels, and account for every record once. docs/join.md has the rules.

For each record: its side's clock moves, whatever is then due expires, and the record is joined.
A record of a nightly upload is due as it comes. It is joined first, unless both clocks are past it.
Counters move before a pair enters its windows, because entering may publish them.

A commit must stay small, so `take` can stop between two messages. One label of a nightly upload can
settle a whole day. That is done after its message and before the next, and can stop at any page.
"""

from typing import Any, Protocol

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.list import PyList_GET_ITEM
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.libc.stdlib import llabs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import AHEAD, BytePtr, ByteVector, prefetch_line
from cython.cimports.worker.core.classes import FIRST_CLASS, ClassScores, get_scores, put_scores
from cython.cimports.worker.core.ids import append_digest, as_digest, digest
from cython.cimports.worker.core.join.clocks import Clocks
from cython.cimports.worker.core.join.entry import (
    DONE,
    MAX_PARTS,
    NEGATIVE,
    NO_ROW,
    POSITIVE,
    UNLABELLED,
    EntryPtr,
    PredictionPtr,
    end_of,
    first_prediction,
    forget_expired,
    is_of_model,
    label_of,
    next_prediction,
    positions_needed,
    positions_of,
    prediction_size,
    put_tail,
    remove_prediction,
    route_of,
    stored,
    tail_size,
)
from cython.cimports.worker.core.join.join import (
    BYTES_A_PAIR,
    BYTES_A_RECORD,
    CACHED_RECORDS,
    DELAY_BUCKETS,
    HEARTBEAT_RECORDS,
    MAX_MODELS_PER_ID,
    SCORES_MARK,
    SETTLED_IN_A_MESSAGE,
    USER_MARK,
    PayloadHead,
)
from cython.cimports.worker.core.join.page import PAGE_ROWS
from cython.cimports.worker.core.join.spellings import choose_spelling, prefetch_spellings
from cython.cimports.worker.core.join.table import Request, Table
from cython.cimports.worker.core.join.timeline import Timeline
from cython.cimports.worker.core.record import Record
from cython.cimports.worker.core.routes import interned_route
from cython.cimports.worker.core.varint import Cursor, OutPtr, cursor_over, put_bytes
from cython.cimports.worker.core.windows.edits import Pair, bare_pair, pair_of
from cython.cimports.worker.core.windows.predictions import PredictionSender
from cython.cimports.worker.core.windows.rivals import NOTE_MARK, ComparisonSender, Note, NotePtr
from cython.cimports.worker.core.windows.windows import Windows

from worker.config.settings import JoinSettings
from worker.core import record as kinds
from worker.core.join.cold import ColdStore
from worker.core.record import DeadLetter
from worker.errors import UsageError

PREDICTION = cython.declare(cython.int, kinds.PREDICTION)
LABEL = cython.declare(cython.int, kinds.LABEL)
DEAD_LETTER = cython.declare(cython.int, kinds.DEAD_LETTER)
UNSAMPLED = cython.declare(cython.int, kinds.UNSAMPLED)
TRIMMED = cython.declare(cython.int, kinds.TRIMMED)
CASE_PROBE = cython.declare(cython.int, kinds.CASE_PROBE)


class JoinListener(Protocol):
    """What the join calls from inside `take`, in the order of the records."""

    def dead_letter(self, letter: DeadLetter) -> None:
        """A record that cannot be used has had its turn."""

    def heartbeat(self) -> None:
        """Another 2,000 records have been taken, or another `heartbeat_gap_ms` has begun."""


class Join:
    """The join of one partition. A record costs O(1), expected and amortised."""

    def __init__(
        self,
        settings: JoinSettings,
        windows: Windows,
        listener: JoinListener,
        cold: ColdStore | None,
    ) -> None:
        self.counts: Any  # a struct, which Python sees as a dict
        self.coverage: Any
        self.label_delays: Any
        self.taken = self.case_probes_taken = self.heartbeat_due_ms = self.unsettled = 0
        self.other_bytes = self.settled = 0
        self.heartbeat_gap_ms = self.full_at = self.settles_until_ms = INT64_MAX
        self.spellings_until_ms = self.capitals_until_ms = kinds.NO_TIME
        self.label_delay_sum_ms = 0.0
        self.clocks = Clocks(settings)
        self.table = Table(cold)
        self.predictions = Timeline(PREDICTION, cold, windows.width > 0)
        self.labels = Timeline(LABEL, cold)
        self.windows, self.width = windows, windows.width
        self.sender: PredictionSender | None = None  # if the pool has a use for predictions
        self.comparisons: ComparisonSender | None = None
        self.listener = listener
        self.max_delay_ms = settings.max_delay
        self.grace_ms = settings.grace
        self.takes_rows = False  # a file's, each with both halves, and in the order of either
        self.settles = settings.settles
        self.timeout_is_negative = settings.on_timeout == "negative"

    def load(self) -> int64_t:
        """A running estimate of the bytes that its work has given commits to write."""
        return self.other_bytes + (BYTES_A_PAIR + 8 * self.width) * self.windows.positions_given

    def is_settling(self) -> bool:
        """Whether `take` has work to do even with no records."""
        return bool(self.predictions.overdue)

    def take(self, records: list[Record], room: int = INT64_MAX // 2) -> int:
        """Join records in their merged order until `load` has grown by `room`, and count them."""
        self.full_at = self.load() + room
        taken: cython.Py_ssize_t = 0
        following = records[:CACHED_RECORDS]
        request: Request = self.ask(following)
        while batch := following:
            following = records[taken + CACHED_RECORDS : taken + 2 * CACHED_RECORDS]
            earlier, request = request, self.ask(following)  # the disk works while these are joined
            self.receive(earlier)
            count: cython.Py_ssize_t = self.take_batch(batch, records[taken - 1] if taken else None)
            taken += count
            if count < len(batch):
                break
        self.catch_up()
        return taken

    def take_batch(self, records: list[Record], previous: Record | None) -> cython.Py_ssize_t:
        self.has_other_spellings = self.may_hold(self.spellings_until_ms) and prefetch_spellings(
            self.table, records, self.may_hold(self.capitals_until_ms)
        )
        index: cython.Py_ssize_t
        for index in range(len(records)):
            prefetch_line(PyList_GET_ITEM(records, min(index + 2 * AHEAD, len(records) - 1)))
            record: Record = records[min(index + AHEAD, len(records) - 1)]
            self.table.prefetch(record.id)
            record = records[index]
            is_eventful: cython.bint = self.settled > 0 or len(self.predictions.overdue) > 0
            if is_eventful or self.load() >= self.full_at:
                if index:
                    previous = records[index - 1]
                if _begins_message(record, previous) and not self.catch_up():
                    return index
            if record.probe and not self.holds_prediction(record):
                if record.probe == CASE_PROBE:
                    continue
                self.counts.ignored += 1
                self.coverage.unsampled += 1
            elif record.kind <= LABEL:
                self.check_classes(record)
                self.case_probes_taken += record.probe == CASE_PROBE
                self.clocks.take(record.kind, record.time_ms)
                self.expire()
                if record.is_censored:
                    self.take_censored(record)
                elif record.kind == PREDICTION:
                    self.take_prediction(record)
                else:
                    self.take_label(record)
                self.expire()
                if self.windows.retire_due_ms < self.clocks.now_ms and not self.predictions.overdue:
                    self.windows.retire_idle(self.clocks.now_ms)
            elif record.kind == DEAD_LETTER:
                self.counts.dead_letters += 1
                if record.dead_letter is not None:  # else a repartition task has sent it
                    self.listener.dead_letter(record.dead_letter)
            else:
                self.counts.ignored += 1
                self.coverage.unsampled += record.kind == UNSAMPLED
                self.coverage.trimmed += record.kind == TRIMMED
            self.taken += 1
            self.other_bytes += BYTES_A_RECORD + len(record.route) if record.kind <= LABEL else 1
            if self.taken % HEARTBEAT_RECORDS == 0 or self.clocks.now_ms >= self.heartbeat_due_ms:
                beats: int64_t = self.clocks.now_ms // self.heartbeat_gap_ms
                self.heartbeat_due_ms = (beats + 1) * self.heartbeat_gap_ms
                self.listener.heartbeat()
        return len(records)

    def check_classes(self, record: Record) -> None:
        """With `join.repartition`, another worker may have decoded it by another config."""
        width: cython.Py_ssize_t = 0 if record.scores is None else len(record.scores) // 8
        fits: cython.bint = width == self.width
        if record.kind == LABEL:
            fits = FIRST_CLASS * (self.width > 0) <= record.label < FIRST_CLASS + self.width
        if not fits:
            raise UsageError(
                "a record was read under another predictions.classes: give every worker the same, "
                "and start afresh with another kafka.group_id"
            )
        self.other_bytes += 16 * width  # in the journal, and on its way to the pool

    def catch_up(self) -> cython.bint:
        """Between messages: settle what is overdue. Returns whether there is room for another."""
        if self.predictions.overdue:
            self.predictions.gather(self.clocks.cutoff_ms[PREDICTION])
            while self.predictions.overdue and self.load() < self.full_at:
                self._settle_page()
            if self.windows.retire_due_ms < self.clocks.now_ms and not self.predictions.overdue:
                self.windows.retire_idle(self.clocks.now_ms)
        self.settled = 0
        has_room: cython.bint = self.load() < self.full_at
        return has_room

    def ask(self, records: list[Record]) -> Request:
        """Digest their IDs, and ask the table for those."""
        digests: ByteVector = ByteVector()
        record: Record
        for record in records:
            prefetch_line(PyBytes_AS_STRING(record.event_id))
        previous: Record | None = None
        for record in records:
            if record.kind > LABEL:
                continue
            if previous is not None and record.event_id is previous.event_id:  # one row's halves
                record.id = previous.id
            else:
                record.id = as_digest(digest(record.event_id))
                append_digest(digests, record.id)
            previous = record
        return self.table.ask(digests)

    def receive(self, request: Request) -> None:
        """Get its entries ready, and the rows of those that come from the cold store."""
        arena: ByteVector = self.table.young.arena
        place: cython.Py_ssize_t = arena.size
        self.table.receive(request)
        while place < arena.size:
            entry = cython.cast(EntryPtr, arena.data + place)
            if first_prediction(entry) != end_of(entry):
                self.predictions.prefetch(first_prediction(entry).row)
            place += entry.size

    def may_hold(self, until_ms: int64_t) -> cython.bint:
        """Whether any record from before this time may still be alive."""
        cutoff_ms: int64_t = min(self.clocks.cutoff_ms[PREDICTION], self.clocks.cutoff_ms[LABEL])
        may: cython.bint = cutoff_ms < until_ms
        return may

    def expire_all(self) -> None:
        """Expire whatever is left, at the end of a finite input."""
        self.clocks.run_out()
        self.expire()
        self.take([])

    def expire(self) -> None:
        count: cython.Py_ssize_t
        if self.labels.due_ms < self.clocks.cutoff_ms[LABEL]:
            self.labels.expire(self.clocks.cutoff_ms[LABEL], INT64_MAX)
            self.coverage.lost_positives += self.labels.expired[POSITIVE]
            self.coverage.lost_negatives += self.labels.expired[NEGATIVE]
            count = self.labels.expired[UNLABELLED]  # format 1 did not keep their class
            count += self.labels.expired[POSITIVE] + self.labels.expired[NEGATIVE]
            self.counts.pending_labels -= count
            self.counts.expired_labels += count
        if self.predictions.due_ms < self.clocks.cutoff_ms[PREDICTION]:
            if not self.settles:
                self.predictions.expire(self.clocks.cutoff_ms[PREDICTION], INT64_MAX)
                count = self.predictions.expired[UNLABELLED]
                self.counts.pending_predictions -= count
                self.counts.expired_predictions += count
            elif not self.predictions.overdue:
                self.predictions.gather(self.clocks.cutoff_ms[PREDICTION])
                count = self.settled + PAGE_ROWS * len(self.predictions.overdue)
                while count <= SETTLED_IN_A_MESSAGE and self.predictions.overdue:
                    self._settle_page()

    def _settle_page(self) -> None:
        self.predictions.expire_page(self.clocks.cutoff_ms[PREDICTION], INT64_MAX, self._settle)

    def _settle(self, label: cython.int, scored_ms: int64_t, payload: bytes) -> None:
        """Let the pair of an expired prediction enter, with its last label."""
        self.settled += 1
        self.other_bytes += BYTES_A_PAIR
        if label == UNLABELLED:
            self.counts.pending_predictions -= 1
            self.counts.expired_predictions += 1
            if not self.timeout_is_negative:
                return
        if scored_ms > self.settles_until_ms:
            self.unsettled += 1
            return
        if len(payload) < 16:
            raise ValueError("a timeline's row has lost its score and weight")
        score_and_weight = cython.cast(cython.p_double, PyBytes_AS_STRING(payload))
        score, weight = score_and_weight[0], score_and_weight[1]
        pair: Pair = bare_pair(score, weight, self.clocks.now_ms, label_of(label), scored_ms)
        route_at: cython.Py_ssize_t = 16
        if len(payload) > 20 and payload[16] == USER_MARK:
            memcpy(cython.address(pair.user), PyBytes_AS_STRING(payload) + 17, 4)
            route_at = 21
        scores = cython.declare(ClassScores)
        if len(payload) > route_at and payload[route_at] == SCORES_MARK:
            cursor: Cursor = cursor_over(payload)
            cursor.at += route_at + 1
            pair.scores = scores
            pair.width = get_scores(cython.address(cursor), scores)
            route_at = len(payload) - (cursor.end - cursor.at)
        if pair.width != self.width:
            raise ValueError("a timeline's row has lost its scores")
        note_size: cython.Py_ssize_t = cython.sizeof(Note)
        note_size += 8 * self.width  # its rival's scores follow it
        while len(payload) >= route_at + note_size and payload[route_at] == NOTE_MARK:
            if self.comparisons is not None:
                note = cython.cast(NotePtr, PyBytes_AS_STRING(payload) + route_at)
                self.other_bytes += BYTES_A_PAIR * self.comparisons.send_noted(note, pair)
            route_at += note_size
        self.windows.enter(payload[route_at:], pair, cython.NULL)

    def open(self, record: Record) -> EntryPtr:
        if self.has_other_spellings and self.may_hold(self.spellings_until_ms):
            choose_spelling(self.table, record, self.clocks, self.may_hold(self.capitals_until_ms))
        entry: EntryPtr = self.table.open(record.id)
        forget_expired(entry, self.clocks.cutoff_ms[PREDICTION], self.clocks.cutoff_ms[LABEL])
        return entry

    def holds_prediction(self, record: Record) -> cython.bint:
        entry: EntryPtr = self.open(record)
        holds: cython.bint = first_prediction(entry) != end_of(entry)
        return holds

    def take_censored(self, record: Record) -> None:
        """No label can come, so it need not wait. Only its score is of use."""
        self.counts.ignored += 1
        self.coverage.censored += 1
        if self.sender is not None:
            self.sender.send(record, self.clocks.now_ms)

    def take_prediction(self, record: Record) -> None:
        entry: EntryPtr = self.open(record)
        cutoff_ms: int64_t = min(self.clocks.cutoff_ms[PREDICTION], self.clocks.cutoff_ms[LABEL])
        route: bytes = record.route
        others: cython.int = 0
        prediction: PredictionPtr = first_prediction(entry)
        while prediction != end_of(entry) and not is_of_model(prediction, route, len(route)):
            prediction = next_prediction(prediction)
            others += 1
        known: cython.bint = prediction != end_of(entry)
        if known and prediction.time_ms >= cutoff_ms:
            self.counts.duplicates += 1
            return
        if record.time_ms < cutoff_ms:
            self.counts.expired_predictions += 1
            return
        positions: cython.Py_ssize_t = positions_needed(route, len(route))
        if positions > MAX_PARTS:
            raise ValueError("a record has too many segments")
        if others >= MAX_MODELS_PER_ID:
            self.counts.ignored += 1
            return
        if known:
            remove_prediction(entry, prediction)

        size: cython.Py_ssize_t = prediction_size(positions, len(route))
        is_whole: cython.bint = not self.settles or self.comparisons is not None
        size += tail_size(self.width, record.user) if is_whole else 0
        entry = self.table.young.grow(entry, size)
        self.table.touch(entry)
        prediction = cython.cast(PredictionPtr, cython.cast(BytePtr, end_of(entry)) - size)
        prediction.size, prediction.positions, prediction.route_size = size, positions, len(route)
        prediction.time_ms = record.time_ms
        if not is_whole:  # the timeline has them, and these take less room
            prediction.score, prediction.weight = 0, 1
        else:  # a rival tells a score of 0 from that by its sign
            prediction.score = -0.0 if self.settles and record.score == 0 else record.score
            prediction.weight = record.weight
            put_tail(prediction, PyBytes_AS_STRING(record.scores or b""), record.user)
        memset(positions_of(prediction), -1, 8 * positions)
        memcpy(route_of(prediction), PyBytes_AS_STRING(route), len(route))

        notes: bytes = b""
        if self.settles and self.comparisons is not None:
            notes = self.comparisons.notes(entry, prediction)
            self.other_bytes += len(notes)
        payload = _settling_payload(record, notes) if self.settles else None
        prediction.row = self.predictions.append(record.time_ms, UNLABELLED, payload)
        self.counts.pending_predictions += 1
        if self.sender is not None:
            self.sender.send(record, self.clocks.now_ms)
        if self.can_pair(entry, prediction):
            self.retire_label_row(entry)
            self.pair(entry, prediction, record)

    def take_label(self, record: Record) -> None:
        entry: EntryPtr = self.open(record)
        cutoff_ms: int64_t = min(self.clocks.cutoff_ms[PREDICTION], self.clocks.cutoff_ms[LABEL])
        previous: cython.int = entry.label
        prediction: PredictionPtr = first_prediction(entry)
        while previous == UNLABELLED and prediction != end_of(entry):
            if entry.label_ms >= cutoff_ms:  # a label that expired as it came lives on in its pairs
                previous = prediction.label
            prediction = next_prediction(prediction)
        if previous != UNLABELLED and record.time_ms < entry.label_ms:
            self.counts.duplicates += 1
            return
        if record.time_ms < cutoff_ms:
            self.counts.expired_labels += 1
            self.coverage.lost_positives += record.label > 0
            self.coverage.lost_negatives += record.label == 0
            return

        used: cython.bint = previous != UNLABELLED and entry.label_row == NO_ROW
        if previous != UNLABELLED:
            self.retire_label_row(entry)
        entry.label = stored(record.label)
        entry.label_ms, entry.label_row = record.time_ms, NO_ROW
        self.table.touch(entry)

        has_pairs: cython.bint = False
        makes_pairs: cython.bint = False
        differs: cython.bint = previous != UNLABELLED and previous != entry.label
        corrected: cython.bint = False
        prediction = first_prediction(entry)
        while prediction != end_of(entry):
            if prediction.label == UNLABELLED:
                makes_pairs |= self.can_pair(entry, prediction)
            else:
                has_pairs = True
                if prediction.label != entry.label:
                    differs = True
                    corrected |= self.correct(entry, prediction)
            prediction = next_prediction(prediction)

        if differs and (has_pairs or used) and not corrected:
            self.counts.late_corrections += 1
        elif differs:
            self.counts.corrections += 1
        elif previous != UNLABELLED or (has_pairs and not makes_pairs):
            self.counts.duplicates += 1
        if not (used or has_pairs or makes_pairs):
            entry.label_row = self.labels.append(record.time_ms, min(entry.label, POSITIVE), None)
            self.counts.pending_labels += 1

        prediction = first_prediction(entry)
        while makes_pairs and prediction != end_of(entry):
            if prediction.label == UNLABELLED and self.can_pair(entry, prediction):
                self.pair(entry, prediction, record)
            prediction = next_prediction(prediction)

    def can_pair(self, entry: EntryPtr, prediction: PredictionPtr) -> cython.bint:
        near: cython.bint = llabs(entry.label_ms - prediction.time_ms) <= self.max_delay_ms
        return near and entry.label != UNLABELLED

    def retire_label_row(self, entry: EntryPtr) -> None:
        """The entry's label is pending no longer, if it was."""
        if entry.label_row != NO_ROW:
            self.labels.update(entry.label_row, DONE)
            self.counts.pending_labels -= 1
            entry.label_row = NO_ROW

    def pair(self, entry: EntryPtr, prediction: PredictionPtr, second_half: Record) -> None:
        prediction.label = entry.label
        self.counts.pending_predictions -= 1
        self.counts.joined += 1
        self.coverage.joined_positives += entry.label != NEGATIVE
        self.coverage.joined_negatives += entry.label == NEGATIVE

        delay_ms: int64_t = max(0, entry.label_ms - prediction.time_ms)
        bucket: cython.int = 0
        while delay_ms >> bucket and bucket < DELAY_BUCKETS - 1:
            bucket += 1
        self.label_delays[bucket] += 1
        self.label_delay_sum_ms += delay_ms

        self.predictions.update(prediction.row, entry.label if self.settles else DONE)
        if self.settles:
            return
        self.compare(entry, prediction, False)
        # By its own side's clock, a record of a nightly upload is not old.
        age_ms: int64_t = self.clocks.clock_ms[LABEL] - entry.label_ms
        if second_half.kind == PREDICTION or self.takes_rows:
            age_ms = min(age_ms, self.clocks.clock_ms[PREDICTION] - prediction.time_ms)
        weight: cython.double = prediction.weight
        if age_ms > self.grace_ms:
            self.coverage.backfilled += self.windows.is_aged_by(age_ms)
            weight = self.windows.aged_weight(weight, age_ms)
        if weight >= 0:
            route: bytes = interned_route(route_of(prediction), prediction.route_size)
            pair: Pair = pair_of(prediction, self.clocks.now_ms)
            pair.weight = weight
            self.windows.enter(route, pair, positions_of(prediction))

    def compare(self, entry: EntryPtr, prediction: PredictionPtr, corrects: cython.bint) -> None:
        if self.comparisons is not None:
            edits: int64_t = self.comparisons.send(entry, prediction, self.clocks.now_ms, corrects)
            self.other_bytes += (BYTES_A_PAIR + 8 * self.width) * edits

    def correct(self, entry: EntryPtr, prediction: PredictionPtr) -> cython.bint:
        """Give a pair the entry's new label. False if that comes too late to matter."""
        prediction.label = entry.label
        in_time: cython.bint
        if self.settles:
            in_time = prediction.time_ms >= self.clocks.cutoff_ms[PREDICTION]
            if in_time:
                self.predictions.update(prediction.row, entry.label)
        else:
            self.compare(entry, prediction, True)
            route: bytes = interned_route(route_of(prediction), prediction.route_size)
            in_time = self.windows.correct(
                route, label_of(entry.label), self.clocks.now_ms, positions_of(prediction)
            )
        return in_time


@cython.cfunc
@cython.exceptval(check=False)
def _begins_message(record: Record, previous: Record | None) -> cython.bint:
    """Messages of two input partitions may have one offset. At worst they count as one."""
    if previous is None or record.offset != previous.offset:
        return True
    has_changed_side: cython.bint = record.kind + previous.kind == PREDICTION + LABEL
    return has_changed_side


@cython.cfunc
def _settling_payload(record: Record, notes: bytes) -> bytes:
    """All that a pair needs: its score and weight, any user, scores and notes, and its route."""
    head = cython.declare(PayloadHead)
    out: OutPtr = put_bytes(head, cython.address(record.score), 8)
    out = put_bytes(out, cython.address(record.weight), 8)
    if record.user:
        out[0] = USER_MARK
        out = put_bytes(out + 1, cython.address(record.user), 4)
    if record.scores is not None:
        out[0] = SCORES_MARK
        scores = cython.cast(cython.p_double, PyBytes_AS_STRING(record.scores))
        out = put_scores(out + 1, scores, len(record.scores) // 8)
    size: cython.Py_ssize_t = out - cython.cast(OutPtr, head)
    rest: bytes = notes + record.route if notes else record.route
    payload: bytes = PyBytes_FromStringAndSize(cython.NULL, size + len(rest))
    memcpy(PyBytes_AS_STRING(payload), head, size)
    memcpy(PyBytes_AS_STRING(payload) + size, PyBytes_AS_STRING(rest), len(rest))
    return payload
