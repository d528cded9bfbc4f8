# cython: auto_pickle=False, cdivision=True
"""One window of a partition: an engine that is fed in batches, and what the journal needs of it.

The journal keeps the pairs, not the engine. So the size and the estimator can change between runs.
"""

from collections.abc import Callable, Iterable
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.auc_engine.pairs import WARM_AHEAD, Pairs
from cython.cimports.libc.stdint import int64_t
from cython.cimports.libc.string import memmove
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.windows.edits import Edits, EditWriter, Pair, PairPtr, Slot
from cython.cimports.worker.core.windows.minimum import SlidingSpan

from auc_engine import SlidingAUC
from worker.config.settings import WindowSettings
from worker.core.framing import pack, unpack
from worker.core.windows.names import WindowName, window_key

_STORED: Final = ("pairs_seen", "last_pair_ms", "sequence", "unpublished")


class Window:
    """One model's or segment's window in one partition.

    It is `unpublished` and `unsaved` from a change until its next update and commit. It writes
    each pair and correction to `edits`, for the pool, unless that is None.

    A pair's position is `first_position` plus the number of pairs that entered before it.

    `first_position` is past every position of a retired window of the same name, so those miss.
    """

    def __init__(
        self,
        name: WindowName,
        number: int,
        first_position: int,
        settings: WindowSettings,
        edits: EditWriter | None,
    ) -> None:
        self.name = name
        self.number = number
        self.first_position = first_position
        self.pairs_seen = self.last_pair_ms = self.sequence = 0
        self.unpublished = self.unsaved = False
        self.engine = SlidingAUC(
            size=settings.size,
            epsilon=settings.epsilon,
            flipped=settings.flipped,
            duration=settings.duration,
            half_life=settings.half_life,
        )
        self.timed = settings.duration is not None or settings.half_life is not None
        self.pairs = ByteVector()  # the latest
        self.fed = self.saved = 0  # how many of those the engine has, and the journal
        self.corrections = ByteVector()
        self.scored = SlidingSpan()  # of the predictions' times
        self.edits: EditWriter = edits
        self.slot = Slot(window_key(name))

    def add(self, pair: PairPtr) -> int64_t:
        """Let a pair in, and return its position."""
        cython.cast(PairPtr, self.pairs.extend(cython.sizeof(Pair)))[0] = pair[0]
        if self.edits is not None:
            self.edits.add(self.slot.of(self.edits, self.pairs_seen), pair)
        self.last_pair_ms = pair.time_ms
        self.unpublished = self.unsaved = True
        self.pairs_seen += 1
        return self.first_position + self.pairs_seen - 1

    def send_restored(self, if_full: Callable[[], None]) -> None:
        """Straight after a restore, write its pairs to `edits`, calling `if_full` on the way."""
        count: cython.Py_ssize_t = self.pairs.size // cython.sizeof(Pair)
        number: cython.Py_ssize_t
        self.slot.of(self.edits, self.pairs_seen - count)  # an empty window is held too
        for number in range(count):
            slot: int64_t = self.slot.of(self.edits, self.pairs_seen - count + number)
            self.edits.add(slot, cython.cast(PairPtr, self.pairs.data) + number)
            if_full()

    def forget_restored(self) -> None:
        self.pairs, self.fed, self.saved = ByteVector(), 0, 0

    def scored_span(self) -> tuple[int | None, int | None]:
        """The least and greatest prediction time among its pairs, if all of those are known.

        Rows of a file that has no times have the time 0.
        """
        self._catch_up()
        span = self.scored.since(self.pairs_seen - len(self.engine))
        return (span.first, span.last) if 0 < span.first <= span.last else (None, None)

    def correct(self, position: int, positive: bool, now_ms: int) -> bool:
        """Change a pair's label. False if the pair has left, though the pool may still have it."""
        engine = self.at(now_ms)
        index = position - self.first_position
        if self.edits is not None and index >= 0:
            self.edits.correct(self.slot.of(self.edits, self.pairs_seen), index, positive, now_ms)
        if index < self.pairs_seen - len(engine):
            return False
        engine.relabel(engine.pairs_seen - (self.pairs_seen - index), positive)
        self.corrections.append(2 * index + positive)
        self.unpublished = self.unsaved = True
        return True

    def at(self, now_ms: int) -> SlidingAUC:
        """The engine, with every pair so far, as it stands at this stream time."""
        self._catch_up()
        if self.timed:
            held = len(self.engine)
            self.engine.advance(now_ms)
            if len(self.engine) != held:
                self.unpublished = self.unsaved = True
        return self.engine

    def _catch_up(self, forgets: cython.bint = True) -> None:
        size: cython.Py_ssize_t = cython.sizeof(Pair)
        count: cython.Py_ssize_t = self.pairs.size // size
        held_pairs: Pairs = self.engine._pairs
        while self.fed < count:
            pair = cython.cast(PairPtr, self.pairs.data) + self.fed
            if self.fed + WARM_AHEAD < count:  # other windows have had the caches since
                held_pairs.warm(pair[WARM_AHEAD].score)
            held_pairs.push(pair.positive, pair.score, pair.weight, pair.time_ms)
            self.scored.add(self.pairs_seen - count + self.fed, pair.scored_ms, pair.scored_ms)
            self.fed += 1
        held: cython.Py_ssize_t = len(self.engine)
        self.scored.since(self.pairs_seen - held)
        if forgets and count > 2 * held:  # pairs that have left need not be journalled
            self._forget(count - held)

    def _held(self) -> int:
        """With a size alone that is known before the engine is fed, so it gets larger batches."""
        if self.timed:
            self._catch_up()
        unfed: cython.Py_ssize_t = self.pairs.size // cython.sizeof(Pair) - self.fed
        held_pairs: Pairs = self.engine._pairs
        held: int = min(len(self.engine) + unfed, held_pairs.limit)
        return held

    def _forget(self, count: cython.Py_ssize_t) -> None:
        """Drop this many of the oldest in `pairs`."""
        self.pairs.size -= count * cython.sizeof(Pair)
        memmove(self.pairs.data, self.pairs.data + count * cython.sizeof(Pair), self.pairs.size)
        self.fed, self.saved = self.fed - count, max(0, self.saved - count)

    def changes(self) -> tuple[dict[str, Any], bytes | None]:
        """The window's header, and the pairs and corrections since the last call, if any."""
        held, self.unsaved = self._held(), False
        header = {name: getattr(self, name) for name in _STORED}
        header |= {"model": self.name.model, "segment": self.name.segment}
        self.horizon, self.cutoff = self.pairs_seen - 1, self.pairs_seen - held
        header |= {"origin": self.first_position, "first_held": self.cutoff}
        count: cython.Py_ssize_t = self.pairs.size // cython.sizeof(Pair)
        first: cython.Py_ssize_t = max(self.saved, count - held)
        is_changed: cython.bint = first < count or self.corrections.size > 0
        writer: EditWriter = EditWriter()
        slot: int64_t = writer.open_slot(b"-", self.pairs_seen - (count - first))
        number: cython.Py_ssize_t
        for number in range(first, count):
            writer.add(slot, cython.cast(PairPtr, self.pairs.data) + number)
        self.saved = count
        if self.fed == count:  # an idle window keeps no memory for its last burst
            self.pairs, self.fed, self.saved = ByteVector(), 0, 0
        elif self.fed:
            self._forget(self.fed)
        return header, pack([writer.drain(), self.corrections.drain()]) if is_changed else None

    def restore(self, header: dict[str, Any], changes: Iterable[bytes]) -> None:
        """Refill a new window from its last header and its changes, oldest first."""
        self.pairs_seen, self.last_pair_ms = header["pairs_seen"], header["last_pair_ms"]
        self.sequence, self.unpublished = header["sequence"], header["unpublished"]
        first_held: int64_t = header["first_held"]
        number: cython.Py_ssize_t
        for change in changes:
            *parts, corrections = unpack(change)
            edits: Edits = Edits(parts[0] if len(parts) == 1 else _edits_of_format_1(*parts))
            for number in range(edits.count):
                if edits.at(number).index >= first_held:
                    pair = cython.cast(PairPtr, self.pairs.extend(cython.sizeof(Pair)))
                    pair[0] = edits.at(number).pair
                    self.saved += 1
            for correction in np.frombuffer(corrections, "<i8").tolist():
                if 0 <= correction // 2 - first_held < self.saved:
                    number = correction // 2 - first_held
                    cython.cast(PairPtr, self.pairs.data)[number].positive = correction % 2
        if self.saved != self.pairs_seen - first_held:
            raise ValueError("some of a window's pairs are missing")
        self._catch_up(False)  # the pool's window may be as long as this one was


def _edits_of_format_1(first_index: bytes, in_memory: bytes) -> bytes:
    """Its pairs are as they were in memory, with padding where the prediction's time now is."""
    pairs = np.frombuffer(in_memory, "<i8").reshape(-1, 4)
    pairs = np.pad(pairs, [(0, 0), (0, 1)])
    pairs[:, 3] = pairs[:, 3] & 1 | -1 << 8
    writer = EditWriter()
    writer.add_many(writer.open_slot(b"-", int.from_bytes(first_index, "little")), pairs.tobytes())
    return bytes(writer.drain())
