# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""What the findings need to know of one partition, beyond what its join and windows hold.

The digests of the records' IDs pick the few that are looked at. None of this is stored, so it
starts afresh when a partition is restored.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import int64_t, uint64_t
from cython.cimports.worker.core.findings.delays import DelaySample, Halves
from cython.cimports.worker.core.join.join import Join
from cython.cimports.worker.core.record import Record

from worker.config import Settings
from worker.config.duration import DAY_MS, MAX_DURATION_MS
from worker.core import record as kinds
from worker.core.findings.scores import RecentScores
from worker.core.findings.users import Users
from worker.core.record import NO_TIME
from worker.core.windows.names import WindowName

_MAX_IDS: Final = 2048
_MAX_IDS_OF_A_FILE: Final = 32_768
_FIRST_SCORES: Final = 1000
_FIRST_SCORES_OF_A_FILE: Final = 50_000
_MAX_RETIRED: Final = 100

PREDICTION = cython.declare(cython.int, kinds.PREDICTION)
LABEL = cython.declare(cython.int, kinds.LABEL)
_SCORE_MASK = cython.declare(uint64_t, 127)  # one score in 128


class Statistics:
    """One partition's sample of scores, users and label delays, for the findings.

    `coverage` gives the join's counters. A `finite` input is judged whole, not by its end.
    """

    def __init__(
        self, settings: Settings, coverage: Callable[[], Mapping[str, int]], finite: bool = False
    ) -> None:
        join = settings.join
        self.scores = RecentScores(settings.retire_after_ms)
        self.users = Users()
        self.retired: dict[WindowName, None] = {}  # in order, until the owner clears it
        self._coverage = coverage
        self._finite = finite
        self._join = join
        # The labels of predictions from before the start come for one lifetime, and wait another.
        self._warm_up_ms = 2 * (join.max_delay + join.grace)
        self._sample_ms = MAX_DURATION_MS if finite else max(30 * DAY_MS, 4 * self._warm_up_ms)
        self._scores_due = _FIRST_SCORES_OF_A_FILE if finite else _FIRST_SCORES
        self._marks: deque[Mapping[str, int]] = deque(maxlen=2)
        self._mark_due_ms = self._sample_due_ms = NO_TIME
        self._since: Mapping[str, int] | None = None
        self.sample = self._new_sample()

    def observe(self, records: list[Record], join: Join) -> None:
        """Called with every batch that the join has taken, and so digested."""
        sample: DelaySample = self.sample
        # The first of each batch too, which on thin traffic is all of them.
        scores_due: int64_t = max(self._scores_due, 1)
        first_ms: int64_t = -1
        record: Record
        for record in records:
            if record.kind > LABEL:
                continue
            if record.id.high <= sample.limit and not record.probe:
                halves: Halves = sample.add(record)
                if record.kind == LABEL and not (halves.seen[PREDICTION] or halves.is_held):
                    halves.is_held = join.holds_prediction(record)
            if record.kind == PREDICTION:
                if first_ms < 0:
                    first_ms = record.time_ms
                if scores_due > 0 or not record.id.high & _SCORE_MASK:
                    scores_due -= 1
                    self.scores.add(record.route, record.score, record.time_ms)
                    self.users.add(record.user)
        self._scores_due = scores_due
        if first_ms >= 0:
            self._pass_time(first_ms)

    def begin(self) -> None:
        """Called before every batch. The first comes after any restore of the counters."""
        self._since = self._since or self._coverage()

    def note_retired(self, name: WindowName) -> None:
        if len(self.retired) < _MAX_RETIRED or name.segment is None:
            self.retired[name] = None
        if len(self.retired) > 2 * _MAX_RETIRED:
            del self.retired[next(iter(self.retired))]

    def steady_coverage(self) -> dict[str, int]:
        """How the counters have moved of late, leaving out what the start may have caused."""
        return self._moved_since(self._marks[0] if self._marks else None)

    def recent_coverage(self) -> dict[str, int]:
        """How the counters have moved since the first record, or since `restart_recent`."""
        return self._moved_since(self._since)

    def restart_recent(self) -> None:
        self._since = self._coverage()

    def _moved_since(self, mark: Mapping[str, int] | None) -> dict[str, int]:
        now = self._coverage()
        return {name: count - (mark or now)[name] for name, count in now.items()}

    def _pass_time(self, now_ms: int) -> None:
        if self._mark_due_ms == NO_TIME:
            self._mark_due_ms = now_ms + self._warm_up_ms
            self._sample_due_ms = now_ms + self._sample_ms
        if now_ms > self._mark_due_ms and not (self._finite and self._marks):
            self._marks.append(self._coverage())
            self._mark_due_ms = now_ms + max(self._warm_up_ms, DAY_MS)
        if now_ms > self._sample_due_ms:  # or it would grow too thin to see anything new
            self.sample = self._new_sample()
            self._sample_due_ms = now_ms + self._sample_ms

    def _new_sample(self) -> Any:
        return DelaySample(self._join, _MAX_IDS_OF_A_FILE if self._finite else _MAX_IDS)
