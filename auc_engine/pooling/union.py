# cython: cdivision=True
"""The AUC of the union of several windows, from their groups, in O(groups * log windows).

Wins are certain against groups that have ended where one's own starts. The positives' certain wins
are the lower bound, and the negatives' give the upper one. The variance is DeLong's with each
group's pairs at its start, which moves no pair's place by more than a group from each window.
"""

from typing import NamedTuple

import cython
from cython.cimports.auc_engine.memory import allocated, release
from cython.cimports.auc_engine.pooling.codec import SHARES, decode
from cython.cimports.auc_engine.pooling.part import Part
from cython.cimports.auc_engine.pooling.union import Start, StartPtr
from cython.cimports.auc_engine.tree.groups import GroupPtr, Groups
from cython.cimports.auc_engine.tree.moments import delong_variance, fold
from cython.cimports.auc_engine.tree.node import ByClass, Moments, Weight, WeightPtr
from cython.cimports.libc.math import INFINITY, exp2
from cython.cimports.libc.string import memcpy, memset


class Estimate(NamedTuple):
    """NaN where undefined."""

    low: float
    auc: float
    high: float
    variance: float
    effective_negatives: float
    effective_positives: float


def estimate(parts: list[Part]) -> Estimate:
    part: Part
    parts = [part for part in parts if part.whole.total[0] or part.whole.total[1]]
    rounded: cython.bint = False
    for part in parts:
        rounded |= part.body[0] == SHARES
    whole = cython.declare(Weight)
    margin: cython.double
    if len(parts) == 1:
        part = parts[0]
        low, high, variance, whole, margin = part.auc, part.auc, part.variance, part.whole, 1e-12
    else:
        low, high, variance = _unite(parts, cython.address(whole))
        margin = 3e-7  # for weights that were stored in 32 bits
    margin *= rounded
    return Estimate(
        _clip(min(low, high) - margin),
        _clip((low + high) / 2),
        _clip(max(low, high) + margin),
        variance,
        whole.total[0] * whole.total[0] / whole.squares[0] if whole.squares[0] else 0.0,
        whole.total[1] * whole.total[1] / whole.squares[1] if whole.squares[1] else 0.0,
    )


@cython.cfunc
def _clip(auc: cython.double) -> cython.double:
    return 0 if auc < 0 else 1 if auc > 1 else auc


@cython.cfunc
def _unite(parts: list[Part], whole: WeightPtr) -> tuple[float, float, float]:
    groups: Groups = Groups()
    groups.append(0, True, 0, 0)  # so that every group has one before it
    ends = _decode_all(parts, groups, whole)
    size: cython.Py_ssize_t = groups.size
    block = allocated(size * (2 * cython.sizeof(Start) + cython.sizeof(Weight)))
    starts = cython.cast(StartPtr, block)
    try:
        ordered: StartPtr = _sort(groups, ends, starts, starts + size)
        return _sweep(ordered + 1, size - 1, cython.cast(WeightPtr, starts + 2 * size))
    finally:
        release(block)


@cython.cfunc
def _decode_all(parts: list[Part], groups: Groups, whole: WeightPtr) -> list[int]:
    """Decay the parts to one time, and return where each one's groups start and end."""
    part: Part
    latest: cython.double = max([part.time for part in parts if part.half_life], default=0)
    # A class's scale does not matter, so its youngest part is not decayed and cannot underflow.
    youngest = cython.declare(ByClass, [INFINITY, INFINITY])
    side: cython.int
    room: cython.Py_ssize_t = 0
    for part in parts:
        room += len(part.body) // (2 + part.body[0])
        for side in range(2):
            if part.whole.total[side]:
                youngest[side] = min(youngest[side], _age(part, latest))
    groups.reserve(room)
    memset(whole, 0, cython.sizeof(Weight))
    ends = [groups.size]
    for part in parts:
        decayed: Weight = part.whole
        for side in range(2):
            if _age(part, latest) > youngest[side]:
                # Older still would be no lighter that matters, but its squares would underflow.
                factor: cython.double = exp2(max(youngest[side] - _age(part, latest), -300.0))
                decayed.total[side] *= factor
                decayed.squares[side] *= factor * factor
            whole.total[side] += decayed.total[side]
            whole.squares[side] += decayed.squares[side]
        decode(part.body, cython.address(decayed), groups)
        ends.append(groups.size)
    return ends


