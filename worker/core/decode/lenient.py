# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""Check a JSON text of any size and depth in one pass, building nothing.

`syntax` gives up on what is unusual. This takes all that `payload.parse_json` does, such as NaN
and long numbers, and says where a text goes wrong. The text must end with a zero byte.
"""

import cython
from cython.cimports.libc.stdint import uint8_t
from cython.cimports.libc.string import strncmp
from cython.cimports.worker.core.decode.lenient import MAX_DEPTH
from cython.cimports.worker.core.decode.syntax import (
    after_number,
    after_space,
    after_string,
    after_word,
)


def first_fault(text: cython.p_const_uchar, size: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """Where the first wrong token starts, or -1. Raises RecursionError past `MAX_DEPTH`."""
    closers = cython.declare(uint8_t[MAX_DEPTH])
    depth: cython.int = 0
    at: cython.Py_ssize_t = after_space(text, 0)
    end: cython.Py_ssize_t
    while True:
        if depth and closers[depth - 1] == ord("}"):
            end = after_string(text, at) if text[at] == ord('"') else -1
            if end < 0:
                return at
            at = after_space(text, end)
            if text[at] != ord(":"):
                return at
            at = after_space(text, at + 1)
        if text[at] in b"{[":
            if depth == MAX_DEPTH:
                raise RecursionError
            closers[depth] = ord("}") if text[at] == ord("{") else ord("]")
            depth += 1
            at = after_space(text, at + 1)
            if text[at] != closers[depth - 1]:
                continue
        else:
            end = _after_plain(text, at)
            if end < 0:
                return at
            at = after_space(text, end)
        while depth and text[at] == closers[depth - 1]:
            depth -= 1
            at = after_space(text, at + 1)
        if not depth:
            return -1 if at == size else at
        if text[at] != ord(","):
            return at
        at = after_space(text, at + 1)


def after_checked(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """The position after the value at `at`, in a text that has no fault."""
    if text[at] not in b"{[":
        return _after_plain(text, at)
    depth: cython.int = 1
    at += 1
    while depth:
        if text[at] == ord('"'):
            at = after_string(text, at)
        else:
            depth += (text[at] in b"{[") - (text[at] in b"}]")
            at += 1
    return at


@cython.cfunc
@cython.exceptval(check=False)
def _after_plain(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    word = cython.cast(cython.p_const_char, cython.address(text[at]))
    end: cython.Py_ssize_t
    if text[at] == ord('"'):
        end = after_string(text, at)
    elif text[at] in b"tfn":
        end = after_word(text, at)
    else:
        end = after_number(text, at)
    if end >= 0:
        return end
    if strncmp(word, b"NaN", 3) == 0:
        return at + 3
    if strncmp(word, b"Infinity", 8) == 0:
        return at + 8
    return at + 9 if strncmp(word, b"-Infinity", 9) == 0 else -1
