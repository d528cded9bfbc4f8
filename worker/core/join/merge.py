# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""Put the two sides of a partition in one order, the same however they were fetched."""

import cython
from cython.cimports.worker.core.record import Record, message_end


class Merge:
    """Each side keeps its offset order, and the earlier of the two next messages goes first.

    A prediction wins a tie. A side with nothing buffered holds up the other, unless it is at
    its end. A batch's items go together, at the latest of their times, so that no commit can fall
    between them.
    """

    def __init__(self) -> None:
        self._sides: tuple[list[Record], list[Record]] = ([], [])

    def add(self, side: int, records: list[Record]) -> None:
        self._sides[side].extend(records)

    def buffered(self, side: int) -> int:
        return len(self._sides[side])

    def first_offset(self, side: int) -> int | None:
        """The offset of the side's first record that has not been released."""
        records = self._sides[side]
        return int(records[0].offset) if records else None

    def release(self, predictions_at_end: bool, labels_at_end: bool) -> list[Record]:
        """Remove and return, in order, the records that need not wait."""
        predictions: list[Record] = self._sides[0]
        labels: list[Record] = self._sides[1]
        merged: list[Record] = []
        p: cython.Py_ssize_t = 0
        q: cython.Py_ssize_t = 0
        p_end: cython.Py_ssize_t = 0
        q_end: cython.Py_ssize_t = 0
        prediction_ms: cython.longlong = 0
        label_ms: cython.longlong = 0
        while p < len(predictions) and q < len(labels):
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
        if q == len(labels) and labels_at_end:
            merged += predictions[p:]
            p = len(predictions)
        if p == len(predictions) and predictions_at_end:
            merged += labels[q:]
            q = len(labels)
        del predictions[:p], labels[:q]
        return merged
