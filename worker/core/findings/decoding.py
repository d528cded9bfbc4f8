# cython: auto_pickle=False
"""What only decoding sees: why a side's records are dead letters, and how they are written."""

import re
from collections import Counter
from typing import Final

import cython
from cython.cimports.worker.core.record import Record

from worker.core import record as kinds
from worker.core.findings.finding import Finding
from worker.core.findings.words import percent, quoted
from worker.core.record import DeadLetter

_ENOUGH: Final = 5
_MAX_KINDS: Final = 50
_FUTURE: Final = "a future time"
_BEFORE_ID: Final = ("value_deserializer", "key_deserializer", "transform", "filter", "id", "row")
# A reason starts with the setting at fault, or else with a few words that never vary.
_SETTING: Final = re.compile(r"(?:predictions|labels)\.[^:]+")
_DESERIALIZER: Final = re.compile(r"(?:predictions|labels)\.(?:value|key)_deserializer")
_FIRST_WORDS: Final = re.compile(r"(?:[^\s\d]+ ?){0,4}")

IGNORED = cython.declare(cython.int, kinds.IGNORED)
UNSAMPLED = cython.declare(cython.int, kinds.UNSAMPLED)
DEAD_LETTER = cython.declare(cython.int, kinds.DEAD_LETTER)


class DeadLetterTally:
    """A count of one side's unusable records by kind, out of all that were not ignored."""

    def __init__(self, side: int) -> None:
        self.name = "predictions" if side == kinds.PREDICTION else "labels"
        self.clear()

    def clear(self) -> None:
        self.records = self.unsampled = 0  # the first does not include the second
        self.by_kind: Counter[str] = Counter()
        self.first: dict[str, DeadLetter] = {}

    def observe(self, records: list[Record]) -> None:
        wanted: cython.Py_ssize_t = 0
        unsampled: cython.Py_ssize_t = 0
        record: Record
        for record in records:
            if record.kind == DEAD_LETTER:
                if record.dead_letter is not None:  # else an earlier item's letter stands for it
                    self.add(record.dead_letter)
            elif record.kind == UNSAMPLED:
                unsampled += 1
            else:
                wanted += record.kind != IGNORED
        self.records += wanted
        self.unsampled += unsampled

    def add(self, letter: DeadLetter) -> None:
        match = _SETTING.match(letter.reason) or _FIRST_WORDS.match(letter.reason)
        kind = _FUTURE if "join.max_future" in letter.reason or not match else match[0]
        if kind not in self.first and len(self.first) >= _MAX_KINDS:
            kind = ""
        self.records += 1 + letter.more_rows
        self.by_kind[kind] += 1 + letter.more_rows
        self.first.setdefault(kind, letter)

    def is_most(self) -> bool:
        """`join.sample` leaves a record out once its ID is read, and so hides any later fault."""
        dead = self.by_kind.total()
        if not self.unsampled:
            return 0 < self.records <= 2 * dead
        later = sum(count for kind, count in self.by_kind.items() if _comes_after_id(kind))
        with_id = self.records - (dead - later)
        hidden = self.unsampled * later / with_id if later else 0
        return self.records + self.unsampled <= 2 * (dead + hidden)


def _comes_after_id(kind: str) -> bool:
    is_field = _SETTING.match(kind) and kind.partition(".")[2] not in _BEFORE_ID
    return bool(is_field) or kind == _FUTURE


def mostly_dead_letters(tally: DeadLetterTally) -> Finding | None:
    dead = tally.by_kind.total()
    if dead < _ENOUGH or not tally.is_most():
        return None
    reason = tally.first[tally.by_kind.most_common(1)[0][0]].reason
    setting = _setting_at_fault(tally.name, reason)
    fits = "and labels.negative fit" if setting == "labels.positive" else "fits"
    return Finding(
        "dead_letters",
        setting,
        f"{dead:,} of {tally.records:,} {tally.name} ({percent(dead / tally.records)}) are dead "
        f"letters. The commonest reason: {reason}.",
        f"See that {setting} {fits} the records.",
    )


def _setting_at_fault(side: str, reason: str) -> str:
    for key in "time_format", "time_zone":
        if key in reason:
            return f"{side}.{key}"
    for setting in "join.max_future", "labels.positive", "registry.url":
        if setting in reason:
            return setting
    if match := _SETTING.match(reason) or _DESERIALIZER.search(reason):
        return match[0]
    if "schema" in reason:
        return "registry.url"
    return f"{side}.time" if "no timestamp" in reason else f"{side}.topic"


def unread_rows(setting: str, path: str, rows: int, path_to_all: str) -> Finding:
    return Finding(
        "unread_rows",
        setting,
        f"{setting} reads one row of messages that have several ({path!r}, of {rows:,}), "
        "so the others are left out.",
        f"Set {setting} = {quoted(path_to_all)} to read them all.",
    )
