"""A shortcut for large CSV files: Arrow, if it is installed, picks columns out of plain lines.

It gives the cells that the `csv` module would, and builds no others.
"""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from worker.replay.tables.by_column import Texts
from worker.replay.tables.delimited.header import Header


def plain_columns(
    text: str, header: Header, indexes: Collection[int], numeric: Collection[int]
) -> dict[int, Texts | list[float]] | None:
    """None unless no line has a quote, and each is empty or a row of the header's width.

    The `numeric` columns come as numbers, if all their cells are finite ones.
    """
    arrow = _arrow()
    if arrow is None or header.quote in text or header.separator == " " or not text.isascii():
        return None
    kinds = {str(it): arrow.float64() if it in numeric else arrow.string() for it in indexes}
    names = list(map(str, range(len(header.cells))))
    try:
        table = arrow.csv.read_csv(
            arrow.py_buffer(text.encode()),
            arrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=len(text) + 1),
            arrow.csv.ParseOptions(
                delimiter=header.separator, quote_char=False, ignore_empty_lines=False
            ),
            arrow.csv.ConvertOptions(
                column_types=kinds, include_columns=list(kinds), null_values=[]
            ),
        )
        arrays = {it: table[str(it)].chunks for it in indexes}
        if all(len(it) == 1 for it in arrays.values()) and all(
            _are_finite(arrays[it][0]) for it in numeric
        ):
            return {
                at: it.to_pylist() if at in numeric else Texts(it) for at, [it] in arrays.items()
            }
    except arrow.ArrowException:
        pass
    return plain_columns(text, header, indexes, ()) if numeric else None


def _are_finite(numbers: Any) -> bool:
    return bool(np.isfinite(np.frombuffer(numbers.buffers()[1], count=len(numbers))).all())


@cache
def _arrow() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow
