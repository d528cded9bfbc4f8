# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""A shortcut from a chunk's columns to its records, which gives what the decoder would.

Rows that differ only in a plain ID and a plain score have the same record but for those two. So
the decoder reads the first of each kind, and the others are copies. It also reads any other row.
"""

from typing import Any, Final

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.worker.core.record import Record, blank_record

from worker.config import Settings
from worker.config.paths import parse_path
from worker.core import record as kinds
from worker.core.decode import Decoder
from worker.core.decode.deletes import MARKS
from worker.core.decode.members import as_number
from worker.replay.tables.by_column import ByColumn, Texts

_FEW_VALUED: Final = ("label", "model", "segments", "filter", "censored")

IGNORED = cython.declare(cython.int, kinds.IGNORED)
MAX_ID_BYTES = cython.declare(cython.Py_ssize_t, kinds.MAX_ID_BYTES)


class RowDecoder:
    """What turns one side's rows into records. `side` is PREDICTION or LABEL."""

    def __init__(self, settings: Settings, side: int) -> None:
        self.decoder = Decoder(settings, side)
        self._names = _column_names(settings, side)

    def decode(self, rows: Any, offset: int, now_ms: int) -> list[Record]:
        """As `Decoder.decode_rows`."""
        if self._names and type(rows) is ByColumn and self._fits(rows.columns):
            return self._by_copying(rows, offset, now_ms)
        records: list[Record] = self.decoder.decode_rows(rows, offset, now_ms)
        return records

    def _fits(self, columns: dict[str, Any]) -> bool:
        wanted = {name for names in self._names.values() for name in names}
        return wanted <= columns.keys() and columns.keys().isdisjoint((*MARKS, "payload"))

    def _by_copying(self, rows: Any, offset: cython.longlong, now_ms: int) -> list[Record]:
        columns = {key: [rows.columns[it] for it in names] for key, names in self._names.items()}
        [id_column], others = columns["id"], columns["others"]
        ids: list[Any] = id_column.encoded() if type(id_column) is Texts else list(id_column)
        scores: list[Any] | None = list(columns["score"][0]) if columns["score"] else None
        keys: list[Any] = list(others[0]) if len(others) == 1 else list(zip(*others, strict=True))
        keys = keys if others else [None] * len(ids)
        if len(keys) != len(ids) or (scores is not None and len(scores) != len(ids)):
            raise ValueError("a chunk's columns are not equally long")
        firsts: dict[object, Record] = {}
        records: list[Record] = []
        first: Record | None
        index: cython.Py_ssize_t
        for index in range(len(ids)):
            event_id: bytes | None = _plain_id(ids[index])
            score = 0.0 if scores is None else scores[index]
            is_plain: cython.bint = (
                event_id is not None and type(score) is float and isfinite(score)
            )
            try:
                first = firsts.get(keys[index]) if is_plain else None
            except TypeError:  # a list or a map
                first, is_plain = None, False
            if first is None:
                [first] = self.decoder.decode_rows([rows[index]], offset + index, now_ms)
                if is_plain and first.kind <= IGNORED:
                    firsts[keys[index]] = first
                records.append(first)
                continue
            record: Record = blank_record(first.kind, offset + index)
            if first.kind != IGNORED:
                record.event_id, record.score, record.time_ms = event_id, score, first.time_ms
                record.route, record.label = first.route, first.label
                record.is_censored = first.is_censored
            records.append(record)
        return records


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
def _plain_id(value: Any) -> bytes | None:
    if type(value) is int and value.bit_length() <= 64:
        value = str(value)
    if type(value) is str and value.isascii():
        value = cython.cast(str, value).encode("utf-8")
    if type(value) is bytes and 0 < len(cython.cast(bytes, value)) <= MAX_ID_BYTES:
        return value
    return None
