# cython: cdivision=True
"""A window's groups as bytes: about 4 a group, or 19 with weights. All is little-endian.

The first byte is the width of each group's weights. Then for each group come
- a tag: whether it is a point (1 bit), the step's length in bytes less one (3 bits), and how many
  hexadecimal zeros end the key (4 bits);
- the step from the last key, without those zeros;
- its two counts, each in half of the width, or four 32-bit floats that are shares of the whole.
"""

import cython
from cython.cimports.auc_engine.bits import (
    LAST_KEY,
    bits_of_float,
    float_of_bits,
    leading_zeros,
    load_word,
    store_word,
    trailing_zeros,
)
from cython.cimports.auc_engine.memory import BytePtr
from cython.cimports.auc_engine.pooling.codec import PADDING, SHARES
from cython.cimports.auc_engine.tree.groups import GroupPtr, Groups
from cython.cimports.auc_engine.tree.node import WeightPtr
from cython.cimports.libc.math import fabs
from cython.cimports.libc.stdint import int64_t, uint64_t


def encode(groups: Groups, whole: WeightPtr, weighted: cython.bint) -> bytes:
    """The first group, which is empty, is left out."""
    width: cython.int = SHARES if weighted else _count_width(groups)
    block = bytearray(1 + groups.size * (9 + width) + PADDING)
    start: BytePtr = block
    start[0] = width
    cursor: BytePtr = start + 1
    at: cython.Py_ssize_t
    for at in range(1, groups.size):
        group: GroupPtr = groups.items + at
        zeros: cython.int = trailing_zeros(group.key) // 4
        step: uint64_t = (group.key >> 4 * zeros) - (group[-1].key >> 4 * zeros)
        extra: cython.int = (63 - leading_zeros(step)) // 8
        cursor[0] = group.point << 7 | extra << 4 | zeros
        store_word(cursor + 1, step)
        cursor += 2 + extra
        if weighted:
            store_word(cursor, _shares(group.weight.total, whole.total))
            store_word(cursor + 8, _shares(group.weight.squares, whole.squares))
        else:
            negatives: uint64_t = cython.cast(int64_t, group.weight.total[0])
            positives: uint64_t = cython.cast(int64_t, group.weight.total[1])
            store_word(cursor, negatives | positives << 4 * width)
        cursor += width
    body: bytes = start[: cursor - start + PADDING]
    return body


def decode(body: bytes, whole: WeightPtr, groups: Groups) -> cython.int:
    """Append the groups. Raises ValueError unless they rise, end on a point and weigh `whole`."""
    cursor: BytePtr = body
    if len(body) <= PADDING or not (1 <= cursor[0] <= 8 or cursor[0] == SHARES):
        raise ValueError("the summary's groups are malformed")
    width: cython.int = cursor[0]
    end: BytePtr = cursor + len(body) - PADDING
    cursor += 1
    groups.reserve(len(body) // (2 + width))
    group: GroupPtr = groups.items + groups.size
    mask: uint64_t = LAST_KEY >> (64 - 4 * width)
    key: uint64_t = 0
    sound: cython.bint = True
    negatives: cython.double = 0
    positives: cython.double = 0
    while cursor < end:
        tag: cython.int = cursor[0]
        extra: cython.int = tag >> 4 & 7
        shift: cython.int = 4 * (tag & 15)
        if end - cursor < 2 + extra + width:
            break
        step: uint64_t = load_word(cursor + 1) & LAST_KEY >> (56 - 8 * extra)
        group.key, group.point = ((key >> shift) + step) << shift, tag >> 7
        sound &= group.key > key
        key = group.key
        cursor += 2 + extra
        if width == SHARES:
            sound &= _scale(load_word(cursor), whole.total, group.weight.total)
            sound &= _scale(load_word(cursor + 8), whole.squares, group.weight.squares)
        else:
            counts: uint64_t = load_word(cursor)
            group.weight.total[0] = group.weight.squares[0] = cython.cast(int64_t, counts & mask)
            counts = counts >> 4 * width & mask
            group.weight.total[1] = group.weight.squares[1] = cython.cast(int64_t, counts)
        negatives += group.weight.total[0]
        positives += group.weight.total[1]
        cursor += width
        group += 1
    sound &= fabs(negatives - whole.total[0]) <= 1e-6 * whole.total[0]
    sound &= fabs(positives - whole.total[1]) <= 1e-6 * whole.total[1]
    if not (sound and cursor == end and 0 < key < LAST_KEY and group[-1].point):
        raise ValueError("the summary's groups are malformed")
    groups.size = group - groups.items
    return 0


@cython.cfunc
def _count_width(groups: Groups) -> cython.int:
    bits: uint64_t = 1
    at: cython.Py_ssize_t
    for at in range(groups.size):
        bits |= cython.cast(int64_t, groups.items[at].weight.total[0])
        bits |= cython.cast(int64_t, groups.items[at].weight.total[1])
    width: cython.int = (67 - leading_zeros(bits)) // 4
    return width


@cython.cfunc
@cython.exceptval(check=False)
def _shares(part: cython.p_double, whole: cython.p_double) -> uint64_t:
    negative: cython.double = part[0] / whole[0] if whole[0] else 0
    positive: cython.double = part[1] / whole[1] if whole[1] else 0
    return bits_of_float(negative) | bits_of_float(positive) << 32


@cython.cfunc
@cython.exceptval(check=False)
def _scale(shares: uint64_t, whole: cython.p_double, part: cython.p_double) -> cython.bint:
    """False if they are not shares. In stored bytes, rounding may have left one just under 0."""
    negative: cython.double = float_of_bits(shares)
    positive: cython.double = float_of_bits(shares >> 32)
    part[0], part[1] = max(negative, 0) * whole[0], max(positive, 0) * whole[1]
    return -1e-9 <= negative <= 1 and -1e-9 <= positive <= 1
