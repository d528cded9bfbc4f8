# cython: auto_pickle=False, cdivision=True, boundscheck=False, wraparound=False
"""Event IDs as the join compares them: byte for byte, except that a UUID's case means nothing."""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import BytePtr, ConstBytePtr
from xxhash import xxh3_128_digest

_ROW_MARK: bytes = cython.declare(bytes, b"\xffrow")  # which is in no text


def item_id(event_id: bytes, row: cython.Py_ssize_t) -> bytes:
    """That of a row of the batch with this `folded` ID, the same in every release."""
    if not row:
        return event_id
    digits: cython.Py_ssize_t = 0
    rest: cython.Py_ssize_t = row
    while rest:
        digits, rest = digits + 1, rest // 10
    start: cython.Py_ssize_t = len(event_id) + len(_ROW_MARK)
    joined: bytes = PyBytes_FromStringAndSize(cython.NULL, start + digits)
    out: BytePtr = PyBytes_AS_STRING(joined)
    memcpy(out, PyBytes_AS_STRING(event_id), len(event_id))
    memcpy(out + len(event_id), PyBytes_AS_STRING(_ROW_MARK), len(_ROW_MARK))
    while digits:
        out[start + digits - 1] = ord("0") + row % 10
        digits, row = digits - 1, row // 10
    return joined


def split_row(event_id: bytes) -> tuple[bytes, int]:
    """What `item_id` was given."""
    batch_id, mark, row = event_id.rpartition(_ROW_MARK)
    return (batch_id, int(row)) if mark and row.isdigit() else (event_id, 0)


def digest(event_id: bytes) -> bytes:
    """The 16 bytes that stand for an ID in stored state, the same in every release.

    Among 10^10 IDs, the chance that any two share them is under 10^-18.
    """
    digested: bytes = xxh3_128_digest(folded(event_id))
    return digested


def digest_in_capitals(uuid: bytes) -> bytes:
    """For `join/capitals.py`. It has a seed of its own, so it is no ID's `digest`."""
    digested: bytes = xxh3_128_digest(uuid.lower(), 1)
    return digested


def folded(event_id: bytes) -> bytes:
    """A UUID in lower case. Any other ID as it is."""
    if _has_capitals(event_id) and is_uuid(event_id):
        return event_id.lower()
    return event_id


def is_uuid(event_id: bytes) -> cython.bint:
    """32 hex digits, with a UUID's four hyphens or none: bare, in braces, or after `urn:uuid:`."""
    text: ConstBytePtr = PyBytes_AS_STRING(event_id)
    size: cython.Py_ssize_t = len(event_id)
    if size == 38 and text[0] == ord("{") and text[37] == ord("}"):
        return _is_hyphenated(text + 1)
    if size == 45 and event_id[:9].lower() == b"urn:uuid:":
        return _is_hyphenated(text + 9)
    if size == 36:
        return _is_hyphenated(text)
    return size == 32 and _hex_digits(text, 32) == 32


@cython.cfunc
@cython.exceptval(check=False)
def _is_hyphenated(text: ConstBytePtr) -> cython.bint:
    hyphens: cython.bint = text[8] == text[13] == text[18] == text[23] == ord("-")
    return hyphens and _hex_digits(text, 36) == 32


@cython.cfunc
@cython.exceptval(check=False)
def _hex_digits(text: ConstBytePtr, size: cython.Py_ssize_t) -> cython.int:
    count: cython.int = 0
    index: cython.Py_ssize_t
    for index in range(size):
        digit: cython.uchar = text[index] - ord("0")
        letter: cython.uchar = (text[index] | 0x20) - ord("a")
        count += (digit < 10) | (letter < 6)
    return count


@cython.cfunc
@cython.exceptval(check=False)
def _has_capitals(event_id: bytes) -> cython.bint:
    text: ConstBytePtr = PyBytes_AS_STRING(event_id)
    found: cython.uchar = 0
    index: cython.Py_ssize_t
    for index in range(len(event_id)):
        letter: cython.uchar = text[index] - ord("A")
        found |= letter < 26
    return found != 0
