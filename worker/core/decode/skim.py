# cython: auto_pickle=False, boundscheck=False, wraparound=False, cdivision=True
"""Take a few top-level fields from a JSON object, without building the rest of it.

This is only a shortcut, as building objects is most of what parsing costs. It checks the whole
text, and either finds what `payload.parse_payload` would, or gives up and leaves the value to it.
"""

from typing import Any

import cython
import orjson
from cython.cimports.cpython.bytes import PyBytes_FromStringAndSize
from cython.cimports.cpython.unicode import PyUnicode_DecodeUTF8
from cython.cimports.libc.string import memcmp
from cython.cimports.worker.core.decode.outline import stand_in_for
from cython.cimports.worker.core.decode.syntax import after_letters, after_space, after_value

_LOADS: Any = cython.declare(object, orjson.loads)


@cython.cclass
class Skimmer:
    def __init__(self) -> None:
        self.names: list[bytes] = []
        self.found: list[Any] = []
        self.id_slot = -1

    def add(self, name: str, is_id: cython.bint) -> cython.Py_ssize_t:
        """Returns the field's slot in `found`. An ID's text may be left as bytes."""
        self.id_slot = len(self.names) if is_id else self.id_slot
        self.names.append(name.encode(errors="surrogatepass"))
        self.found.append(None)
        return len(self.names) - 1

    def skim(self, data: bytes) -> cython.bint:
        """Whether `found` now holds the fields of this value."""
        text = cython.cast(cython.p_const_uchar, data)
        size: cython.Py_ssize_t = len(data)
        framed: cython.bint = size > 6 and text[0] == 0 and text[4] != 0 and text[6] == ord('"')
        at: cython.Py_ssize_t = 5 if framed else 0  # after a Schema Registry's prefix
        if text[at] != ord("{"):
            return False
        index: cython.Py_ssize_t
        for index in range(len(self.found)):
            self.found[index] = None
        bits: cython.uchar = 0
        for index in range(at, size):
            bits |= text[index]
        try:
            if bits >= 0x80:
                data[at:].decode("utf-8")
            at = self._after_member(text, at + 1)
            while at >= 0 and text[at] == ord(","):
                at = self._after_member(text, at + 1)
        except ValueError:
            return False
        return at >= 0 and text[at] == ord("}") and after_space(text, at + 1) == size

    def _after_member(self, text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
        start: cython.Py_ssize_t = after_space(text, at) + 1
        if text[start - 1] != ord('"'):
            return -1
        end: cython.Py_ssize_t = after_letters(text, start)
        if text[end] != ord('"'):
            return -1
        at = after_space(text, end + 1)
        if text[at] != ord(":"):
            return -1
        at = after_space(text, at + 1)
        after: cython.Py_ssize_t = after_value(text, at, 0)
        if after < 0:
            return -1
        seen = cython.address(text[start])
        value = cython.cast(cython.p_const_uchar, cython.address(text[at]))
        slot: cython.Py_ssize_t
        for slot in range(len(self.names)):
            name: bytes = self.names[slot]
            if len(name) == end - start and not memcmp(
                seen, cython.cast(cython.p_char, name), len(name)
            ):
                self.found[slot] = _build(value, after - at, slot == self.id_slot)
        following: cython.Py_ssize_t = after_space(text, after)
        return following


@cython.cfunc
def _build(text: cython.p_const_uchar, size: cython.Py_ssize_t, as_bytes: cython.bint) -> Any:
    chars = cython.cast(cython.p_const_char, text)
    if text[0] == ord('"'):
        if after_letters(text, 1) == size - 1:
            if as_bytes:
                return PyBytes_FromStringAndSize(cython.address(chars[1]), size - 2)
            return PyUnicode_DecodeUTF8(cython.address(chars[1]), size - 2, cython.NULL)
    elif text[0] in b"tf":
        return text[0] == ord("t")
    elif text[0] in b"{[":
        return stand_in_for(text, size)
    elif size <= 18:
        number = _short_number(text, size)
        if number is not None:
            return number
    return _LOADS(PyBytes_FromStringAndSize(chars, size))


@cython.cfunc
def _short_number(text: cython.p_const_uchar, size: cython.Py_ssize_t) -> Any:
    """Digits and perhaps a point, or else None. The quotient of two exact floats rounds right."""
    digits: cython.longlong = 0
    scale: cython.longlong = 0
    index: cython.Py_ssize_t
    for index in range(size):
        if ord("0") <= text[index] <= ord("9"):
            digits = digits * 10 + (text[index] - ord("0"))
            scale *= 10
        elif text[index] == ord("."):
            scale = 1
        else:
            return None
    if scale == 0:
        return digits
    if digits >> 53:
        return None
    return cython.cast(cython.double, digits) / cython.cast(cython.double, scale)
