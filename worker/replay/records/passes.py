# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""The two passes over a file's decoded records: pair the halves of its rows, and count them."""

import re
from typing import Any, Final

import cython
from cython.cimports.worker.core.findings.delays import Delays
from cython.cimports.worker.core.record import Record, blank_record, message_end
from cython.cimports.worker.replay.records.passes import BySide

from worker.core import record as kinds
from worker.core.findings.words import count
from worker.core.record import DeadLetter

_NO_LABEL: Final = re.compile(r"labels\.label: field .* is (missing or null($|;)|nan,|' *',)")

PREDICTION = cython.declare(cython.int, kinds.PREDICTION)
LABEL = cython.declare(cython.int, kinds.LABEL)
IGNORED = cython.declare(cython.int, kinds.IGNORED)


class RecordCounts:
    """Counts of an input's usable records, and their latest times. The lists are by side."""

    def __init__(self) -> None:
        self.usable = [0, 0]
        self.positives = 0
        self.newest_ms = [0, 0]

    def add(self, records: list[Record]) -> list[Record]:
        """Returns those that are not usable."""
        record: Record
        unusable: list[Record] = []
        usable = cython.declare(BySide, self.usable)
        newest_ms = cython.declare(BySide, self.newest_ms)
        positives: cython.longlong = 0
        index: cython.Py_ssize_t
        for index in range(len(records)):
            record = records[index]
            if record.kind > LABEL:
                unusable.append(record)
            else:
                usable[record.kind] += 1
                positives += record.label > 0
                newest_ms[record.kind] = max(newest_ms[record.kind], record.time_ms)
        self.usable, self.newest_ms = usable, newest_ms
        self.positives += positives
        return unusable


@cython.final
@cython.cclass
class Pairing:
    """What merges the two halves of a scored file's rows: each prediction, then its label."""

    unlabelled = cython.declare(cython.longlong, visibility="readonly")
    delays = cython.declare(Delays, visibility="readonly")
    late_offsets: Any = cython.declare(object, visibility="readonly")  # in the last call
    _max_delay_ms: cython.longlong
    _has_ids: cython.bint

    def __init__(self, max_delay_ms: int, has_ids: bool) -> None:
        self._max_delay_ms, self._has_ids = max_delay_ms, has_ids
        self.delays = Delays(max_delay_ms)

    def pair(self, predictions: list[Record], labels: list[Record]) -> list[Record]:
        """The two are the same rows, as each side's decoder read them."""
        paired: list[Record] = []
        self.late_offsets = []
        p: cython.Py_ssize_t = 0
        q: cython.Py_ssize_t = 0
        time_ms: cython.longlong = 0
        while p < len(predictions) and q < len(labels):
            p_end: cython.Py_ssize_t = message_end(predictions, p, cython.address(time_ms))
            q_end: cython.Py_ssize_t = message_end(labels, q, cython.address(time_ms))
            if p_end - p == q_end - q:
                while p < p_end:
                    self._pair(predictions[p], labels[q], paired)
                    p, q = p + 1, q + 1
            else:
                self._pair_unequal(predictions[p:p_end], labels[q:q_end], paired)
            p, q = p_end, q_end
        return paired

    @cython.cfunc
    def _pair(self, prediction: Record, label: Record, out: list[Record]) -> None:
        if prediction.kind != PREDICTION:
            # The label may serve another row: another model's, or one that a filter tells apart.
            serves: cython.bint = self._has_ids and label.kind == LABEL
            if not (serves and prediction.kind == IGNORED):
                out.append(prediction)
            if serves:
                out.append(label)
            return
        out.append(prediction)
        if label.kind == LABEL:
            if label.event_id == prediction.event_id:
                label.event_id = prediction.event_id  # so that the join digests it once
            delay_ms: cython.longlong = label.time_ms - prediction.time_ms
            self.delays.add(label.label, delay_ms, 1)
            if abs(delay_ms) > self._max_delay_ms:
                # It cannot pair, and its time would expire the rows that follow it.
                self.late_offsets.append(label.offset)
                label = blank_record(IGNORED, label.offset)
            out.append(label)
        elif _is_absent(label):
            self.unlabelled += 1
        elif label.dead_letter is not None:
            out.append(label)

    def _pair_unequal(self, predictions: list[Any], labels: list[Any], out: list[Any]) -> None:
        """That is sound only if one half of the row was refused or left out as a whole."""
        if len(labels) == 1 and labels[0].kind > LABEL:
            out += predictions
            if _is_absent(labels[0]):
                self.unlabelled += sum([it.kind == PREDICTION for it in predictions])
            elif labels[0].dead_letter is not None:
                out += labels
        elif len(predictions) == 1 and predictions[0].kind > LABEL:
            out += predictions if predictions[0].kind != IGNORED or not self._has_ids else []
            out += labels if self._has_ids else []
        else:
            offset = predictions[0].offset
            reason = (
                f"labels.label: the row has {count(len(labels), 'label')} for "
                f"{count(len(predictions), 'score')}: the lists of a batch must be equally long"
            )
            letter = DeadLetter(reason, "", 0, offset)
            out.append(Record(kinds.DEAD_LETTER, offset, dead_letter=letter))


@cython.cfunc
def _is_absent(label: Record) -> cython.bint:
    return label.dead_letter is not None and _NO_LABEL.match(label.dead_letter.reason) is not None
