# cython: auto_pickle=False
"""The paper's (1 + ε)-compressed list C: O((log k) / ε) marks on the list of positives.

A mark's reach is 1 + ε times the positives up to and including its score. The next mark's head
must be within that reach, which bounds the error, and the head after it beyond, which bounds the
size. Marks hold running counts where the paper has gaps. Gaps grow geometrically, so most pairs
fall near the end, and a change touches only the marks after it.
"""

from collections.abc import Iterable

import cython
from cython.cimports.auc_engine.memory import release, resized
from cython.cimports.auc_engine.paper.compressed import Mark, MarkPtr
from cython.cimports.auc_engine.paper.positives import PositiveList
from cython.cimports.libc.stdint import int64_t, uint64_t
from cython.cimports.libc.string import memmove, memset


def _advance(mark: MarkPtr) -> None:
    """Move a mark to the next positive."""
    mark.head[0] += mark.link.gap_negatives
    mark.head[1] += mark.link.own[1]
    mark.link = mark.link.next
    mark.key = mark.link.key


@cython.cclass
class CompressedList:
    def __init__(self, positives: PositiveList, epsilon: float) -> None:
        self.epsilon = min(epsilon, 2.0**31)  # more changes nothing, but could overflow a reach
        self.marks: MarkPtr = cython.NULL
        self.capacity: int = 0
        self.restore(positives, [])

    def __dealloc__(self) -> None:
        release(self.marks)

    def __len__(self) -> int:
        return self.size

    def count(self, key: uint64_t, positive: cython.bint, step: cython.int) -> cython.Py_ssize_t:
        """Count a pair in or out, and return the mark whose gap holds it."""
        at: cython.Py_ssize_t = self.size - 1
        while self.marks[at].key > key:
            self.marks[at].head[positive] += step
            at -= 1
        self.summed: int = min(self.summed, at)
        return at

    def step_past(self, at: cython.Py_ssize_t) -> None:
        """Move a mark off a score whose last positive has been counted out, but is still linked."""
        mark: MarkPtr = self.marks + at
        _advance(mark)
        mark.head[1] -= 1
        if mark.link == mark[1].link:
            self.size: int = self.size - 1
            memmove(mark, mark + 1, (self.size - at) * cython.sizeof(Mark))
        self.summed = min(self.summed, at - 1)

    def repair(self, start: cython.Py_ssize_t) -> cython.int:
        """The paper's AddNext and Compress in one pass, after one positive came or went."""
        start = self._first_fault(max(start - 1, 0))
        if start == self.size:
            return 0
        start = max(start - 1, 0)
        self._reserve(3 * self.size)  # room to write the new marks after the old
        first: MarkPtr = self.marks + self.size
        end: MarkPtr = first
        at: cython.Py_ssize_t
        for at in range(start, self.size):
            mark: Mark = self.marks[at]
            end = self._push(first, end, cython.address(mark))
            if at + 1 < self.size and self.marks[at + 1].head[1] > self._reach(self.marks + at):
                _advance(cython.address(mark))
                end = self._push(first, end, cython.address(mark))
        memmove(self.marks + start, first, (end - first) * cython.sizeof(Mark))
        self.size = start + (end - first)
        self.summed = min(self.summed, start)
        return 0

    def twice_area(self) -> int64_t:
        """The paper's ApproxAUC before it divides, taken up from the first mark that changed."""
        area: int64_t = self.marks[self.summed].twice_area
        at: cython.Py_ssize_t
        for at in range(self.summed, self.size - 1):
            mark: MarkPtr = self.marks + at
            through: int64_t = mark.head[1] + mark.link.own[1]
            between: int64_t = mark[1].head[0] - mark.head[0] - mark.link.own[0]
            area += (mark.head[1] + through) * mark.link.own[0]
            area += (through + mark[1].head[1]) * between
            mark[1].twice_area = area
        self.summed = self.size - 1
        return area

    def heads(self) -> list[int]:
        """The positives before each mark, less the sentinels. With the pairs, they fix the list."""
        return [self.marks[at].head[1] for at in range(1, self.size - 1)]

    def restore(self, positives: PositiveList, heads: Iterable[int]) -> cython.int:
        wanted = set(heads)
        self._reserve(len(wanted) + 2)
        mark = cython.declare(Mark)
        memset(cython.address(mark), 0, cython.sizeof(Mark))
        mark.link = cython.address(positives.first)
        self.marks[0] = mark
        self.size, self.summed = 1, 0
        while mark.link.next:
            _advance(cython.address(mark))
            if not mark.link.next or mark.head[1] in wanted:
                self.marks[self.size] = mark
                self.size += 1
        if self._first_fault(0) < self.size:
            raise ValueError("the saved list does not fit the saved pairs")
        return 0

    def _reach(self, mark: MarkPtr) -> int64_t:
        through: int64_t = mark.head[1] + mark.link.own[1]
        return through + cython.cast(int64_t, self.epsilon * through)

    def _first_fault(self, start: cython.Py_ssize_t) -> cython.Py_ssize_t:
        at: cython.Py_ssize_t
        for at in range(start, self.size - 1):
            mark: MarkPtr = self.marks + at
            reach: int64_t = self._reach(mark)
            if mark[1].head[1] > reach or (at + 2 < self.size and mark[2].head[1] <= reach):
                return at
        return self.size

    def _push(self, first: MarkPtr, end: MarkPtr, mark: MarkPtr) -> MarkPtr:
        """Append a mark, in place of the last if the one before that reaches it."""
        if end - first >= 2 and mark.head[1] <= self._reach(end - 2):
            end -= 1
        end[0] = mark[0]
        return end + 1

    def _reserve(self, size: cython.Py_ssize_t) -> cython.int:
        if size > self.capacity:
            size += size // 4
            self.marks = cython.cast(MarkPtr, resized(self.marks, size * cython.sizeof(Mark)))
            self.capacity = size
        return 0
