"""A file's rows, as each side's transform makes them.

A transform gets all of a row's columns, and gets them as it would from JSON. So a cell of text
that spells a number, true, false, a list or a map is given as that, and an empty one is left out.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, Final

from worker.core.decode import Unusable
from worker.core.decode.functions import Transform
from worker.core.decode.plain import Written, plain
from worker.core.decode.steps import opened
from worker.replay.tables.by_column import Row
from worker.replay.tables.table import Chunk, InputTable, Use, names_in

_CHUNKS_TO_SHOW_COLUMNS: Final = 16
_NUMBER: Final = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(\.[0-9]++)?([eE][-+]?[0-9]++)?")
_COLLECTION: Final = re.compile(r"""\[|\{\s*+(?:["'}]|[\w.]++\s*+(?::|->))""")
_BOOLEANS: Final = {"true": True, "false": False}


class Transformed:
    """The chunks of one table, each with `made` rows for the sides that have a transform.

    `columns` has, for each of those sides, the fields that its first rows show.
    """

    def __init__(
        self, table: InputTable, uses: Mapping[str, Use], transforms: Mapping[str, Transform]
    ) -> None:
        self._table, self._uses, self._transforms = table, uses, transforms
        self.columns: dict[str, list[str]] = {title: [] for title in transforms}
        chunks, first = map(self._with_made, table.filled_chunks(uses)), []
        for chunk in islice(chunks, _CHUNKS_TO_SHOW_COLUMNS):
            first.append(chunk)
            self.columns = {it: own or names_in(chunk.made[it]) for it, own in self.columns.items()}
            if all(self.columns.values()):
                break
        self.chunks: Iterator[Chunk] = chain(first, chunks)

    def _with_made(self, chunk: Chunk) -> Chunk:
        made = {
            title: [None if row is None else self._apply(transform, row) for row in chunk.rows]
            for title, transform in self._transforms.items()
        }
        return chunk._replace(rows=list(chunk.rows), made=made)  # a loan changes them

    def _apply(self, transform: Transform, row: Row) -> Any:
        try:
            made = transform(self._fields_of(row))
        except Unusable as problem:
            return Unusable(str(problem))  # without its traceback
        except RecursionError:
            return Unusable("the row is nested too deeply")
        return Unusable(f"{transform} returned a list, not a dict") if type(made) is list else made

    def _fields_of(self, row: Row) -> Any:
        """A copy, since the other side reads the same row."""
        if not self._table.declares_columns:
            return plain(row)
        fields = _Cells([name for name, cell in row.items() if cell is None])
        for name, cell in row.items():
            if type(cell) is str and self._table.has_text_cells:
                fields[name] = cell if self._uses.get(name) is Use.ID else _spelt_by(cell)
            elif cell is not None:
                fields[name] = plain(cell)
        return fields


class _Cells(dict[str, Any]):
    """A row without its empty cells. To ask for one by name gives None, and is no mistake."""

    def __init__(self, empty: Sequence[str]) -> None:
        self._empty = empty

    def __missing__(self, name: str) -> None:
        if name not in self._empty:
            raise KeyError(name)


def _spelt_by(cell: str) -> Any:
    if number := _NUMBER.fullmatch(cell):
        if not number.lastindex:
            return cell if cell == "-0" else int(cell)
        if repr(value := float(cell)) == cell:
            return value
        return Written(cell) if math.isfinite(value) else cell
    if _COLLECTION.match(cell):
        with suppress(Unusable):
            if isinstance(held := opened(cell, True), dict | list):
                return held
    return _BOOLEANS.get(cell.lower(), cell)
