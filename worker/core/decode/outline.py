# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""Follow paths into a large JSON text, building only the plain values at their ends.

Built whole, JSON can take 50 times its size. An outline takes no memory beyond its text, and a
step costs one pass over the object or list that it is taken in.
"""

import json
from collections.abc import Iterable
from typing import Any

import cython
import orjson
from cython.cimports.cpython.bytes import PyBytes_FromStringAndSize
from cython.cimports.libc.string import memcmp
from cython.cimports.worker.core.decode.lenient import after_checked, first_fault
from cython.cimports.worker.core.decode.syntax import after_letters, after_space

from worker.config.paths import Where
from worker.config.spelling import spelling_of

_MAX_SHOWN_BYTES = cython.declare(cython.Py_ssize_t, 1024)


def outline_of(data: bytes) -> Any:
    """An `Outline`, or a plain value. Raises what `json.loads` would, for the same texts."""
    encoding = json.detect_encoding(data)
    if encoding != "utf-8":
        data = data.decode(encoding, "surrogatepass").encode(errors="surrogatepass")
    elif not data.isascii():
        data.decode(errors="surrogatepass")
    text = cython.cast(cython.p_const_uchar, data)
    fault: cython.Py_ssize_t = first_fault(text, len(data))
    if fault >= 0:
        characters = len(data[:fault].decode(errors="surrogatepass"))
        raise json.JSONDecodeError("broken or cut short", "", characters)
    whole: Outline = Outline(data, 0, len(data))
    return whole._node(after_space(text, 0))


@cython.cclass
class Outline:
    """An object or a list, from `start` to `end` in a text that has been checked."""

    def __init__(self, data: bytes, start: int, end: int) -> None:
        self.data, self.start, self.end = data, start, end
        self.found: dict[Any, Any] = {}

    def step(self, step: Any) -> Any:
        """What is there: a plain value, another outline, or None."""
        if step not in self.found:
            node = None
            if self.data[self.start] == ord("{"):
                if isinstance(step, str):
                    node = self._node(self._find(self.start, step.encode(errors="surrogatepass")))
            elif isinstance(step, Where):
                node = self._first_where(step)
            elif isinstance(step, int):
                node = self._item(step)
            self.found[step] = node
        return self.found[step]

    def members(self, names: Iterable[str]) -> dict[str, Any] | None:
        """Those of an object that have these names. None for a list."""
        if self.data[self.start] != ord("{"):
            return None
        found = {}
        for name in names:
            at: cython.Py_ssize_t = self._find(self.start, name.encode())
            if at >= 0:
                found[name] = self._node(at)
        return found

    def stand_in(self) -> Any:
        text = cython.cast(cython.p_const_uchar, self.data)
        first = cython.cast(cython.p_const_uchar, cython.address(text[self.start]))
        return stand_in_for(first, self.end - self.start)

    def _find(self, start: cython.Py_ssize_t, name: bytes) -> cython.Py_ssize_t:
        """Where the object at `start` has its last value of that name, or -1."""
        text = cython.cast(cython.p_const_uchar, self.data)
        found: cython.Py_ssize_t = -1
        at: cython.Py_ssize_t = after_space(text, start + 1)
        while text[at] != ord("}"):
            end: cython.Py_ssize_t = after_checked(text, at)
            value: cython.Py_ssize_t = after_space(text, after_space(text, end) + 1)
            if after_letters(text, at + 1) != end - 1:  # it has escapes
                if _built(self.data[at:end]).encode(errors="surrogatepass") == name:
                    found = value
            elif end - at - 2 == len(name) and not memcmp(
                cython.address(text[at + 1]), cython.cast(cython.p_char, name), len(name)
            ):
                found = value
            at = _next(text, value)
        return found

    def _item(self, index: cython.Py_ssize_t) -> Any:
        text = cython.cast(cython.p_const_uchar, self.data)
        first: cython.Py_ssize_t = after_space(text, self.start + 1)
        at: cython.Py_ssize_t = first
        if index < 0:
            while text[at] != ord("]"):
                at, index = _next(text, at), index + 1
            at = first
        while index > 0 and text[at] != ord("]"):
            at, index = _next(text, at), index - 1
        return None if index or text[at] == ord("]") else self._node(at)

    def _first_where(self, where: Any) -> Any:
        text = cython.cast(cython.p_const_uchar, self.data)
        name: bytes = where.name.encode(errors="surrogatepass")
        wanted = spelling_of(where.value)
        at: cython.Py_ssize_t = after_space(text, self.start + 1)
        while text[at] != ord("]"):
            if text[at] == ord("{"):
                value = self._node(self._find(at, name))
                if value is not None and spelling_of(value) == wanted:
                    return self._node(at)
            at = _next(text, at)
        return None

    def _node(self, start: cython.Py_ssize_t) -> Any:
        if start < 0:
            return None
        text = cython.cast(cython.p_const_uchar, self.data)
        end: cython.Py_ssize_t = after_checked(text, start)
        if text[start] in b"{[":
            return Outline(self.data, start, end)
        return _built(self.data[start:end])


def stand_in_for(text: cython.p_const_uchar, size: cython.Py_ssize_t) -> Any:
    """An object or a list at a path's end. No field can be one, so a large one is left empty."""
    if size <= _MAX_SHOWN_BYTES:
        return _built(PyBytes_FromStringAndSize(cython.cast(cython.p_const_char, text), size))
    return {} if text[0] == ord("{") else []


@cython.cfunc
@cython.exceptval(check=False)
def _next(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """From a value to the next item or member, or else to the closing bracket."""
    at = after_space(text, after_checked(text, at))
    following: cython.Py_ssize_t = after_space(text, at + 1) if text[at] == ord(",") else at
    return following


@cython.cfunc
def _built(token: bytes) -> Any:
    """Whole numbers keep every digit, up to the thousands that Python converts."""
    try:
        if len(token) <= (_MAX_SHOWN_BYTES if token[0] in b'"{[' else 18):
            return orjson.loads(token)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(token)
    except ValueError:
        return float(token)
