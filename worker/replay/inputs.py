"""Open a replay's one or two files, and give their records in the join's order."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Final

from worker.config import Settings
from worker.core.join.merge import Merge
from worker.core.record import LABEL, PREDICTION, Record
from worker.errors import UsageError
from worker.replay.readers import Reader, open_scored, open_side
from worker.replay.source import STANDARD_INPUT

BATCH_RECORDS: Final = 4096


@contextmanager
def open_readers(
    settings: Settings, file: Path, labels: Path | None, encoding: str | None
) -> Iterator[list[Reader]]:
    if labels is None:
        with open_scored(file, settings, encoding) as reader:
            yield [reader]
        return
    if file == labels == STANDARD_INPUT:
        raise UsageError("only one of the two files can be standard input")
    if bool(settings.predictions.time) != bool(settings.labels.time):
        raise UsageError(
            "rows have no timestamp of their own, so two files need both predictions.time and "
            "labels.time, or neither"
        )
    with ExitStack() as stack:
        yield [
            stack.enter_context(open_side(path, settings, side, encoding))
            for side, path in ((PREDICTION, file), (LABEL, labels))
        ]


def batches(readers: Sequence[Reader]) -> Iterator[list[Record]]:
    """Of two files, only one that has run dry is read further, so a batch of each is in memory."""
    streams = [reader.records() for reader in readers]
    if len(streams) == 1:
        yield from iter(lambda: list(islice(streams[0], BATCH_RECORDS)), [])
        return
    merge, at_end = Merge(), [False, False]
    while not all(at_end):
        for side, stream in enumerate(streams):
            if not at_end[side] and not merge.buffered(side):
                records = list(islice(stream, BATCH_RECORDS))
                merge.add(side, records)
                at_end[side] = len(records) < BATCH_RECORDS
        yield merge.release(*at_end)
