"""With `output.segments = "pooled"` the pool is told the same, and a partition keeps only models."""

from dataclasses import replace
from itertools import count

import pytest

from tests.state.journalled import commit, compact, restore, settings_with, stream
from worker.config import Settings
from worker.core.processor import Processor
from worker.core.windows.edits import Edits
from worker.core.windows.names import WindowName, name_of
from worker.state import tail

RECORDS = stream(1_100)


def keeping(segments):
    output = {"every": 25, "segments": segments}
    window = {"size": 50, "pooled_size": 80, "retire_after": "400s"}
    return Settings.model_validate(dict(settings_with()) | {"output": output, "window": window})


@pytest.fixture
def start(tmp_path):
    journal, directories = [], (tmp_path / str(number) for number in count())

    def start(segments):
        compact(journal)
        state = restore(keeping(segments), journal, next(directories))
        state.processor.greet_pool(send_holdings=False)
        return state

    start.journal = journal
    return start


def take(processor, records):
    processor.take(records)
    processor.publish_changed()
    return processor.drain()


def told(output):
    """But for the counters, as a correction may be late for one and not for the other."""
    return [replace(it, join={}) for it in output.reports if Edits(it.edits).keys or it.retired]


def test_through_restarts_the_pool_gets_the_same_and_only_models_have_updates(start):
    unbroken, retired = Processor(keeping("all"), 0), []
    for first in range(0, len(RECORDS), 300):
        state, records = start("pooled"), RECORDS[first : first + 300]
        made, wanted = take(state.processor, records), take(unbroken, records)
        commit(state, start.journal)
        assert told(made) == told(wanted) != []
        assert [(name_of(it), it["sequence"], it["pairs_seen"]) for it in made.updates] == [
            (name_of(it), it["sequence"], it["pairs_seen"])
            for it in wanted.updates
            if not it["segment"]
        ]
        retired += made.retired
    assert retired == [WindowName("v0")]
    assert not any(it["segment"] for it in state.processor.latest_updates())


def test_turning_it_on_withdraws_the_segments_updates_and_pairs_and_off_refills_them(
    start, monkeypatch
):
    monkeypatch.setattr(tail, "_MOST_COMMITS", 0)
    state = start("all")
    take(state.processor, RECORDS[:500])
    commit(state, start.journal)
    shops = {name for name in state.processor.windows() if name.segment}

    state = start("pooled")
    assert set(state.processor.drain().retired) == shops != set()
    commit(state, start.journal)
    assert start("pooled").processor.drain().retired == []
    assert sum(it[0].count(b"/") == 2 for it in start.journal if it) == 1  # the model's chunk

    processor = start("all").processor
    assert [len(processor.windows()[name]) for name in shops] == [0, 0]
    updates = [it for it in take(processor, RECORDS[500:900]).updates if name_of(it) in shops]
    assert updates[0]["sequence"] == 1
    assert updates[-1]["positives"] + updates[-1]["negatives"] == 50


def test_it_needs_a_pooled_size():
    with pytest.raises(ValueError, match=r"so set window\.pooled_size"):
        Settings.model_validate({"output": {"segments": "pooled"}})
