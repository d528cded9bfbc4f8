# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""A shortcut from a chunk's columns to its records, which gives what the decoder would.

Rows that differ only in a plain ID and a plain score have the same record but for those two. So
the decoder reads the first of each kind, and the others are copies. It also reads any other row.
"""

from typing import Any, Final

import cython
from cython.cimports.cpython.ref import Py_REFCNT
from cython.cimports.libc.math import isfinite
from cython.cimports.worker.core.buffer import AHEAD, prefetch_line
from cython.cimports.worker.core.record import Record, blank_record
from cython.cimports.worker.replay.tables.texts import Texts

from worker.config import Settings
from worker.config.paths import parse_path
from worker.core import record as kinds
from worker.core.decode import Decoder
from worker.core.decode.deletes import MARKS
from worker.core.decode.members import as_number
from worker.replay.tables.by_column import ByColumn

_FEW_VALUED: Final = ("label", "model", "segments", "filter", "censored")

_MOST_COPIES = cython.declare(cython.Py_ssize_t, 8192)  # that are kept to be used again
PREDICTION = cython.declare(cython.int, kinds.PREDICTION)
IGNORED = cython.declare(cython.int, kinds.IGNORED)
MAX_ID_BYTES = cython.declare(cython.Py_ssize_t, kinds.MAX_ID_BYTES)


@cython.final
@cython.cclass
class RowDecoder:
    """What turns one side's rows into records. `side` is PREDICTION or LABEL."""

    decoder: Any = cython.declare(object, visibility="readonly")
    _names: dict[str, list[str]]
    _copies: list[Record]  # by row, from earlier chunks

    def __init__(self, settings: Settings, side: int) -> None:
        self.decoder = Decoder(settings, side)
        self._names = _column_names(settings, side)
        self._copies = []

    def decode(
        self, rows: Any, offset: int, now_ms: int, halves: list[Record] | None = None
    ) -> list[Record]:
        """As `Decoder.decode_rows`. `halves` are the other side's records, with the same IDs."""
        if not (self._names and type(rows) is ByColumn and self._fits(rows.columns)):
            records: list[Record] = self.decoder.decode_rows(rows, offset, now_ms)
            return records
        halves = halves if halves and len(halves) == len(rows) else None
        return self._by_copying(rows, offset, now_ms, halves)

    def release_ids(self) -> None:
        """Let go of those in its idle copies, so that the other side's are the last to hold them.

        Each new ID then takes the memory that an old one has just left, which is in the cache.
        """
        index: cython.Py_ssize_t
        for index in range(len(self._copies)):
            self._spare(index).event_id = b""

    def _fits(self, columns: dict[str, Any]) -> bool:
        wanted = {name for names in self._names.values() for name in names}
        return wanted <= columns.keys() and columns.keys().isdisjoint((*MARKS, "payload"))

    def _by_copying(
        self, rows: Any, offset: cython.longlong, now_ms: int, halves: list[Record] | None
    ) -> list[Record]:
        columns = {key: [rows.columns[it] for it in names] for key, names in self._names.items()}
        [id_column], others = columns["id"], columns["others"]
        count: cython.Py_ssize_t = len(rows)
        texts: Texts | None = id_column if type(id_column) is Texts else None
        ids: list[Any] = _listed(id_column) if texts is None else []
        scores: list[Any] = _listed(columns["score"][0]) if columns["score"] else [0.0] * count
        keys: list[Any] = [None] * count
        if others:
            keys = _listed(others[0] if len(others) == 1 else zip(*others, strict=True))
        if {len(id_column), len(scores), len(keys)} != {count}:
            raise ValueError("a chunk's columns are not equally long")
        firsts: dict[object, Record] = {}
        records: list[Record] = []
        first: Record | None = None  # of the last row's kind, if that was plain
        index: cython.Py_ssize_t
        for index in range(count):
            half: Record | None = None if halves is None else halves[index]
            event_id: bytes | None
            record: Record = self._spare(index)
            record.event_id = b""
            if half is not None and half.kind == PREDICTION:
                event_id = half.event_id
            else:
                event_id = _plain_id(ids[index] if texts is None else texts.encoded(index))
            score = scores[index]
            is_plain: cython.bint = event_id is not None and type(score) is float
            is_plain = is_plain and isfinite(cython.cast(cython.double, score))
            try:
                if not is_plain:
                    first = None
                elif first is None or keys[index] is not keys[index - 1]:
                    first = firsts.get(keys[index])
            except TypeError:  # a list or a map
                first, is_plain = None, False
            if first is None:
                [read] = self.decoder.decode_rows([rows[index]], offset + index, now_ms)
                if is_plain and read.kind <= IGNORED:
                    firsts[keys[index]] = read
                records.append(read)
            elif first.kind == IGNORED:
                records.append(blank_record(IGNORED, offset + index))
            else:
                record.kind, record.time_ms = first.kind, first.time_ms
                record.route, record.label = first.route, first.label
                record.is_censored = first.is_censored
                record.offset, record.event_id, record.score = offset + index, event_id, score
                records.append(record)
        return records

    @cython.cfunc
    def _spare(self, index: cython.Py_ssize_t) -> Record:
        """An earlier copy that nothing else holds any more, or else a new record."""
        if index >= _MOST_COPIES:
            return blank_record(IGNORED, 0)
        if index == len(self._copies):
            self._copies.append(blank_record(IGNORED, 0))
        record: Record = self._copies[min(index + AHEAD, len(self._copies) - 1)]
        prefetch_line(cython.cast(cython.p_void, record.event_id))  # it is soon to be freed
        record = self._copies[index]
        if Py_REFCNT(record) > 2:  # the list's and this name's
            record = self._copies[index] = blank_record(IGNORED, 0)
        return record


def _column_names(settings: Settings, side: int) -> dict[str, list[str]]:
    """Those of the ID, the score and the others. Empty if the shortcut cannot serve."""
    names: dict[str, list[Any]] = {"id": [], "score": [], "others": []}
    for key, path in (settings.labels if side else settings.predictions).paths():
        part, steps = parse_path(path)
        key = "others" if key.partition(".")[0] in _FEW_VALUED else key
        is_column = part == "value" and len(steps) == 1 and type(as_number(steps[0])) is str
        if key not in names or not is_column:
            return {}
        names[key].append(steps[0])
    reads_more = len(names["id"]) > 1 or (names["score"] and settings.predictions.classes)
    return {} if reads_more or settings.join.sample < 1 else names


@cython.cfunc
def _listed(column: Any) -> list[Any]:
    listed: list[Any] = column if type(column) is list else list(column)
    return listed


@cython.cfunc
def _plain_id(value: Any) -> bytes | None:
    if type(value) is int and value.bit_length() <= 64:
        value = str(value)
    if type(value) is str and value.isascii():
        value = cython.cast(str, value).encode("utf-8")
    if type(value) is bytes and 0 < len(cython.cast(bytes, value)) <= MAX_ID_BYTES:
        return value
    return None