@cython.cfunc
def _age(part: Part, now: cython.double) -> cython.double:
    age: cython.double = (now - part.time) / part.half_life if part.half_life else 0
    return min(age, 1e300)


@cython.cfunc
def _sort(groups: Groups, ends: list[int], starts: StartPtr, spare: StartPtr) -> StartPtr:
    """Merge the sorted runs between `ends`, two at a time. Returns the array that has them."""
    at: cython.Py_ssize_t
    for at in range(groups.size):
        starts[at].key, starts[at].group = groups.items[at].key, groups.items + at
    while len(ends) > 2:
        if len(ends) % 2 == 0:
            ends.append(groups.size)
        for at in range(0, len(ends) - 1, 2):
            first: cython.Py_ssize_t = ends[at]
            middle: cython.Py_ssize_t = ends[at + 1]
            end: cython.Py_ssize_t = ends[at + 2]
            _merge(starts + first, starts + middle, starts + end, spare + first)
        ends, starts, spare = ends[::2], spare, starts
    return starts


def _merge(left: StartPtr, middle: StartPtr, end: StartPtr, target: StartPtr) -> None:
    """From both ends at once, and with no branch on the keys, so that the processor keeps busy."""
    right: StartPtr = middle
    last: StartPtr = target + (end - left - 1)
    while middle - left > 1 and end - right > 1:
        take_right: cython.Py_ssize_t = right.key < left.key
        target[0] = left[(right - left) & -take_right]
        target, left, right = target + 1, left + (1 - take_right), right + take_right
        take_left: cython.Py_ssize_t = end[-1].key < middle[-1].key
        last[0] = end[((middle - end) & -take_left) - 1]
        last, middle, end = last - 1, middle - take_left, end - (1 - take_left)
    while left < middle and right < end:
        take_right = right.key < left.key
        target[0] = left[(right - left) & -take_right]
        target, left, right = target + 1, left + (1 - take_right), right + take_right
    memcpy(target, left, (middle - left) * cython.sizeof(Start))
    memcpy(target + (middle - left), right, (end - right) * cython.sizeof(Start))


@cython.cfunc
@cython.exceptval(check=False)
def _sweep(
    starts: StartPtr, size: cython.Py_ssize_t, weights: WeightPtr
) -> tuple[cython.double, cython.double, cython.double]:
    ended = cython.declare(ByClass, [0, 0])
    wins = cython.declare(ByClass, [0, 0])
    points = cython.declare(ByClass)
    here = cython.declare(Weight)
    side: cython.int
    keys: cython.Py_ssize_t = 0
    at: cython.Py_ssize_t = 0
    while at < size:
        memset(cython.address(here), 0, cython.sizeof(Weight))
        points[0] = points[1] = 0
        while True:
            group: GroupPtr = starts[at].group
            point: cython.double = group.point
            ends_last: cython.double = 1 - group[-1].point
            for side in range(2):
                here.total[side] += group.weight.total[side]
                here.squares[side] += group.weight.squares[side]
                points[side] += point * group.weight.total[side]
                ended[side] += ends_last * group[-1].weight.total[side]
            at += 1
            if at == size or starts[at].key != group.key:
                break
        for side in range(2):
            wins[side] += here.total[side] * (ended[1 - side] + 0.5 * points[1 - side])
        for side in range(2):
            ended[side] += points[side]
        weights[keys] = here
        keys += 1
    moments = cython.declare(Moments)
    fold(weights, keys, cython.address(moments))
    pairs: cython.double = ended[0] * ended[1]
    return wins[1] / pairs, (pairs - wins[0]) / pairs, delong_variance(cython.address(moments))
