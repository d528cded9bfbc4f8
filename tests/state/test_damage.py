"""A journal that is not whole is refused. It never crashes the reader or gives a wrong state."""

import random

import pytest

from tests.state.journalled import compact, restore, run, settings_with, stream
from worker.core.framing import FORMAT, DamagedStateError, frame, unframe
from worker.errors import UsageError
from worker.state import tail
from worker.state.restore import Restore
from worker.state.store import Store

RECORDS = stream(300)


@pytest.fixture(params=[False, True], ids=["plain", "settle"])
def settings(request):
    return settings_with({"settle": request.param})


@pytest.fixture(params=[0, 100], ids=["in chunks", "in the tail"])
def journal(request, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(tail, "_MOST_COMMITS", request.param)
    journal = []
    run(settings, RECORDS[:-100], journal, tmp_path / "writer")
    compact(journal)
    return list(filter(None, journal))


@pytest.fixture
def read(settings, tmp_path):
    """A restore that never spills, so that one empty directory serves every attempt."""
    store = Store(tmp_path / "reader", "test")
    store.open()

    def read(journal):
        restoring = Restore(settings, 0, store, spill_bytes=2**40)
        for record in filter(None, journal):
            restoring.apply(*record)
        return restoring.finish()

    return read


def test_any_record_that_goes_missing_or_has_a_bit_flipped_is_noticed(journal, read):
    assert read(journal).processor.counts()["joined"] > 100
    rng = random.Random(0)
    for offset, (key, value) in enumerate(journal):
        flipped = bytearray(value)
        flipped[rng.randrange(2, len(value))] ^= 1 << rng.randrange(8)
        for damaged in (None, (key, bytes(flipped))):
            with pytest.raises(DamagedStateError):
                read([*journal[:offset], damaged, *journal[offset + 1 :]])


def mutate(body, rng):
    at = rng.choice([rng.randrange(len(body)), rng.randrange(min(len(body), 150))])
    noise = rng.choice([rng.randbytes(rng.randint(1, 8)), b"\xff" * 4, bytes(8), b"9", b"-", b"[]"])
    return rng.choice([body[:at], body[:at] + noise + body[at + len(noise) :], body[:at] + body])


def test_malformed_records_with_good_checksums_never_crash_the_reader(journal, read):
    rng, refused = random.Random(0), 0
    for _ in range(800):
        changed, offset = list(journal), rng.randrange(len(journal))
        key, value = journal[offset]
        changed[offset] = key, frame(mutate(unframe(value), rng))
        try:
            read(changed)
        except (DamagedStateError, UsageError):
            refused += 1
    assert refused > 400


def test_a_newer_format_is_refused_and_its_directory_left_alone(settings, journal, tmp_path):
    newer = [(key, (FORMAT + 1).to_bytes(2, "little") + value[2:]) for key, value in journal]
    with pytest.raises(UsageError, match="upgrade auc-worker"):
        restore(settings, newer, tmp_path / "new")

    directory = tmp_path / "writer"
    (directory / "owner.json").write_text(f'{{"format": {FORMAT + 1}, "owner": "test"}}')
    files = {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}
    with pytest.raises(UsageError, match="upgrade auc-worker"):
        restore(settings, journal, directory)
    assert files == {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}
