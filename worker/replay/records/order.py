"""Give a reader's records oldest first.

Most files are in that order already, and to look first would read them twice. So they are taken on
trust, and the first row that is out of order raises `OutOfOrder`. The replay then starts again,
and sorts. A pipe cannot be read again, so it is sorted only on request.
"""

import enum
from collections.abc import Iterator, Sequence
from contextlib import closing

from worker.core.record import Record
from worker.replay.files.source import temporary_files_explained
from worker.replay.records.readers import Reader
from worker.replay.records.row_times import RowTimes, unpack
from worker.state.sorter import Sorter


class OutOfOrder(Exception):
    """A file that was taken on trust is not oldest first."""


class Order(enum.Enum):
    """How a reader's rows are taken."""

    AS_THEY_COME = enum.auto()
    ON_TRUST = enum.auto()
    SORTED = enum.auto()


class OrderedRows:
    """One reader's rows, in the order in which the join is to take them."""

    def __init__(self, reader: Reader, order: Order) -> None:
        self.reader = reader
        self.order = order
        self.times = RowTimes()
        self.rows_sorted = 0  # and given out

    @property
    def is_newest_first(self) -> bool:
        return bool(self.times.disorder_ms) and not self.times.has_risen

    def batches(self) -> Iterator[list[Record]]:
        if self.order is Order.SORTED:
            yield from self._sorted()
            return
        for records in self.reader.batches():
            self.times.observe(records)
            if self.order is Order.ON_TRUST and self.times.disorder_ms:
                raise OutOfOrder
            yield records

    def _sorted(self) -> Iterator[list[Record]]:
        with temporary_files_explained(self.reader.name), closing(Sorter()) as sorter:
            for records in self.reader.batches():
                sorter.add(self.times.pack(records))
                yield []  # so that progress is shown
            for rows in sorter.backwards() if self.is_newest_first else sorter.by_key():
                yield unpack(rows, self.rows_sorted)
                self.rows_sorted += len(rows)


def in_order(readers: Sequence[Reader], sort: bool | None) -> list[OrderedRows]:
    """If `sort` is None, only what can be read again is put in order."""
    if sort is not None:
        return [OrderedRows(it, Order.SORTED if sort else Order.AS_THEY_COME) for it in readers]
    of_files = Order.SORTED if any(reader.is_piped for reader in readers) else Order.ON_TRUST
    return [OrderedRows(it, Order.AS_THEY_COME if it.is_piped else of_files) for it in readers]
