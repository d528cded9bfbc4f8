"""Rows that are kept as columns, so that a reader of whole columns need not build them."""

import operator
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

Row = dict[str, Any]


class ByColumn(Sequence[Row]):
    """Rows, as equally long columns. Add a column with `set_column`, not to a row."""

    def __init__(self, columns: dict[str, Sequence[Any]], length: int) -> None:
        self.columns = columns
        self.rows: list[Row] | None = None  # once they are built
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            columns = {name: values[index] for name, values in self.columns.items()}
            return list(ByColumn(columns, len(range(self._length)[index])))
        return {name: values[index] for name, values in self.columns.items()}

    def __iter__(self) -> Iterator[Row]:
        if self.rows is None:
            self.rows = [{} for _ in range(self._length)]
            for name, values in self.columns.items():  # a loop would take twice as long
                deque(map(operator.setitem, self.rows, repeat(name), values), 0)
        return iter(self.rows)


def set_column(rows: Sequence[object], name: str, values: Iterable[Any]) -> None:
    """There is a value for each row, even for one that is no dict and does not get it."""
    if isinstance(rows, ByColumn):
        rows.columns[name], rows.rows = list(values), None
        return
    for row, value in zip(rows, values, strict=True):
        if type(row) is dict:
            row[name] = value


class Texts(Sequence[str]):
    """A column of ASCII text that stays in its Arrow array, and can be had as bytes."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._strings: list[str] | None = None
        _, offsets, data = array.buffers()
        ends = np.frombuffer(offsets, np.int32 if array.type == "string" else np.int64)
        ends = ends[array.offset : array.offset + len(array) + 1]
        self.joined = bytes(memoryview(data or b"")[ends[0] : ends[-1]])
        self.shortest = int(np.diff(ends).min())

    @classmethod
    def of(cls, array: Any) -> "Texts | None":
        """None unless each of its values is such text."""
        if array.type not in ("string", "large_string") or array.null_count or not len(array):
            return None
        texts = cls(array)
        return texts if texts.joined.isascii() else None

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        return self.strings()[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings())

    def has_any(self, characters: str) -> bool:
        return any(code in self.joined for code in characters.encode())

    def strings(self) -> list[str]:
        if self._strings is None:
            self._strings = self._array.to_pylist()
        return self._strings

    def encoded(self) -> list[bytes]:
        kind = "binary" if self._array.type == "string" else "large_binary"
        encoded: list[bytes] = self._array.view(kind).to_pylist()
        return encoded
