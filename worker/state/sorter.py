"""A sort of more rows than fit in memory, by SQLite, in temporary files that have no names."""

import errno
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Final

_SCHEMA: Final = """
    PRAGMA journal_mode = OFF;
    PRAGMA temp_store = FILE;
    PRAGMA cache_size = -16384;  -- in KiB; the sort takes as much again
    CREATE TABLE rows (key INTEGER, value BLOB);
"""
_ROWS_AT_A_TIME: Final = 4096


class Sorter:
    """Values with keys: `add` them all, read them in one order, and `close` it.

    A failure of the disk raises `OSError`.
    """

    def __init__(self) -> None:
        with _as_os_errors():
            self._connection = sqlite3.connect("")
            self._connection.executescript(_SCHEMA)

    def add(self, rows: Iterable[tuple[int, bytes]]) -> None:
        with _as_os_errors():
            self._connection.executemany("INSERT INTO rows VALUES (?, ?)", rows)

    def by_key(self) -> Iterator[list[bytes]]:
        """Those with equal keys stay in the order in which they were added."""
        return self._values("key, rowid")

    def backwards(self) -> Iterator[list[bytes]]:
        return self._values("rowid DESC")

    def close(self) -> None:
        self._connection.close()

    def _values(self, order: str) -> Iterator[list[bytes]]:
        with _as_os_errors():
            cursor = self._connection.execute(f"SELECT value FROM rows ORDER BY {order}")
            while rows := cursor.fetchmany(_ROWS_AT_A_TIME):
                yield [value for (value,) in rows]


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OSError(errno.EIO, str(error)) from None
