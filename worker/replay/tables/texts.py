# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""A column of ASCII cells in one run of bytes, so that no cell need become a Python string."""

from collections.abc import Iterator
from typing import Any, Final

import cython
import msgspec
import numpy as np
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.unicode import PyUnicode_DecodeASCII
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.replay.tables.texts import BoundPtr

_FLOATS: Final = msgspec.json.Decoder(list[float])


class Texts:
    """At least one cell. `bounds` has, in 64 bits, the start of each in `joined`, and the end."""

    def __init__(self, joined: bytes, bounds: bytes) -> None:
        self.joined, self._bounds = joined, bounds
        self._starts = cython.cast(BoundPtr, PyBytes_AS_STRING(bounds))
        self._count = len(bounds) // 8 - 1
        self._strings: list[str] | None = None
        self.shortest = len(joined)
        index: cython.Py_ssize_t
        for index in range(self._count):
            self.shortest = min(self.shortest, self._starts[index + 1] - self._starts[index])
        is_sound = self._count > 0 and self.shortest >= 0 and self._starts[0] == 0
        if not (is_sound and self._starts[self._count] == len(joined)):
            raise ValueError("a column's cells lie outside it")

    def __reduce__(self) -> Any:
        return Texts, (self.joined, self._bounds)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        places = range(self._count)[index]
        if isinstance(places, range):
            return [self.encoded(at).decode() for at in places]
        return self.encoded(places).decode()

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings())

    def encoded(self, index: cython.Py_ssize_t) -> bytes:
        start: BytePtr = PyBytes_AS_STRING(self.joined) + self._starts[index]
        cell: bytes = PyBytes_FromStringAndSize(
            start, self._starts[index + 1] - self._starts[index]
        )
        return cell

    def strings(self) -> list[str]:
        index: cython.Py_ssize_t
        if self._strings is None:
            strings: list[str] = []
            for index in range(self._count):
                start: BytePtr = PyBytes_AS_STRING(self.joined) + self._starts[index]
                size: cython.Py_ssize_t = self._starts[index + 1] - self._starts[index]
                strings.append(PyUnicode_DecodeASCII(start, size, cython.NULL))
            self._strings = strings
        return self._strings

    def floats(self) -> list[float] | None:
        """None unless each cell is a number as JSON spells them."""
        if b"," in self.joined:
            return None
        listed: bytes = PyBytes_FromStringAndSize(cython.NULL, len(self.joined) + self._count + 1)
        out: BytePtr = PyBytes_AS_STRING(listed)
        index: cython.Py_ssize_t
        for index in range(self._count):
            start: cython.Py_ssize_t = self._starts[index]
            out[start + index] = ord(",") if index else ord("[")
            size: cython.Py_ssize_t = self._starts[index + 1] - start
            memcpy(out + start + index + 1, PyBytes_AS_STRING(self.joined) + start, size)
        out[len(listed) - 1] = ord("]")
        try:
            return _FLOATS.decode(listed) or None
        except msgspec.DecodeError:
            return None


def texts_in(array: Any) -> Texts | None:
    """An Arrow array's values, if each is ASCII text."""
    width = {"string": np.int32, "large_string": np.int64}.get(str(array.type))
    if width is None or array.null_count or not len(array):
        return None
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, width, array.offset + len(array) + 1)[array.offset :]
    joined = bytes(memoryview(data or b"")[bounds[0] : bounds[len(array)]])
    from_zero = (bounds - bounds[0]).astype(np.int64)
    return Texts(joined, from_zero.tobytes()) if joined.isascii() else None
