"""Keys and values in one SQLite file, with the checksums that SQLite lacks.

Each row has a checksum of its key and value, and the file's header has the sum of them all. So a
row that is lost, or that outlives its deletion, is noticed as well as one that has changed.
"""

import errno
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Final

from xxhash import xxh3_64_intdigest

from worker.state.errors import DamagedDirectoryError

_MAX_VARIABLES: Final = 999  # in one statement, before SQLite 3.32
_CHECKSUMS: Final = 2**31  # the header's `user_version` has room for no more

_SCHEMA: Final = """
    PRAGMA auto_vacuum = FULL;  -- each commit gives back the disk that it has freed
    CREATE TABLE items (key BLOB PRIMARY KEY, checksum INTEGER, value BLOB);
"""
_SETTINGS: Final = """
    PRAGMA synchronous = EXTRA;  -- or a power cut could undo a commit whose old runs are deleted
    PRAGMA secure_delete = OFF;
    PRAGMA cell_size_check = ON;
"""
_MACHINE_FAILURES: Final = {  # any other error comes from what is in the file
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_IOERR_WRITE: errno.ENOSPC,  # as over a quota
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_CANTOPEN: errno.EIO,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
    sqlite3.SQLITE_READONLY_DIRECTORY: errno.EACCES,
}


class Database:
    """A durable map of bytes to bytes. `create` or `load` it first.

    It holds no file open between calls. Damage raises `DamagedDirectoryError`, and a failure of
    the machine `OSError`.
    """

    def __init__(self, path: Path) -> None:
        self.sizes: dict[bytes, int] = {}  # of each key's value
        self._path = path
        self._checksums: dict[bytes, int] = {}
        self._sum = 0

    def create(self) -> None:
        self._path.touch()
        with self._connect() as connection:
            connection.executescript(_SCHEMA)

    def load(self, but: bytes) -> dict[bytes, bytes]:
        """All values, but for those whose keys have this prefix. They are left to `read`."""
        query = """
            SELECT key, checksum, length(value), CASE WHEN instr(key, ?) != 1 THEN value END
            FROM items
        """
        values, self._checksums, self.sizes = {}, {}, {}
        with self._connect() as connection:
            for key, checksum, size, value in connection.execute(query, [but]):
                self._checksums[key], self.sizes[key] = checksum, size or 0
                if not key.startswith(but):
                    values[key] = self._checked(key, value)
            self._sum = sum(self._checksums.values())
            if connection.execute("PRAGMA user_version").fetchone() != (self._sum % _CHECKSUMS,):
                raise self._damage("fails its checksum")
        return values

    def read(self, key: bytes) -> bytes:
        """The value of a key that must be there."""
        with self._connect() as connection:
            found = connection.execute("SELECT value FROM items WHERE key = ?", [key]).fetchone()
        return self._checked(key, found and found[0])

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        """Make all of the changes or none, durably. None deletes a key."""
        deleted, written = list[bytes](), list[object]()
        for key, value in changes.items():
            self._sum -= self._checksums.pop(key, 0)
            if value is None:
                deleted.append(key)
                self.sizes.pop(key, None)
            else:
                self.sizes[key] = len(value)
                self._checksums[key] = checksum = _checksum(key, value)
                self._sum += checksum
                written += key, checksum, value
        with self._connect() as connection:
            connection.execute("BEGIN")
            _execute_for_all(connection, "DELETE FROM items WHERE key IN ({})", "?", deleted)
            _execute_for_all(connection, "REPLACE INTO items VALUES {}", "(?, ?, ?)", written)
            connection.execute(f"PRAGMA user_version = {self._sum % _CHECKSUMS}")
            connection.commit()

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.open("r+b").close()  # SQLite would not say why it cannot
            with closing(sqlite3.connect(self._path)) as connection:
                connection.executescript(_SETTINGS)
                yield connection
        except (FileNotFoundError, sqlite3.Error, ValueError, TypeError, AttributeError) as error:
            code = getattr(error, "sqlite_errorcode", 0)
            if code == sqlite3.SQLITE_IOERR_DELETE_NOENT or not self._path.exists():
                raise self._damage("is missing") from None
            if number := _MACHINE_FAILURES.get(code) or _MACHINE_FAILURES.get(code & 0xFF):
                raise OSError(number, str(error)) from None
            raise self._damage(f"is unreadable ({error})") from None

    def _checked(self, key: bytes, value: object) -> bytes:
        if not isinstance(value, bytes) or _checksum(key, value) != self._checksums.get(key):
            raise self._damage("fails its checksum")
        return value

    def _damage(self, what: str) -> DamagedDirectoryError:
        return DamagedDirectoryError(f"{self._path.name} {what}")


def _execute_for_all(connection: sqlite3.Connection, query: str, row: str, values: Any) -> None:
    """`executemany` gives up the GIL for every row, which costs threads that restore a tenth."""
    for start in range(0, len(values), _MAX_VARIABLES):
        some = values[start : start + _MAX_VARIABLES]
        connection.execute(query.format(",".join([row] * (len(some) // row.count("?")))), some)


def _checksum(key: bytes, value: bytes) -> int:
    return xxh3_64_intdigest(value, xxh3_64_intdigest(key)) % _CHECKSUMS
