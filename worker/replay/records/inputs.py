"""Open a replay's files, and give their records in the join's order."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from worker.config import Settings
from worker.core.join.sides import Merge
from worker.core.record import LABEL, PREDICTION, Record
from worker.errors import UsageError
from worker.replay.files.source import STANDARD_INPUT
from worker.replay.records.order import OrderedRows
from worker.replay.records.readers import Reader, ScoredReader, SideReader


@contextmanager
def open_readers(
    settings: Settings, files: Sequence[Path], labels: Sequence[Path], encoding: str | None
) -> Iterator[list[Reader]]:
    if not labels:
        with ScoredReader(files, settings, encoding) as reader:
            yield [reader]
        return
    if STANDARD_INPUT in files and STANDARD_INPUT in labels:
        raise UsageError("only one of the two files can be standard input")
    if bool(settings.predictions.time) != bool(settings.labels.time):
        raise UsageError(
            "rows have no timestamp of their own, so two files need both predictions.time and "
            "labels.time, or neither"
        )
    with ExitStack() as stack:
        yield [
            stack.enter_context(SideReader(paths, settings, side, encoding))
            for side, paths in ((PREDICTION, files), (LABEL, labels))
        ]


def batches(inputs: Sequence[OrderedRows]) -> Iterator[list[Record]]:
    """Of two sides, only one that has run dry is read further, so a batch of each is in memory."""
    streams = [rows.batches() for rows in inputs]
    if len(streams) == 1:
        yield from streams[0]
        return
    merge, at_end = Merge(), [False, False]
    while not all(at_end):
        for side, stream in enumerate(streams):
            if not at_end[side] and not merge.buffered(side):
                records = next(stream, None)
                at_end[side] = records is None
                if records:
                    merge.add(side, records)
                    records.clear()  # or its reader could not use them again
        yield merge.release(*at_end)
