# cython: auto_pickle=False
"""Send the pairs of compared models to the pool, each with its rival's score if it has one.

The join's entry has every model's prediction of an ID. So the second of two models' pairs finds the
first there, whatever came between them, and goes as an event that both scored.
"""

from zlib import crc32

import cython
from cython.cimports.libc.math import signbit
from cython.cimports.libc.stdint import int64_t, uint32_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.core.classes import ClassScores
from cython.cimports.worker.core.join.entry import (
    EntryPtr,
    PredictionPtr,
    end_of,
    first_prediction,
    is_of_model,
    next_prediction,
    scores_of,
    user_of,
    width_of,
)
from cython.cimports.worker.core.windows.edits import EditWriter, Pair, Slot, pair_of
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

    def note(self, entry: EntryPtr, own: PredictionPtr, rival: PredictionPtr) -> Note:
        """With a rival, the event has the champion's weight and user, whichever came first."""
        champion: PredictionPtr = rival if rival and self.role == CHALLENGER else own
        challenger: PredictionPtr = rival if rival and self.role == CHAMPION else own
        role: uint32_t = BOTH if rival else self.role
        serial: uint32_t = cython.cast(uint32_t, entry.id.high) << ROLE_BITS | role
        user: uint32_t = user_of(champion) or user_of(challenger)
        return Note(
            NOTE_MARK, self.digest, serial, user, champion.weight, rival.score if rival else 0
        )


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
        pair: Pair = pair_of(prediction, now_ms)
        edits: cython.int = 0
        entrant: Entrant
        for entrant in self.entrants:
            if is_of_model(prediction, entrant.model, len(entrant.model)):
                rival: PredictionPtr = entrant.rival_in(entry)
                if rival and rival.label != prediction.label:  # it goes with the rival's
                    continue
                note: Note = entrant.note(entry, prediction, rival)
                note.serial |= CORRECTED * corrects
                theirs: cython.p_double = scores_of(rival or prediction)
                edits += self._write(entrant, pair, cython.address(note), theirs)
        return edits

    def notes(self, entry: EntryPtr, prediction: PredictionPtr) -> bytes:
        """For a new prediction that is to settle, which it will do without its entry."""
        notes: bytes = b""
        entrant: Entrant
        for entrant in self.entrants:
            if is_of_model(prediction, entrant.model, len(entrant.model)):
                rival: PredictionPtr = entrant.rival_in(entry)
                if rival and not (width_of(rival) or rival.score or signbit(rival.score)):
                    rival = cython.NULL  # its score was not kept
                note: Note = entrant.note(entry, prediction, rival)
                notes += cython.cast(BytePtr, cython.address(note))[: cython.sizeof(Note)]
                theirs = cython.cast(BytePtr, scores_of(rival or prediction))
                notes += theirs[: 8 * width_of(prediction)]
        return notes

    def send_noted(self, note: NotePtr, pair: Pair) -> cython.int:
        """A prediction has settled. The config may have lost that comparison since."""
        entrant: Entrant
        for entrant in self.entrants:
            if entrant.digest == note.entrant:
                theirs = cython.declare(ClassScores)
                memcpy(theirs, note + 1, 8 * pair.width)
                return self._write(entrant, pair, note, theirs)
        return 0

    def _write(
        self, entrant: Entrant, pair: Pair, note: NotePtr, rival_scores: cython.p_double
    ) -> cython.int:
        edits: EditWriter = self.windows.edits
        slot: int64_t = entrant.slot.of(edits, 0)
        pair.serial, pair.user, pair.weight = note.serial, note.user, note.weight
        is_shared: cython.bint = pair.serial & BOTH == BOTH
        if is_shared:
            lead: Pair = pair
            lead.serial ^= BOTH
            if entrant.role == CHAMPION:
                pair.score, pair.scores = note.rival_score, rival_scores
            else:
                lead.score, lead.scores = note.rival_score, rival_scores
            edits.add(slot, cython.address(lead))
        edits.add(slot, cython.address(pair))
        self.windows.send_if_full()
        return 1 + is_shared
