"""Rows that are kept as columns, so that a reader of whole columns need not build them."""

import operator
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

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
        if isinstance(row, dict):
            row[name] = value
