# cython: auto_pickle=False, cdivision=True
"""A binary heap of partitions by time, and then by number: the order in which the pool counts."""

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.heap import Turn, TurnPtr, comes_before


class PartitionHeap:
    """A heap of (time, partition). `heapq` would cost more for each pair than the trees do."""

    def __init__(self) -> None:
        self.memory = ByteVector()
        self.size = 0

    def push(self, time_ms: int64_t, partition: int64_t) -> None:
        self.memory.size = self.size * cython.sizeof(Turn)
        self.memory.extend(cython.sizeof(Turn))
        self.turns = cython.cast(TurnPtr, self.memory.data)
        turn: Turn = Turn(time_ms, partition)
        at: cython.Py_ssize_t = self.size
        while at and comes_before(cython.address(turn), self.turns + (at - 1) // 2):
            self.turns[at] = self.turns[(at - 1) // 2]
            at = (at - 1) // 2
        self.turns[at] = turn
        self.size += 1

    def pop(self) -> None:
        self.size -= 1
        self.turns[0] = self.turns[self.size]
        self.retime_first(self.turns[0].time_ms)

    def retime_first(self, time_ms: int64_t) -> None:
        turn: Turn = Turn(time_ms, self.turns[0].partition)
        at: cython.Py_ssize_t = 0
        while 2 * at + 1 < self.size:
            child: cython.Py_ssize_t = 2 * at + 1
            if child + 1 < self.size:
                child += comes_before(self.turns + child + 1, self.turns + child)
            if not comes_before(self.turns + child, cython.address(turn)):
                break
            self.turns[at] = self.turns[child]
            at = child
        self.turns[at] = turn
