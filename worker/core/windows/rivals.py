# cython: auto_pickle=False
"""Send the pairs of compared models to the pool, each with its rival's score if it has one.

The join's entry has every model's prediction of an ID. So the second of two models' pairs finds the
first there, whatever came between them, and goes as an event that both scored.
"""

from zlib import crc32

import cython
from cython.cimports.libc.math import signbit
from cython.cimports.libc.stdint import int64_t, uint32_t
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.core.join.entry import (
    POSITIVE,
    EntryPtr,
    PredictionPtr,
    end_of,
    first_prediction,
    is_of_model,
    next_prediction,
    user_of,
)
from cython.cimports.worker.core.windows.edits import EditWriter, Pair, Slot
from cython.cimports.worker.core.windows.rivals import (
    BOTH,
    CHALLENGER,
    CHAMPION,
    CORRECTED,
    NOTE_MARK,
    ROLE_BITS,
    Note,
    NotePtr,
)
from cython.cimports.worker.core.windows.windows import Windows

from worker.config import Settings
from worker.core.record import pack_route
from worker.core.windows.names import comparison_window, window_key


class Entrant:
    """One model in one comparison."""

    def __init__(self, key: bytes, role: int, model: str, rival: str) -> None:
        self.slot, self.role, self.digest = Slot(key), role, crc32(key, role)
        self.model, self.rival = pack_route(model, {}), pack_route(rival, {})

    def rival_in(self, entry: EntryPtr) -> PredictionPtr:
        """The other model's prediction, or NULL."""
        prediction: PredictionPtr = first_prediction(entry)
        while prediction != end_of(entry):
            if is_of_model(prediction, self.rival, len(self.rival)):
                return prediction
            prediction = next_prediction(prediction)
        return cython.NULL

    def serial(self, entry: EntryPtr, is_shared: cython.bint) -> uint32_t:
        role: uint32_t = BOTH if is_shared else self.role
        return cython.cast(uint32_t, entry.id.high) << ROLE_BITS | role


class ComparisonSender:
    """What adds the comparisons' events to a partition's edits. Each `send` counts its edits."""

    def __init__(self, settings: Settings, windows: Windows) -> None:
        self.windows, self.entrants = windows, []
        for name, table in settings.comparisons.items():
            key = window_key(comparison_window(name, table))
            self.entrants.append(Entrant(key, CHAMPION, table.champion, table.challenger))
            self.entrants.append(Entrant(key, CHALLENGER, table.challenger, table.champion))

    def send(
        self, entry: EntryPtr, prediction: PredictionPtr, now_ms: int64_t, corrects: cython.bint
    ) -> cython.int:
        """A prediction has just been given its label, or a new one."""
        positive: cython.bint = prediction.label == POSITIVE
        pair: Pair = Pair(prediction.score, prediction.weight, now_ms, positive, 0, 0, 0)
        pair.scored_ms, pair.user = prediction.time_ms, user_of(prediction)
        edits: cython.int = 0
        entrant: Entrant
        for entrant in self.entrants:
            if is_of_model(prediction, entrant.model, len(entrant.model)):
                rival: PredictionPtr = entrant.rival_in(entry)
                is_shared: cython.bint = rival != cython.NULL and rival.label == prediction.label
                pair.serial = entrant.serial(entry, is_shared) | CORRECTED * corrects
                edits += self._write(entrant, pair, rival.score if is_shared else 0)
        return edits

    def notes(self, entry: EntryPtr, prediction: PredictionPtr, score: cython.double) -> bytes:
        """For a new prediction that is to settle, which it will do without its entry.

        It also leaves its score there for its rivals. Others have 0, so its own 0 is negative.
        """
        notes: bytes = b""
        entrant: Entrant
        for entrant in self.entrants:
            if is_of_model(prediction, entrant.model, len(entrant.model)):
                prediction.score = score if score else -0.0
                rival: PredictionPtr = entrant.rival_in(entry)
                rival_score: cython.double = rival.score if rival else 0
                serial: uint32_t = entrant.serial(entry, rival_score != 0 or signbit(rival_score))
                note: Note = Note(NOTE_MARK, entrant.digest, serial, rival_score)
                notes += cython.cast(BytePtr, cython.address(note))[: cython.sizeof(Note)]
        return notes

    def send_noted(self, note: NotePtr, pair: Pair) -> cython.int:
        """A prediction has settled. The config may have lost that comparison since."""
        entrant: Entrant
        for entrant in self.entrants:
            if entrant.digest == note.entrant:
                pair.serial = note.serial
                return self._write(entrant, pair, note.rival_score)
        return 0

    def _write(self, entrant: Entrant, pair: Pair, rival_score: cython.double) -> cython.int:
        edits: EditWriter = self.windows.edits
        slot: int64_t = entrant.slot.of(edits, 0)
        is_shared: cython.bint = pair.serial & BOTH == BOTH
        if is_shared:
            lead: Pair = pair
            lead.serial ^= BOTH
            lead.score = pair.score if entrant.role == CHAMPION else rival_score
            pair.score = rival_score if entrant.role == CHAMPION else pair.score
            edits.add(slot, cython.address(lead))
        edits.add(slot, cython.address(pair))
        self.windows.send_if_full()
        return 1 + is_shared
