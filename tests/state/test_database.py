"""The database gives back what was last written to it, or says why it cannot."""

import os
import random
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from worker.errors import WorkerError
from worker.state.database import Database
from worker.state.errors import DamagedDirectoryError, disk_errors

PAGE_BYTES = 4096
_rng = random.Random(0)
VALUES = {
    b"%b/%d" % (kind, n): _rng.randbytes(_rng.choice([0, 20, 20, 300, 5000]))
    for kind in (b"loaded", b"read")
    for n in range(6)
}


@pytest.fixture
def database(tmp_path):
    database = Database(tmp_path / "db")
    database.create()
    database.write(dict.fromkeys([b"loaded/0", b"read/0", b"gone"], b"earlier"))
    database.write(VALUES | {b"gone": None, b"never there": None})
    return database


@pytest.fixture
def path(database, tmp_path):
    return tmp_path / "db"


def contents(path):
    database = Database(path)
    loaded = database.load(but=b"read/")
    return loaded | {key: database.read(key) for key in VALUES if key.startswith(b"read/")}


def is_refused(path):
    try:
        assert contents(path) == VALUES
    except DamagedDirectoryError:
        return True
    return False


def test_a_flipped_bit_is_noticed_or_harmless(path):
    whole, rng = path.read_bytes(), random.Random(0)
    header = [(at, bit) for at in range(100) for bit in range(8)]
    used = [(at, rng.randrange(8)) for at in range(100, len(whole)) if whole[at]]
    structure = [it for it in used if not 40 < it[0] % PAGE_BYTES < PAGE_BYTES - 300]
    refused = 0
    for at, bit in header + structure + rng.sample(used, 300):
        with path.open("r+b") as file:
            file.write(whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :])
        refused += is_refused(path)
    assert refused > 1000


def test_a_file_that_calls_itself_read_only_is_damaged(database, path):
    with path.open("r+b") as file:
        file.seek(18)  # the version needed to write it
        file.write(b"\x03")
    with pytest.raises(DamagedDirectoryError, match="readonly"):
        database.write({b"key": b"value"})


def test_a_short_or_missing_file_is_noticed(path):
    for size in reversed(range(0, path.stat().st_size, PAGE_BYTES)):
        os.truncate(path, size)
        assert is_refused(path)
    path.unlink()
    with pytest.raises(DamagedDirectoryError, match="db is missing"):
        contents(path)


@pytest.mark.parametrize("key", [b"loaded/0", b"read/0", b"gone"])
@pytest.mark.parametrize("stale", [False, True], ids=["lost", "stale"])
def test_a_row_that_is_whole_but_not_of_the_last_commit_is_noticed(database, path, key, stale):
    with closing(sqlite3.connect(path, isolation_level=None)) as behind_its_back:
        database.write({key: b"stale"})
        row = behind_its_back.execute("SELECT * FROM items WHERE key = ?", [key]).fetchall()
        database.write({key: None if stale and key == b"gone" else b"fresh"})
        behind_its_back.execute("DELETE FROM items WHERE key = ?", [key])
        behind_its_back.executemany("INSERT INTO items VALUES (?, ?, ?)", row if stale else [])
    with pytest.raises(DamagedDirectoryError, match="fails its checksum"):
        Database(path).load(but=b"read/")


KILLED_AT_A_SIZE = """
import pathlib, resource, signal, sys
from worker.state.database import Database
database = Database(pathlib.Path(sys.argv[1]))
changes = dict.fromkeys(database.load(but=b"read/"), bytes(100_000))
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
database.write(changes)
"""


def test_a_write_that_a_crash_cuts_short_changes_nothing(path):
    crashed = subprocess.run([sys.executable, "-c", KILLED_AT_A_SIZE, path])
    assert crashed.returncode == -signal.SIGXFSZ
    assert path.stat().st_size == 300_000
    assert contents(path) == VALUES


@contextmanager
def limited(what, most):
    before = resource.getrlimit(what)
    resource.setrlimit(what, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(what, before)


def lowest_free_descriptor():
    descriptor = os.open(os.devnull, os.O_RDONLY)
    os.close(descriptor)
    return descriptor


@pytest.mark.parametrize(
    ("what", "most", "message"),
    [
        (resource.RLIMIT_FSIZE, lambda: 300_000, "cannot write the state .* free some disk space"),
        (resource.RLIMIT_NOFILE, lowest_free_descriptor, "too many open files"),
        (resource.RLIMIT_NOFILE, lambda: lowest_free_descriptor() + 1, "too many open files"),
    ],
    ids=["no room", "no descriptor", "none for its own journal"],
)
def test_a_failure_of_the_machine_is_named_and_changes_nothing(database, path, what, most, message):
    with pytest.raises(WorkerError, match=message), limited(what, most()), disk_errors(path.parent):
        database.write(dict.fromkeys(VALUES, bytes(100_000)))
    assert contents(path) == VALUES


def test_one_write_may_have_more_rows_than_a_statement(tmp_path):
    path = tmp_path / "db"
    database, values = Database(path), {b"%d" % n: b"value %d" % n for n in range(2500)}
    database.create()
    database.write(values)
    assert Database(path).load(but=b"none") == values
    database.write(dict.fromkeys(list(values)[1:]))
    assert Database(path).load(but=b"none") == {b"0": b"value 0"}
