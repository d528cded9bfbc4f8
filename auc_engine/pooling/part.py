# cython: auto_pickle=False
"""One window's share of a summary. Its groups stay encoded until they are merged."""

import struct
from typing import Final

import cython
from cython.cimports.auc_engine.exact import Exact
from cython.cimports.auc_engine.pairs import Pairs
from cython.cimports.auc_engine.pooling.codec import SHARES, decode, encode
from cython.cimports.auc_engine.tree.groups import Groups, cut_evenly
from cython.cimports.auc_engine.tree.moments import delong_variance, moments_of
from cython.cimports.auc_engine.tree.node import Weight
from cython.cimports.libc.math import exp2, isfinite, isnan

_HEADER: Final = struct.Struct("<II8dQ")


@cython.cclass
class Part:
    """`auc` and `variance` are the window's own, or NaN. Weights are as of `time`."""

    def __cinit__(self) -> None:
        self.negatives = self.positives = 0
        self.auc = self.variance = self.time = self.half_life = 0.0
        self.whole: Weight
        self.body = b""

    def to_bytes(self) -> bytes:
        whole: Weight = self.whole
        weights = (whole.total[0], whole.total[1], whole.squares[0], whole.squares[1])
        numbers = (*weights, self.auc, self.variance, self.time, self.half_life)
        return _HEADER.pack(self.negatives, self.positives, *numbers, len(self.body)) + self.body


def summarise(pairs: Pairs, max_width: float) -> Part:
    """Each group of several scores holds at most half of `max_width` of its class.

    In any merge, a group's start lies in at most one such group of each other window. So the
    pairs that cannot be ranked are at most that half for each class.
    """
    estimator: Exact = pairs.settled()
    part = Part()
    part.negatives, part.positives = pairs.ring.size - pairs.positives, pairs.positives
    part.whole = moments_of(estimator.tree).weight
    part.auc, part.variance = estimator.exact_auc(), delong_variance(moments_of(estimator.tree))
    # Some of the width is kept for the rounding of weights.
    groups: Groups = cut_evenly(estimator.tree, max(0, max_width / 2 - 1e-6 * pairs.weighted))
    part.body = encode(groups, cython.address(part.whole), pairs.weighted)
    if pairs.aging.half_life and pairs.ring.size:
        part.time, part.half_life = pairs.clock, pairs.aging.half_life
        factor: cython.double = exp2((pairs.aging.epoch - pairs.clock) / pairs.aging.half_life)
        side: cython.int
        for side in range(2):
            part.whole.total[side] *= factor
            part.whole.squares[side] *= factor * factor
    return part


def read_part(data: bytes, start: int) -> tuple[Part, int]:
    """The part at `start`, and where it ends. Raises ValueError if it is not one."""
    if len(data) - start < _HEADER.size:
        raise ValueError("the summary is cut short")
    part = Part()
    fields = _HEADER.unpack_from(data, start)
    part.negatives, part.positives = fields[:2]
    part.whole.total[0], part.whole.total[1] = fields[2:4]
    part.whole.squares[0], part.whole.squares[1] = fields[4:6]
    part.auc, part.variance, part.time, part.half_life, length = fields[6:]
    start += _HEADER.size
    if not (
        length <= len(data) - start
        and _is_possible(part.whole.total[0], part.whole.squares[0], part.negatives)
        and _is_possible(part.whole.total[1], part.whole.squares[1], part.positives)
        and (0 <= part.auc <= 1 if part.whole.total[0] and part.whole.total[1] else isnan(part.auc))
        and (0 <= part.variance <= 2 or isnan(part.variance))
        and isfinite(part.time)
        and isfinite(part.half_life)
        and part.half_life >= 0
    ):
        raise ValueError("the summary's header is malformed")
    part.body = data[start : start + length]
    decode(part.body, cython.address(part.whole), Groups())
    if part.half_life and part.body[0] != SHARES:  # counts cannot decay
        raise ValueError("the summary's groups are malformed")
    return part, start + length


@cython.cfunc
def _is_possible(total: cython.double, squares: cython.double, count: cython.double) -> cython.bint:
    """Whether that many pairs can have weights with this sum, and this sum of squares."""
    if total == 0:
        return squares == 0
    return 1e-30 < total < 1e30 and 0.99 * squares <= total * total <= 1.01 * count * squares
