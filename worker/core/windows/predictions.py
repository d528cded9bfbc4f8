# cython: auto_pickle=False
"""Send each prediction to the pool as it comes, for its model's forecast. Nothing is kept here."""

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.record import Record
from cython.cimports.worker.core.windows.edits import EditWriter, Pair

from worker.core.record import unpack_route
from worker.core.windows.names import WindowName, window_key


@cython.cclass
class PredictionSender:
    """What writes predictions to a batch of edits, in slots of the kind "forecast".

    Such a window reads no label. It counts its own predictions, so each slot starts from 0.
    """

    def __init__(self, edits: EditWriter) -> None:
        self.edits = edits
        self.slots: dict[object, int] = {}  # in this batch of edits, by route and by model
        self.batch = edits.batches

    def send(self, record: Record, now_ms: int64_t) -> None:
        if self.batch != self.edits.batches:
            self.slots, self.batch = {}, self.edits.batches
        slot = self.slots.get(record.route)
        if slot is None:
            model, _ = unpack_route(record.route)
            if model not in self.slots:
                key = window_key(WindowName(model, kind="forecast"))
                self.slots[model] = self.edits.open_slot(key, 0)
            slot = self.slots[record.route] = self.slots[model]
        pair: Pair = Pair(record.score, record.weight, now_ms, False, record.time_ms)
        self.edits.add(slot, cython.address(pair))
