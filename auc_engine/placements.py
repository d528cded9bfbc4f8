# cython: auto_pickle=False, cdivision=True
"""DeLong's placements of a batch of pairs: the terms whose mean in either class is the AUC."""

import cython
import numpy as np
from cython.cimports.auc_engine.placements import ByClass
from cython.cimports.libc.stdint import uintptr_t
from numpy.typing import NDArray


def placements(
    positive: NDArray[np.bool_], scores: NDArray[np.float64], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """For each pair, the share of the other class's weight that it is rightly ranked against.

    A tie counts half. Each class needs some weight.
    """
    columns = np.array([positive, scores, weights, weights], np.float64)
    ranked = np.argsort(columns[1])
    size: cython.Py_ssize_t = len(ranked)
    label = cython.cast(cython.p_double, cython.cast(uintptr_t, columns.ctypes.data))
    order = cython.cast(cython.p_Py_ssize_t, cython.cast(uintptr_t, ranked.ctypes.data))
    score, weight, placed = label + size, label + 2 * size, label + 3 * size
    under = cython.declare(ByClass, [0, 0])  # the weight of each class
    through = cython.declare(ByClass, [0, 0])  # with those that tie
    end: cython.Py_ssize_t = 0
    at: cython.Py_ssize_t
    for at in range(size):
        if at == end:
            under[0], under[1] = through[0], through[1]
            while end == at or (end < size and score[order[end]] == score[order[at]]):
                through[label[order[end]] > 0] += weight[order[end]]
                end += 1
        other: cython.int = label[order[at]] == 0
        placed[order[at]] = (under[other] + through[other]) / 2
    for at in range(size):
        placed[at] = placed[at] / through[0] if label[at] else 1 - placed[at] / through[1]
    found: NDArray[np.float64] = columns[3]
    return found
