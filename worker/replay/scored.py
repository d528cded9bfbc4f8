"""The plain rows of a scored file, for callers that need no join."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import structlog

from worker.config import Settings
from worker.core.record import LABEL, PREDICTION
from worker.replay.records.readers import Reader, ScoredReader

log = structlog.get_logger()


class ScoredRow(NamedTuple):
    """A prediction with its label."""

    event_id: str  # the row's line number if the file has no ID column
    score: float
    label: int  # 1 or 0


def read_scored(path: Path, settings: Settings | None = None) -> Iterator[ScoredRow]:
    """Stream each row that has a score and a label, from any input that `replay` reads.

    `settings` names the columns and the classes. Repeated IDs are kept. Skipped rows are logged
    at the end, and an input that cannot be read, or has no usable row, raises UsageError.
    """
    with ScoredReader([path], settings or Settings(), None) as reader:
        previous = None
        for record in chain.from_iterable(reader.batches()):
            if record.kind == LABEL and previous is not None and previous.offset == record.offset:
                event_id = record.event_id.decode(errors="backslashreplace")
                yield ScoredRow(event_id, previous.score, int(record.positive))
            previous = record if record.kind == PREDICTION else None
        log_skipped(reader)
        if reader.pairing.unlabelled:
            log.warning("rows have no label", file=reader.name, rows=reader.pairing.unlabelled)


def log_skipped(reader: Reader) -> None:
    for kind in reader.skipped.kinds():
        places = ", ".join(place for place, _ in kind.examples)
        reason = kind.examples[0][1]
        log.warning("rows skipped", file=reader.name, rows=kind.rows, first=places, reason=reason)
