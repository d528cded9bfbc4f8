# cython: auto_pickle=False
"""Step over JSON text, checking its grammar and building nothing.

Each step takes a position and returns the one after its part, or -1 if the text is wrong or
merely unusual. None needs the text's length: no step passes a zero byte, and `bytes` end with one.
"""

import cython
from cython.cimports.libc.string import strncmp

_MAX_DEPTH = cython.declare(cython.int, 32)
_MAX_NUMBER_LENGTH = cython.declare(cython.int, 40)


def after_space(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    while text[at] in b" \n\r\t":
        at += 1
    return at


def after_letters(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """The characters of a string that stand for themselves."""
    while text[at] >= ord(" ") and text[at] != ord('"') and text[at] != ord("\\"):
        at += 1
    return at


def after_value(
    text: cython.p_const_uchar, at: cython.Py_ssize_t, depth: cython.int
) -> cython.Py_ssize_t:
    if text[at] == ord('"'):
        return after_string(text, at)
    if text[at] in b"{[":
        return _after_collection(text, at, depth + 1) if depth < _MAX_DEPTH else -1
    if text[at] in b"tfn":
        return after_word(text, at)
    end: cython.Py_ssize_t = after_number(text, at)
    return end if end - at <= _MAX_NUMBER_LENGTH else -1


@cython.cfunc
@cython.exceptval(check=False)
def _after_collection(
    text: cython.p_const_uchar, at: cython.Py_ssize_t, depth: cython.int
) -> cython.Py_ssize_t:
    closing: cython.uchar = ord("}") if text[at] == ord("{") else ord("]")
    at = after_space(text, at + 1)
    if text[at] == closing:
        return at + 1
    while True:
        if closing == ord("}"):
            at = after_string(text, at) if text[at] == ord('"') else -1
            if at < 0 or text[after_space(text, at)] != ord(":"):
                return -1
            at = after_space(text, after_space(text, at) + 1)
        at = after_value(text, at, depth)
        if at < 0:
            return -1
        at = after_space(text, at)
        if text[at] != ord(","):
            return at + 1 if text[at] == closing else -1
        at = after_space(text, at + 1)


def after_string(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    at = after_letters(text, at + 1)
    while text[at] == ord("\\"):
        if text[at + 1] == ord("u"):
            for _ in range(4):
                at += 1
                if text[at + 1] not in b"0123456789abcdefABCDEF":
                    return -1
        elif text[at + 1] not in b'"\\/bfnrt':
            return -1
        at = after_letters(text, at + 2)
    return at + 1 if text[at] == ord('"') else -1


def after_number(text: cython.p_const_uchar, start: cython.Py_ssize_t) -> cython.Py_ssize_t:
    at: cython.Py_ssize_t = start + (text[start] == ord("-"))
    at = at + 1 if text[at] == ord("0") else _after_digits(text, at)
    if at >= 0 and text[at] == ord("."):
        at = _after_digits(text, at + 1)
    if at >= 0 and text[at] in b"eE":
        at = _after_digits(text, at + (2 if text[at + 1] in b"+-" else 1))
    return at


@cython.cfunc
@cython.exceptval(check=False)
def _after_digits(text: cython.p_const_uchar, start: cython.Py_ssize_t) -> cython.Py_ssize_t:
    at: cython.Py_ssize_t = start
    while ord("0") <= text[at] <= ord("9"):
        at += 1
    return at if at > start else -1


def after_word(text: cython.p_const_uchar, at: cython.Py_ssize_t) -> cython.Py_ssize_t:
    word = cython.cast(cython.p_const_char, cython.address(text[at]))
    if strncmp(word, b"true", 4) == 0 or strncmp(word, b"null", 4) == 0:
        return at + 4
    return at + 5 if strncmp(word, b"false", 5) == 0 else -1
