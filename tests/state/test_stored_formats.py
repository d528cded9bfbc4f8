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


def stored_journal(version, case):
    sample = json.loads(gzip.decompress((SAMPLES / f"format-{version}.json.gz").read_bytes()))
    return [(key.encode(), b64decode(value)) for key, value in sample[case]]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_journal_goes_on_as_if_it_had_never_stopped(version, case, tmp_path):
    journal, updates = stored_journal(version, case), []
    for part in RECORDS[STORED_RECORDS:][:200], RECORDS[STORED_RECORDS:][200:]:
        updates += run(CASES[case], part, journal, tmp_path / str(len(updates)))
    earlier = unbroken(CASES[case], RECORDS[:STORED_RECORDS])
    expected = unbroken(CASES[case], RECORDS)[len(earlier) :]
    if version == 1:  # it kept neither predictions' times in windows, nor counts by class
        assert updates[0]["scored_from"] is updates[0]["scored_to"] is None
        assert updates[-1]["scored_from"] == expected[-1]["scored_from"]
        for update in expected:
            del update["scored_from"], update["scored_to"], update["coverage"]
    assert_same(updates, expected)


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
