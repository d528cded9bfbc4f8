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
from cython.cimports.libc.string import memcpy, memmove
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.classes import FIRST_CLASS
from cython.cimports.worker.core.windows.edits import (
    Edits,
    EditWriter,
    Pair,
    PairPtr,
    Slot,
    is_positive_in,
    score_in,
)
from cython.cimports.worker.core.windows.minimum import SlidingSpan

from auc_engine import SlidingAUC, SlidingMulticlassAUC
from worker.config.settings import WindowSettings
from worker.core.framing import pack, unpack
from worker.core.windows.edits import merge_batches
from worker.core.windows.names import WindowName, window_key

_CLASS_SHIFT: Final = 56  # a stored correction has all but the last bit of its label from here on
_ENGINE_KEYS: Final = ("size", "epsilon", "flipped", "duration", "half_life")


class Window:
    """One model's or segment's window in one partition.

    It is `unpublished` and `unsaved` from a change until its next update and commit. It writes
    each pair and correction to `edits`, for the pool, unless that is None.

    A pair's position is `first_position` plus the number of pairs that entered before it.

    `first_position` is past every position of a retired window of the same name, so those miss.

    Unless it `keeps_pairs`, it only numbers them for the pool. It is then empty, with no updates.
    """

    def __init__(
        self,
        name: WindowName,
        number: int,
        first_position: int,
        settings: WindowSettings,
        edits: EditWriter | None,
        width: int = 0,
        keeps_pairs: bool = True,
    ) -> None:
        self.name, self.keeps_pairs = name, keeps_pairs
        self.number = number
        self.first_position = first_position
        self.pairs_seen = self.last_pair_ms = self.sequence = 0
        self.unpublished = self.unsaved = False
        limits = {key: getattr(settings, key) for key in _ENGINE_KEYS}
        labels = range(FIRST_CLASS, FIRST_CLASS + width)
        engine: Any = SlidingMulticlassAUC(labels, **limits) if width else SlidingAUC(**limits)
        self.engine: Any = engine
        self.rankings = [it._pairs for it in (engine.classes.values() if width else [engine])]
        self.width, self.stride = width, cython.sizeof(Pair) + 8 * width
        self.timed = settings.duration is not None or settings.half_life is not None
        self.pairs = ByteVector()  # the latest, each followed by any classes' scores
        self.fed = self.saved = 0  # how many of those the engine has, and the journal
        self.corrections = ByteVector()
        self.scored = SlidingSpan()  # of the predictions' times
        self.edits: EditWriter = edits
        self.slot = Slot(window_key(name))

    def add(self, pair: PairPtr) -> int64_t:
        """Let a pair in, and return its position."""
        if self.keeps_pairs:
            self._keep(pair)
        if self.edits is not None:
            self.edits.add(self.slot.of(self.edits, self.pairs_seen), pair)
        self.last_pair_ms = pair.time_ms
        self.unpublished, self.unsaved = self.keeps_pairs, True
        self.pairs_seen += 1
        return self.first_position + self.pairs_seen - 1

    def send_restored(self, if_full: Callable[[], None]) -> None:
        """Straight after a restore, write its pairs to `edits`, calling `if_full` on the way."""
        count: cython.Py_ssize_t = self._count()
        number: cython.Py_ssize_t
        self.slot.of(self.edits, self.pairs_seen - count)  # an empty window is held too
        for number in range(count):
            slot: int64_t = self.slot.of(self.edits, self.pairs_seen - count + number)
            self.edits.add(slot, self._pair(number))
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

    def correct(self, position: int, label: int, now_ms: int) -> bool:
        """Change a pair's label. False if the pair has left, though the pool may still have it."""
        engine = self.at(now_ms)
        index = position - self.first_position
        if self.edits is not None and index >= 0:
            self.edits.correct(self.slot.of(self.edits, self.pairs_seen), index, label, now_ms)
        if index < self.pairs_seen - len(engine):
            return False
        engine.relabel(engine.pairs_seen - (self.pairs_seen - index), label)
        self.corrections.append(label >> 1 << _CLASS_SHIFT | 2 * index + label % 2)
        self.unpublished = self.unsaved = True
        return True

    def at(self, now_ms: int) -> Any:
        """The engine, with every pair so far, as it stands at this stream time."""
        self._catch_up()
        if self.timed:
            held = len(self.engine)
            self.engine.advance(now_ms)
            if len(self.engine) != held:
                self.unpublished = self.unsaved = True
        return self.engine

    def _keep(self, pair: PairPtr) -> None:
        if pair.width != self.width:
            raise ValueError("a pair has other classes than its window")
        kept = cython.cast(PairPtr, self.pairs.extend(self.stride))
        kept[0] = pair[0]
        if pair.width:
            memcpy(kept + 1, pair.scores, 8 * pair.width)

    def _pair(self, number: cython.Py_ssize_t) -> PairPtr:
        pair = cython.cast(PairPtr, self.pairs.data + number * self.stride)
        pair.scores = cython.cast(cython.p_double, pair + 1)
        return pair

    def _count(self) -> cython.Py_ssize_t:
        count: cython.Py_ssize_t = self.pairs.size // self.stride
        return count

    def _catch_up(self, forgets: cython.bint = True) -> None:
        count: cython.Py_ssize_t = self._count() * self.keeps_pairs
        column: cython.Py_ssize_t
        number: cython.Py_ssize_t
        held_pairs: Pairs
        for column, held_pairs in enumerate(self.rankings if self.fed < count else ()):
            for number in range(self.fed, count):
                pair: PairPtr = self._pair(number)
                if number + WARM_AHEAD < count:  # other windows have had the caches since
                    held_pairs.warm(score_in(self._pair(number + WARM_AHEAD), column))
                positive: cython.bint = is_positive_in(pair, column)
                held_pairs.push(positive, score_in(pair, column), pair.weight, pair.time_ms, 0)
                if not column:
                    self.scored.add(
                        self.pairs_seen - count + number, pair.scored_ms, pair.scored_ms
                    )
        self.fed = count
        held: cython.Py_ssize_t = len(self.engine)
        self.scored.since(self.pairs_seen - held)
        if forgets and count > 2 * held:  # pairs that have left need not be journalled
            self._forget(count - held)

    def _held(self) -> int:
        """With a size alone that is known before the engine is fed, so it gets larger batches."""
        if self.timed:
            self._catch_up()
        unfed: cython.Py_ssize_t = self._count() - self.fed
        held_pairs: Pairs = self.rankings[0]
        held: int = min(len(self.engine) + unfed, held_pairs.limit * self.keeps_pairs)
        return held

    def _forget(self, count: cython.Py_ssize_t) -> None:
        """Drop this many of the oldest in `pairs`."""
        self.pairs.size -= count * self.stride
        memmove(self.pairs.data, self.pairs.data + count * self.stride, self.pairs.size)
        self.fed, self.saved = self.fed - count, max(0, self.saved - count)

    def changes(self) -> tuple[dict[str, Any], bytes | None]:
        """The window's header, and the pairs and corrections since the last call, if any."""
        held: cython.Py_ssize_t = self._held()
        self.horizon, self.cutoff, self.unsaved = self.pairs_seen - 1, self.pairs_seen - held, False
        header = {
            "model": self.name.model,
            "segment": self.name.segment,
            "origin": self.first_position,
            "sequence": self.sequence,
            "unpublished": self.unpublished,
            "last_pair_ms": self.last_pair_ms,
            "pairs_seen": self.pairs_seen,
            "first_held": self.cutoff,
        }
        count: cython.Py_ssize_t = self._count()
        first: cython.Py_ssize_t = max(self.saved, count - held)
        change = self._written(first, count) if first < count or self.corrections.size else None
        self.saved = count
        if count and self.fed == count:  # an idle window keeps no memory for its last burst
            self.pairs, self.fed, self.saved = ByteVector(), 0, 0
        elif self.fed:
            self._forget(self.fed)
        return header, change

    def _written(self, first: cython.Py_ssize_t, end: cython.Py_ssize_t) -> bytes:
        writer: EditWriter = EditWriter()
        slot: int64_t = writer.open_slot(b"-", self.pairs_seen - (end - first))
        number: cython.Py_ssize_t
        for number in range(first, end):
            writer.add(slot, self._pair(number))
        return pack([writer.drain(), self.corrections.drain()])

    def merged(self, changes: Iterable[bytes]) -> bytes:
        batches, corrections = zip(*map(unpack, changes), strict=True)
        return pack([merge_batches(batches, self.width), b"".join(corrections)])

    def restore(self, header: dict[str, Any], changes: Iterable[bytes]) -> None:
        """Refill a new window from its last header and its changes, oldest first."""
        self.pairs_seen, self.last_pair_ms = header["pairs_seen"], header["last_pair_ms"]
        self.sequence = header["sequence"]
        self.unpublished = header["unpublished"] and self.keeps_pairs
        first_held: int64_t = header["first_held"]
        self.unsaved = first_held < self.pairs_seen and not self.keeps_pairs
        number: cython.Py_ssize_t
        for change in changes:
            *parts, corrections = unpack(change)
            data = parts[0] if len(parts) == 1 else _edits_of_format_1(*parts)
            edits: Edits = Edits(data, len, self.width)
            for number in range(edits.count):
                if edits.at(number).index >= first_held:
                    self._keep(cython.address(edits.at(number).pair))
                    self.saved += 1
            for correction in np.frombuffer(corrections, "<i8").tolist():
                high, low = divmod(correction, 1 << _CLASS_SHIFT)
                if 0 <= low // 2 - first_held < self.saved:
                    self._pair(low // 2 - first_held).label = 2 * high + low % 2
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
