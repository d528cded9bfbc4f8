"""The join table in the journal: a log of chunks, and then the changes that are in the tail."""

from typing import Any

import numpy as np

from worker.core.framing import pack, unpack
from worker.core.join.join import Join
from worker.core.record import NO_TIME
from worker.state.journal import TABLE, Change, ChunkLog
from worker.state.tail import InTail, Tail, unmerged


class TableLog:
    """The journal's records of one join.

    A change has four parts: its horizon, the entries, and each side's timeline. A chunk that is
    merged from the tail has those of several changes, one after another.
    """

    def __init__(self, header: dict[str, Any] | None = None, in_tail: InTail | None = None) -> None:
        self.chunks = ChunkLog(TABLE, header)
        self.in_tail = unmerged(in_tail or {}, self.chunks, header or {})

    def header(self) -> dict[str, Any]:
        return self.chunks.save() | {"in_tail": len(self.in_tail)}

    def changes(self, join: Join, tail: Tail) -> list[Change]:
        changes: list[Change] = []
        latest = b""
        if entries := join.table.changes():
            times = np.array(join.clocks.newest_ms, "<i8").tobytes()
            latest = pack([times, entries, join.predictions.changes(), join.labels.changes()])
        if not tail.takes(latest):
            horizon = join.clocks.newest_ms
            if self.in_tail:
                parts = [
                    part for it in filter(None, [*self.in_tail, latest]) for part in unpack(it)
                ]
                latest, horizon, self.in_tail = pack(parts), horizon_in(parts[-4]), []
            if latest:
                changes += self.chunks.append(latest, horizon)
        elif latest:
            tail.append(self.chunks, latest)
            self.in_tail.append(latest)
        is_settling = join.predictions.unfinished() is not None
        changes += self.chunks.tombstones([NO_TIME] * 2 if is_settling else join.clocks.cutoff_ms)
        return changes


def horizon_in(times: bytes) -> list[int]:
    prediction_ms, label_ms = np.frombuffer(times, "<i8").tolist()
    return [prediction_ms, label_ms]
