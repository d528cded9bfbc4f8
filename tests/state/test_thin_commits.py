"""Many thin commits leave the journal what a few large ones do, and restore to the same state."""

import re

import pytest

from tests.state.journalled import commit, compact, restore, settings_with, stream
from worker.state import tail
from worker.state.journal import HEAD, TAIL

KEEPS_ALL = settings_with({"max_delay": "30d"}, {"size": 10_000, "retire_after": "40d"})
RECORDS = stream(1_000)


def live_records(tmp_path, records_a_commit):
    journal = []
    state = restore(KEEPS_ALL, journal, tmp_path / f"writer-{records_a_commit}")
    for start in range(0, len(RECORDS), records_a_commit):
        state.processor.take(RECORDS[start : start + records_a_commit])
        commit(state, journal)
    keys = {key for key, _ in journal}
    compact(journal)
    restored = restore(KEEPS_ALL, journal, tmp_path / f"reader-{records_a_commit}").processor
    assert restored.counts() == state.processor.counts()
    aucs = {name: engine.auc for name, engine in restored.windows().items()}
    return dict(filter(None, journal)), keys, aucs


@pytest.mark.parametrize("most_commits", [8, 256], ids=["merges stay thin", "as shipped"])
def test_the_windows_chunks_do_not_grow_with_the_number_of_commits(
    tmp_path, monkeypatch, most_commits
):
    monkeypatch.setattr(tail, "_MOST_COMMITS", most_commits)
    backlog, _, expected = live_records(tmp_path, len(RECORDS))
    live, keys, aucs = live_records(tmp_path, 2)
    assert aucs == pytest.approx(expected, abs=1e-12)
    assert sum(key.startswith(TAIL) for key in keys) == most_commits

    def chunks(records):
        return [len(it) for key, it in records.items() if re.fullmatch(rb"window/\d+/\d+", key)]

    assert 0 < sum(size < tail.THIN_BYTES for size in chunks(live)) <= len(aucs)
    assert sum(chunks(live)) < 1.3 * sum(chunks(backlog))
    assert sum(key.startswith(b"table/") for key in live) <= len(RECORDS) / 2 / most_commits


def test_a_thin_commit_is_two_records_however_many_windows_it_touches(tmp_path):
    state = restore(KEEPS_ALL, [], tmp_path)
    state.processor.take(RECORDS[:-400])
    commit(state, [])
    state.processor.take(RECORDS[-400:-380])
    assert sum(window.unsaved for window in state.processor.open_windows.by_name.values()) >= 3
    commit(state, journal := [])
    assert [key for key, _ in journal] == [TAIL + b"1", HEAD]
