# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""A shortcut for CSV: pick columns out of plain lines, and build no other cells."""

from collections.abc import Iterable
from typing import Any

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.string import memchr, memcpy
from cython.cimports.worker.core.buffer import BytePtr, ByteVector

from worker.replay.tables.delimited.header import Header
from worker.replay.tables.texts import Texts


def plain_columns(text: str, header: Header, indexes: Iterable[int]) -> dict[int, Texts] | None:
    """None unless it is ASCII with no quote, and each line is a row of the header's width."""
    is_ascii = text.isascii() and header.separator.isascii()
    if header.quote in text or header.separator == " " or not is_ascii:
        return None
    text = text.replace("\r\n", "\n") if "\r" in text else text
    if "\r" in text or not text.endswith("\n"):
        return None
    data: bytes = text.encode()
    ends: ByteVector | None = _cell_ends(data, ord(header.separator), len(header.cells))
    if ends is None:
        return None
    return {index: _column(data, ends, index, len(header.cells)) for index in indexes}


@cython.cfunc
def _cell_ends(data: bytes, separator: cython.int, width: cython.Py_ssize_t) -> ByteVector | None:
    """Where each cell ends, after a -1. The last line must have its end."""
    first: BytePtr = PyBytes_AS_STRING(data)
    stop: BytePtr = first + len(data)
    at: BytePtr = first
    ends: ByteVector = ByteVector()
    ends.append(-1)
    column: cython.Py_ssize_t
    while at < stop:
        line_end = cython.cast(BytePtr, memchr(at, ord("\n"), stop - at))
        row = cython.cast(cython.p_longlong, ends.extend(8 * width))
        for column in range(width):
            end = cython.cast(BytePtr, memchr(at, separator, line_end - at))
            if (end == cython.NULL) != (column == width - 1):
                return None
            end = end if end else line_end
            row[column], at = end - first, end + 1
    return ends


@cython.cfunc
def _column(
    data: bytes, all_ends: ByteVector, index: cython.Py_ssize_t, width: cython.Py_ssize_t
) -> Any:
    ends = cython.cast(cython.p_longlong, all_ends.data)
    rows: cython.Py_ssize_t = (all_ends.size // 8 - 1) // width
    joined: ByteVector = ByteVector()
    bounds: ByteVector = ByteVector()
    starts = cython.cast(cython.p_longlong, bounds.extend(8 * (rows + 1)))
    starts[0] = 0
    row: cython.Py_ssize_t
    for row in range(rows):
        size: cython.longlong = ends[row * width + index + 1] - ends[row * width + index] - 1
        starts[row + 1] = starts[row] + size
    out: BytePtr = joined.extend(starts[rows])
    for row in range(rows):
        cell: BytePtr = PyBytes_AS_STRING(data) + (ends[row * width + index] + 1)
        memcpy(out + starts[row], cell, starts[row + 1] - starts[row])
    return Texts(joined.drain(), bounds.drain())
