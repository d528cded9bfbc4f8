# cython: auto_pickle=False
"""One decoded input record: all that the join needs to know of a message or a row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Final

import cython

# What a record is. The first two also number the sides of the join.
PREDICTION: Final = 0
LABEL: Final = 1
IGNORED: Final = 2
DEAD_LETTER: Final = 3
UNSAMPLED: Final = 4  # its ID is outside `join.sample`
TRIMMED: Final = 5  # retention has deleted the other topic's records of its time

# A probe is a label that the join takes only if it holds a prediction with that ID.
SAMPLE_PROBE: Final = 1  # `join.sample` has been lowered; if it is not taken, it is unsampled
CASE_PROBE: Final = 2  # a copy, for the partition of another spelling; if not taken, it is nothing

FIRST_CLASS: Final = 2  # the label of the first of `predictions.classes`

MAX_ID_BYTES: Final = 1024
MAX_ITEM_ID_BYTES: Final = MAX_ID_BYTES + 16  # with its row
MAX_ITEMS: Final = 100_000  # in a batch
MAX_NAME_BYTES: Final = 256
MAX_DEAD_LETTER_BYTES: Final = 990_000  # of a record's 1,000,000; the rest is for our headers

DEFAULT_MODEL: Final = "default"
NO_TIME: Final = -(2**62)

_SEPARATOR: Final = b"\xff"  # never part of UTF-8
_HEADER_OVERHEAD_BYTES: Final = 10
_KEPT_PART_BYTES: Final = 100_000


@dataclass(frozen=True, slots=True)
class DeadLetter:
    """A record that cannot be used, as it arrived, and why."""

    reason: str
    topic: str
    partition: int
    offset: int
    key: bytes | None = None
    value: bytes | None = None
    headers: tuple[tuple[str, bytes | None], ...] = ()
    timestamp_ms: int | None = None
    row: int | None = None  # if only this item of a batch is at fault
    more_rows: int = 0  # how many later items are at fault too, and have no letter

    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"") + self._header_bytes()

    def _header_bytes(self) -> int:
        total = 0
        for name, content in self.headers:
            total += len(name.encode()) + len(content or b"") + _HEADER_OVERHEAD_BYTES
        return total

    def cut_to_fit(self) -> "DeadLetter":
        """One that is too large for Kafka keeps only its beginning, and a header says so."""
        key, value, size = self.key, self.value, self.size()
        if size <= MAX_DEAD_LETTER_BYTES:
            return self
        headers = self.headers if self._header_bytes() <= _KEPT_PART_BYTES else ()
        return replace(
            self,
            key=key and key[:_KEPT_PART_BYTES],
            value=value and value[:_KEPT_PART_BYTES],
            headers=(*headers, ("truncated_from_bytes", b"%d" % size)),
        )


@cython.no_gc
@cython.cclass
class Record:
    """A prediction, a label, or the place of a record that the join only counts.

    The last kind has the time `NO_TIME`, so it neither waits its turn nor moves a clock. The
    items of a batch are consecutive records with one offset. Its bad items that get no letter
    may all be one object.
    """

    def __init__(
        self,
        kind: int,
        offset: int,
        time_ms: int = NO_TIME,
        event_id: bytes = b"",
        *,
        score: float = 0.0,
        scores: bytes | None = None,
        weight: float = 1.0,
        route: bytes = b"",
        user: int = 0,
        is_censored: bool = False,
        positive: bool = False,
        label: int = 0,
        probe: int = 0,
        dead_letter: DeadLetter | None = None,
    ) -> None:
        self.kind = kind
        self.offset = offset
        self.time_ms = time_ms
        self.event_id = event_id
        self.score = score  # with classes, the top one
        self.scores = scores  # each class's, as doubles
        self.weight = weight
        self.route = route
        self.user = user  # a digest, or 0 if it has none
        self.is_censored = is_censored  # whether its label cannot come
        self.label = label or int(positive)  # as `classes.pxd` numbers them
        self.probe = probe
        self.dead_letter = dead_letter

    @property
    def positive(self) -> bool:
        """With classes every label is: it is a positive of its own class."""
        return self.label > 0


def blank_record(kind: cython.int, offset: cython.longlong) -> Record:
    """`Record(kind, offset)` for compiled callers, without the cost of parsing arguments."""
    record: Record = Record.__new__(Record)
    record.kind = kind
    record.offset = offset
    record.time_ms = -(1 << 62)
    record.event_id = record.route = b""
    record.weight = 1.0
    return record


def message_end(
    records: list[Record], start: cython.Py_ssize_t, time_ms: cython.p_longlong
) -> cython.Py_ssize_t:
    """The index after the items of the message at `start`. Writes the latest of their times."""
    first: Record = records[start]
    time_ms[0] = first.time_ms
    end: cython.Py_ssize_t = start + 1
    while end < len(records) and cython.cast(Record, records[end]).offset == first.offset:
        time_ms[0] = max(time_ms[0], cython.cast(Record, records[end]).time_ms)
        end += 1
    return end


def pack_route(model: str, segments: Mapping[str, str]) -> bytes:
    """Name the windows that a prediction belongs to. The default model alone is empty."""
    parts = ["" if model == DEFAULT_MODEL else model]
    for name, value in segments.items():
        parts += (name, value)
    return _SEPARATOR.join([part.encode() for part in parts])


def unpack_route(route: bytes) -> tuple[str, dict[str, str]]:
    """The model and the segment values that `pack_route` was given."""
    model, *rest = [part.decode() for part in route.split(_SEPARATOR)]
    return model or DEFAULT_MODEL, dict(zip(rest[::2], rest[1::2], strict=True))
