# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""Put the two sides of a partition in one order, the same however they were fetched."""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf

import cython
from cython.cimports.worker.core.record import Record, message_end


class Merge:
    """The merge of both sides. Each keeps its order, and the earlier next message goes first.

    A prediction wins a tie. A side with nothing buffered holds up the other's records, except
    those that are free to go. A batch's items go together, at the latest of their times, so that no
    commit can fall between them.
    """

    def __init__(self) -> None:
        self.letter_bytes = [0, 0]  # by side, in the dead letters that it holds
        self._sides: tuple[list[Record], list[Record]] = ([], [])
        self._peeked = [0, 0]

    def add(self, side: int, records: list[Record]) -> None:
        self._sides[side].extend(records)
        self.letter_bytes[side] += _letter_bytes(records)

    def buffered(self, side: int) -> int:
        return len(self._sides[side])

    def offsets(self, side: int) -> tuple[int, int] | None:
        """Those of the first and last record that it holds of a side."""
        records = self._sides[side]
        return (records[0].offset, records[len(records) - 1].offset) if records else None

    def release(self, predictions_at_end: bool, labels_at_end: bool) -> list[Record]:
        """Remove and return, in order, the records that need not wait."""
        records = self.peek([inf if labels_at_end else -inf, inf if predictions_at_end else -inf])
        self.remove(len(records))
        return records

    def peek(self, free_offsets: Sequence[float]) -> list[Record]:
        """The next records in order. A side's are free to go up to its offset here."""
        merged: list[Record] = []
        self._peeked = counts = self._interleave(merged, len(self._sides[0]) + len(self._sides[1]))
        for side, records in enumerate(self._sides):
            end = bisect_right(records, free_offsets[side], counts[side], key=_offset_of)
            merged += records[counts[side] : end]
            counts[side] = end
        return merged

    def remove(self, count: int) -> list[list[Record]]:
        """Remove the first of the records last peeked at, and return them by side."""
        counts = self._peeked
        if count != sum(counts):
            counts = self._interleave([], count)
            counts[counts[0] == len(self._sides[0])] += count - sum(counts)
        removed = []
        for side, records in enumerate(self._sides):
            removed.append(records[: counts[side]])
            del records[: counts[side]]
            if self.letter_bytes[side]:
                self.letter_bytes[side] -= _letter_bytes(removed[side])
        return removed

    def _interleave(self, merged: list[Record], most: cython.Py_ssize_t) -> list[int]:
        """Add messages until a side runs out, or there are `most` records. Counts them by side."""
        predictions: list[Record] = self._sides[0]
        labels: list[Record] = self._sides[1]
        p: cython.Py_ssize_t = 0
        q: cython.Py_ssize_t = 0
        p_end: cython.Py_ssize_t = 0
        q_end: cython.Py_ssize_t = 0
        prediction_ms: cython.longlong = 0
        label_ms: cython.longlong = 0
        while p < len(predictions) and q < len(labels) and p + q < most:
            if p == p_end:
                p_end = message_end(predictions, p, cython.address(prediction_ms))
            if q == q_end:
                q_end = message_end(labels, q, cython.address(label_ms))
            if prediction_ms <= label_ms:
                while p < p_end:
                    merged.append(predictions[p])
                    p += 1
            else:
                while q < q_end:
                    merged.append(labels[q])
                    q += 1
        return [p, q]


def _offset_of(record: Record) -> int:
    return int(record.offset)


@cython.cfunc
def _letter_bytes(records: list[Record]) -> cython.Py_ssize_t:
    total: cython.Py_ssize_t = 0
    record: Record
    for record in records:
        if record.dead_letter is not None:
            total += record.dead_letter.size()
    return total
