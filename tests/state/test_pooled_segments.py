"""With `output.segments = "pooled"` the pool is told the same, and partitions keep only models."""

from dataclasses import replace
from itertools import count

import pytest

from tests.state.journalled import commit, compact, restore, settings_with, stream
from worker.config import Settings
from worker.core.windows.edits import Edits
from worker.core.windows.names import WindowName, name_of
from worker.state import tail

RECORDS = stream(1_100)


def keeping(segments):
    output = {"every": 25, "segments": segments}
    window = {"size": 50, "pooled_size": 80, "retire_after": "400s"}
    return Settings.model_validate(dict(settings_with()) | {"output": output, "window": window})


class Partition:
    def __init__(self, directory):
        self.journal, self._directories = [], (directory / str(number) for number in count())

    def start(self, segments):
        compact(self.journal)
        self.state = restore(keeping(segments), self.journal, next(self._directories))
        self.state.processor.greet_pool(send_holdings=False)
        return self.state.processor

    def run(self, segments, records=()):
        output = take(self.start(segments), list(records))
        commit(self.state, self.journal)
        return output


def take(processor, records):
    processor.take(records)
    processor.publish_changed()
    return processor.drain()


def told(output):
    """But for the counters, as a correction may be late for one and not for the other."""
    return [replace(it, join={}) for it in output.reports if Edits(it.edits).keys or it.retired]


def test_through_restarts_the_pool_gets_the_same_and_only_models_have_updates(tmp_path):
    own, usual, retired = Partition(tmp_path / "pooled"), Partition(tmp_path / "all"), []
    for first in range(0, len(RECORDS), 300):
        records = RECORDS[first : first + 300]
        made, wanted = own.run("pooled", records), usual.run("all", records)
        assert told(made) == told(wanted) != []
        assert figures(made.updates) == figures(it for it in wanted.updates if not it["segment"])
        retired += made.retired
    assert retired == [WindowName("v0")]
    assert not any(it["segment"] for it in own.start("pooled").latest_updates())


def figures(updates):
    return [(name_of(it), it["sequence"], it["pairs_seen"], it["auc"]) for it in updates]


def test_turning_it_on_withdraws_the_segments_updates_and_pairs_and_off_refills_them(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(tail, "_MOST_COMMITS", 0)
    partition = Partition(tmp_path)
    shops = {name_of(it) for it in partition.run("all", RECORDS[:500]).updates if it["segment"]}
    assert set(partition.run("pooled").retired) == shops != set()
    assert partition.run("pooled").retired == []
    compact(partition.journal)
    chunks = [key for key, _ in filter(None, partition.journal) if key.count(b"/") == 2]
    assert chunks == [b"window/0/0"]

    assert [len(partition.start("all").windows()[name]) for name in shops] == [0, 0]
    updates = [it for it in partition.run("all", RECORDS[500:900]).updates if name_of(it) in shops]
    assert updates[0]["sequence"] == 1
    assert updates[-1]["positives"] + updates[-1]["negatives"] == 50


def test_it_needs_a_pooled_size():
    with pytest.raises(ValueError, match=r"so set window\.pooled_size"):
        Settings.model_validate({"output": {"segments": "pooled"}})
