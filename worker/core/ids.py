# cython: auto_pickle=False, cdivision=True, boundscheck=False, wraparound=False
"""Event IDs as the join compares them: byte for byte, except for how a UUID is spelt.

0f8fad5b-d9cb-469f-a165-70867728950e              the usual spelling
0f8fad5bd9cb469fa16570867728950e                  these three are the same ID,
{0f8fad5b-d9cb-469f-a165-70867728950e}            and so is each in capitals
urn:uuid:0f8fad5b-d9cb-469f-a165-70867728950e
"""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.worker.core.buffer import BytePtr, ConstBytePtr
from xxhash import xxh3_128_digest

_ROW_MARK: bytes = cython.declare(bytes, b"\xffrow")  # which is in no text
_URN: bytes = cython.declare(bytes, b"urn:uuid:")


def item_id(event_id: bytes, row: cython.Py_ssize_t) -> bytes:
    """That of a row of the batch with this ID, the same in every release."""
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
    """For `join/spellings.py`. It has a seed of its own, so it is no ID's `digest`."""
    digested: bytes = xxh3_128_digest(uuid.lower(), 1)
    return digested


def digest_as_spelt(event_id: bytes) -> bytes:
    """What format 2 had for `digest`: it told a UUID's spellings apart, but for their case."""
    digested: bytes = xxh3_128_digest(lowered(event_id))
    return digested


def folded(event_id: bytes) -> bytes:
    """A UUID in the usual spelling, with any row that it has. Any other ID as it is."""
    text: ConstBytePtr = PyBytes_AS_STRING(event_id)
    if len(event_id) < 32 or (text[8] == ord("-") and not _has_capitals(event_id)):
        return event_id
    size: cython.Py_ssize_t = _uuid_size(event_id)
    if not size:
        return event_id
    usual: bytes = PyBytes_FromStringAndSize(cython.NULL, 36 + len(event_id) - size)
    out: BytePtr = PyBytes_AS_STRING(usual)
    memcpy(out + 36, text + size, len(event_id) - size)
    text += 1 if size == 38 else 9 if size == 45 else 0
    index: cython.Py_ssize_t
    for index in range(36):
        if size == 32 and index in (8, 13, 18, 23):
            out[index] = ord("-")
        else:
            out[index] = text[0] | 0x20  # which leaves digits and hyphens as they are
            text += 1
    return usual


def lowered(event_id: bytes) -> bytes:
    """A UUID in lower case, and otherwise as it is spelt. Any other ID as it is."""
    return event_id.lower() if _has_capitals(event_id) and is_uuid(event_id) else event_id


def spellings(event_id: bytes) -> list[bytes]:
    """A UUID's four spellings in lower case, the usual one first. None for any other ID."""
    if not is_uuid(event_id):
        return []
    usual: bytes = folded(event_id)
    row_size: cython.Py_ssize_t = len(usual) - 36
    bare: bytes = PyBytes_FromStringAndSize(cython.NULL, 32 + row_size)
    braced: bytes = PyBytes_FromStringAndSize(cython.NULL, 38 + row_size)
    text: ConstBytePtr = PyBytes_AS_STRING(usual)
    out: BytePtr = PyBytes_AS_STRING(bare)
    memcpy(out, text, 8)
    memcpy(out + 8, text + 9, 4)
    memcpy(out + 12, text + 14, 4)
    memcpy(out + 16, text + 19, 4)
    memcpy(out + 20, text + 24, 12 + row_size)
    out = PyBytes_AS_STRING(braced)
    out[0], out[37] = ord("{"), ord("}")
    memcpy(out + 1, text, 36)
    memcpy(out + 38, text + 36, row_size)
    return [usual, bare, braced, _URN + usual]


def is_uuid(event_id: bytes) -> cython.bint:
    """Whether it is one in any spelling, or a row of a batch whose ID is."""
    return _uuid_size(event_id) > 0


@cython.cfunc
@cython.exceptval(check=False)
def _uuid_size(event_id: bytes) -> cython.Py_ssize_t:
    """The bytes that its UUID takes, or 0 if it has none."""
    text: ConstBytePtr = PyBytes_AS_STRING(event_id)
    if _ends_at(event_id, 36) and _is_hyphenated(text):
        return 36
    if _ends_at(event_id, 32) and _hex_digits(text, 32) == 32:
        return 32
    if _ends_at(event_id, 38) and text[0] == ord("{") and text[37] == ord("}"):
        return 38 * _is_hyphenated(text + 1)
    if _ends_at(event_id, 45) and _is_hyphenated(text + 9) and event_id[:9].lower() == _URN:
        return 45
    return 0


@cython.cfunc
@cython.exceptval(check=False)
def _ends_at(event_id: bytes, size: cython.Py_ssize_t) -> cython.bint:
    """Whether nothing comes after this many bytes, or only a row."""
    if len(event_id) <= size + len(_ROW_MARK):
        return len(event_id) == size
    rest: ConstBytePtr = PyBytes_AS_STRING(event_id) + size
    is_row: cython.bint = not memcmp(rest, PyBytes_AS_STRING(_ROW_MARK), 4)
    return is_row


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
