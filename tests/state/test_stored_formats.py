"""What each release stored still opens, whole.

`stored/format-N.json.gz` is a journal of that format, written by `write_sample`. When the format
changes, add a sample with `python -m tests.state.test_stored_formats`, and keep the old ones.
"""

import gzip
import json
from base64 import b64decode, b64encode
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.state.journalled import compact, run, settings_with, stream
from tests.state.test_restarts import assert_same, unbroken
from worker.core.framing import FORMAT

SAMPLES = Path(__file__).with_name("stored")
CASES = {"plain": settings_with(), "settle": settings_with({"settle": True})}
RECORDS, STORED_RECORDS = stream(900), 700


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_journal_goes_on_as_if_it_had_never_stopped(version, case, tmp_path):
    sample = json.loads(gzip.decompress((SAMPLES / f"format-{version}.json.gz").read_bytes()))
    journal = [(key.encode(), b64decode(value)) for key, value in sample[case]]
    updates = run(CASES[case], RECORDS[STORED_RECORDS:], journal, tmp_path)
    earlier = unbroken(CASES[case], RECORDS[:STORED_RECORDS])
    assert_same(updates, unbroken(CASES[case], RECORDS)[len(earlier) :])


def write_sample():
    sample = {}
    for case, settings in CASES.items():
        journal = []
        with TemporaryDirectory() as directory:
            run(settings, RECORDS[:STORED_RECORDS], journal, Path(directory))
        compact(journal)
        sample[case] = [(k.decode(), b64encode(v).decode()) for k, v in filter(None, journal)]
    with (SAMPLES / f"format-{FORMAT}.json.gz").open("xb") as file:
        file.write(gzip.compress(json.dumps(sample).encode(), mtime=0))


if __name__ == "__main__":
    write_sample()
