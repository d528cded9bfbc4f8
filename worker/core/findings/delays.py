# cython: auto_pickle=False
"""Both halves of a sample of IDs, kept after the join has forgotten them, and their delays.

To the join, a late label looks like one whose prediction was never read. This sample tells them
apart, and it has the IDs themselves, where the join has only digests.
"""

from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any, Final

import cython
from cython.cimports.libc.math import NAN
from cython.cimports.libc.stdint import UINT64_MAX, int64_t, uint64_t
from cython.cimports.libc.stdlib import llabs
from cython.cimports.worker.core.findings.delays import LABELS
from cython.cimports.worker.core.ids import as_digest, digest, folded
from cython.cimports.worker.core.record import Record

from worker.config.duration import DAY_MS, HOUR_MS
from worker.config.settings import JoinSettings
from worker.core.record import NO_TIME

DISTANT_MS: Final = 5 * 365 * DAY_MS  # no delay, but a time that is misread

_DISTANT_MS = cython.declare(int64_t, DISTANT_MS)
_FIRST_PREDICTIONS = cython.declare(int64_t, 8)  # so that a backfill does not pass for the start


class Delays:
    """A count of labels whose prediction is known, by how far from it they came.

    Of them all, `early` came well before it and `distant` years away. The latter are in no other
    figure.
    """

    def __init__(self, max_delay_ms: int) -> None:
        self.max_delay_ms = max_delay_ms
        self.early_ms = max(HOUR_MS // 2, min(HOUR_MS, max_delay_ms))
        self.counts: Any  # an array, which starts at 0
        self.longest_ms = self.earliest_ms = 0
        self.early = self.distant = 0.0

    def add(self, label: cython.int, delay_ms: int64_t, weight: cython.double) -> None:
        """A negative delay is that of a label that came first."""
        if llabs(delay_ms) > _DISTANT_MS and llabs(delay_ms) > self.max_delay_ms:
            self.distant += weight
            return
        self.counts[llabs(delay_ms) > self.max_delay_ms][label] += weight
        self.longest_ms = max(self.longest_ms, llabs(delay_ms))
        self.earliest_ms = min(self.earliest_ms, delay_ms)
        if delay_ms < -self.early_ms:
            self.early += weight

    def in_time(self) -> Counter[int]:
        """By `Record.label`."""
        return +Counter({it: self.counts[0][it] for it in range(LABELS)})

    def late(self) -> Counter[int]:
        return +Counter({it: self.counts[1][it] for it in range(LABELS)})


@cython.no_gc
@cython.cclass
class Halves:
    """When one ID's prediction and label came, if they have.

    A label `is_held` if the join has its prediction from before the sample began.
    """

    def __init__(self, event_id: bytes) -> None:
        self.time_ms, self.seen = [0, 0], [False, False]
        self.paired = self.is_held = self.is_censored = False
        self.label = self.overdue_ms = 0
        self.event_id = event_id
        self.marks = _marks_of(folded(event_id))


class DelaySample:
    """A sample of IDs: those whose digest is at most `limit`, which halves when there are many.

    It also knows the times that its predictions cover, and the kinds of character that any of
    their IDs has, and that all have.
    """

    def __init__(self, join: JoinSettings, max_ids: int) -> None:
        self.max_delay_ms, self.max_silence_ms = join.max_delay, join.max_silence
        self.max_ids = max_ids
        self.limit = UINT64_MAX
        self.by_id: dict[int, Halves] = {}
        self.predictions = self.disorder_ms = 0
        self.first_ms = self.whole_from_ms = self.newest_ms = self.newest_label_ms = NO_TIME
        self.any_marks, self.all_marks = 0, UINT64_MAX

    def add(self, record: Record) -> Halves:
        key = record.id.high
        halves: Halves | None = self.by_id.get(key)
        if halves is None:
            halves = self.by_id[key] = Halves(record.event_id)
        if record.kind:
            self.newest_label_ms = max(self.newest_label_ms, record.time_ms)
        else:
            self.predictions += 1
            self.newest_ms = max(self.newest_ms, record.time_ms)
            self.disorder_ms = max(self.disorder_ms, self.newest_ms - record.time_ms)
            if self.predictions == 1:
                self.first_ms = record.time_ms
            if self.predictions <= _FIRST_PREDICTIONS:
                self.whole_from_ms = max(self.whole_from_ms, record.time_ms)
            self.any_marks |= halves.marks
            self.all_marks &= halves.marks
        if record.is_censored:
            halves.is_censored = True
        elif not halves.paired:  # a correction that comes late does not make the label late
            halves.seen[record.kind], halves.time_ms[record.kind] = True, record.time_ms
            halves.label = record.label if record.kind else halves.label
            if halves.seen[0] and halves.seen[1]:
                halves.paired = llabs(halves.time_ms[1] - halves.time_ms[0]) <= self.max_delay_ms
                halves.overdue_ms = self.overdue_ms(halves, record.kind)
        if len(self.by_id) > self.max_ids:
            self._thin()
        return halves

    def overdue_ms(self, halves: Halves, second: cython.int) -> int64_t:
        """How far past its deadline the first half is, by about the clock that expires it."""
        own_ms: int64_t = self.newest_label_ms if second else self.newest_ms
        other_ms: int64_t = self.newest_ms if second else self.newest_label_ms
        clock_ms: int64_t = max(own_ms, other_ms - self.max_silence_ms)
        overdue_ms: int64_t = clock_ms - halves.time_ms[1 - second] - self.max_delay_ms
        return overdue_ms

    def overdue(self) -> list[tuple[int, int]]:
        """That and the label, for each pair whose times are near enough."""
        found = []
        halves: Halves
        for halves in self.by_id.values():
            if halves.paired:
                found.append((halves.overdue_ms, halves.label))
        return found

    def add_all(self, records: Iterable[Record]) -> None:
        """For records that no join has digested."""
        record: Record
        for record in records:
            record.id = as_digest(digest(record.event_id))
            if record.id.high <= self.limit:
                self.add(record)

    def is_whole(self) -> bool:
        return bool(self.limit == UINT64_MAX)

    def count_into(self, delays: Delays) -> None:
        halves: Halves
        for halves in self.by_id.values():
            if halves.seen[0] and halves.seen[1]:
                delays.add(halves.label, halves.time_ms[1] - halves.time_ms[0], 1)

    def labels(self, any_marks: uint64_t, all_marks: uint64_t) -> tuple[bytes, list[bytes]]:
        """Five doubles for each label, as `unmatched._Labels` starts, and each one's ID."""
        rows, ids = array("d"), []
        halves: Halves
        for halves in self.by_id.values():
            if halves.seen[1] and (halves.seen[0] or not halves.is_censored):
                delay_ms = halves.time_ms[1] - halves.time_ms[0] if halves.seen[0] else NAN
                is_lost = not (halves.seen[0] or halves.is_held)
                is_foreign = (halves.marks & ~any_marks | all_marks & ~halves.marks) != 0
                rows.extend((halves.label, halves.time_ms[1], delay_ms, is_lost, is_foreign))
                ids.append(halves.event_id)
        return rows.tobytes(), ids

    def labels_censored(self) -> bool:
        """Whether a censored prediction has had a label, which the join counts as lost."""
        halves: Halves
        for halves in self.by_id.values():  # noqa: SIM110 (a generator cannot be typed)
            if halves.is_censored and halves.seen[1]:
                return True
        return False

    def prediction_ids(self, most: int) -> list[bytes]:
        """Those with no label first, as the lost labels may be theirs."""
        ids: list[list[bytes]] = [[], []]
        halves: Halves
        for halves in self.by_id.values():
            if halves.seen[0]:
                ids[halves.seen[1]].append(halves.event_id)
        return list(islice(ids[0] + ids[1], most))

    def _thin(self) -> None:
        self.limit >>= 1
        self.by_id = {key: it for key, it in self.by_id.items() if key < self.limit}


@cython.cfunc
def _marks_of(event_id: bytes) -> uint64_t:
    """A bit for each kind of character: digits, capitals, small letters, each sign, the rest."""
    marks: uint64_t = 0
    one: uint64_t = 1
    byte: cython.uchar
    for byte in event_id:
        bit: cython.int = 3
        if 48 <= byte <= 57:
            bit = 0
        elif 65 <= byte <= 90:
            bit = 1
        elif 97 <= byte <= 122:
            bit = 2
        elif 32 <= byte < 127:
            bit = 4 + byte % 60
        marks |= one << bit
    return marks
