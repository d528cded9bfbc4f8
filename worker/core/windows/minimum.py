# cython: auto_pickle=False, cdivision=True
"""The least and the greatest value in a sliding window, by monotonic queues."""

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.libc.string import memmove
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.windows.minimum import Candidate, CandidatePtr, Span


class SlidingMinimum:
    """A queue of the values that no later one undercuts. Each call is amortised O(1)."""

    def __init__(self) -> None:
        self.candidates = ByteVector()
        self.first = 0

    def add(self, index: int64_t, value: int64_t) -> None:
        size: cython.Py_ssize_t = cython.sizeof(Candidate)
        kept = cython.cast(CandidatePtr, self.candidates.data)
        count: cython.Py_ssize_t = self.candidates.size // size
        while count > self.first and kept[count - 1].value >= value:
            count -= 1
        self.candidates.size = count * size
        cython.cast(CandidatePtr, self.candidates.extend(size))[0] = Candidate(index, value)

    def since(self, index: int64_t) -> int64_t:
        """Forget the values before this index. Returns the least of the rest, if any."""
        size: cython.Py_ssize_t = cython.sizeof(Candidate)
        kept = cython.cast(CandidatePtr, self.candidates.data)
        count: cython.Py_ssize_t = self.candidates.size // size
        while self.first < count and kept[self.first].index < index:
            self.first += 1
        if 2 * self.first > count:
            count -= self.first
            memmove(kept, kept + self.first, count * size)
            self.candidates.size, self.first = count * size, 0
        return kept[self.first].value if count else INT64_MAX


class SlidingSpan:
    """The span of the times that came with an index or after it. An empty one runs backwards."""

    def __init__(self) -> None:
        self.earliest, self.latest = SlidingMinimum(), SlidingMinimum()  # the latter negated

    def add(self, index: int64_t, first: int64_t, last: int64_t) -> None:
        self.earliest.add(index, first)
        self.latest.add(index, -last)

    def since(self, index: int64_t) -> Span:
        return Span(self.earliest.since(index), -self.latest.since(index))
