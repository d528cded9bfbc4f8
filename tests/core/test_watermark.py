"""A source that keeps up holds no other for long, whatever its times. One that is behind does."""

from math import inf

import pytest

from tests.pool.rig import HOUR, SECOND, START
from worker.config import Settings
from worker.core.pool.records import ProgressRecord
from worker.core.pool.stage import LocalPool
from worker.core.processor import Processor
from worker.core.record import IGNORED, LABEL, NO_TIME, PREDICTION, Record
from worker.core.shuffle import Batch, BatchMerge, BatchWriter
from worker.core.watermark import Watermark

SETTINGS = Settings.model_validate({})
COMMITS_BEHIND = 2  # what a source has passed on is always this far from its input's end


def pair(source, commit, time_ms):
    if time_ms is None:
        return [Record(IGNORED, commit), Record(IGNORED, commit)]
    id = b"%d-%d" % (source, commit)
    return [Record(side, commit, time_ms, id, positive=commit % 2) for side in (PREDICTION, LABEL)]


class Pooled:
    def __init__(self, sources):
        self.processors = [Processor(SETTINGS, partition) for partition in range(sources)]
        self.stage = LocalPool(SETTINGS, sources)

    def commit(self, source, number, time_ms):
        processor = self.processors[source]
        processor.take(pair(source, number, time_ms))
        processor.report()
        progress = ProgressRecord(processor.join.clocks.now_ms, {"input": number + 1})
        for record in [*processor.drain().reports, progress]:
            self.stage.add(source, number, record)

    def merged_of_the_first(self, end):
        self.stage.release(lambda _, progress: progress.offsets.get("input", 0) >= end)
        parts = [part for window in self.stage.shard.by_name.values() for part in window.parts()]
        return sum(part.pairs_seen for part in parts if part.partition == 0)


class Shuffled:
    def __init__(self, sources):
        self.writers = [BatchWriter(0, partition, 1, NO_TIME) for partition in range(sources)]
        self.merge, self.merged = BatchMerge(), []

    def commit(self, source, number, time_ms):
        self.writers[source].add(pair(source, number, time_ms)[:1])
        self.merge.add(Batch(self.writers[source].drain(number + 1)[0][1], number))

    def merged_of_the_first(self, end):
        self.merged += self.merge.release({(0, "", n): end for n in range(len(self.writers))})
        return sum(record.event_id.startswith(b"0-") for record in self.merged)


SKEWS = {
    "one record dated ahead": lambda source, n: 600 * SECOND * (source == 0 and n == 3),
    "all of another's filtered out": lambda source, _: None if source == 1 else 0,
    "another's clock behind": lambda source, _: -HOUR * (source == 1),
    "each clock behind the last": lambda source, _: -HOUR * source,
}


def commit(merge, skew, source, number):
    skew_ms = SKEWS[skew](source, number)
    merge.commit(source, number, None if skew_ms is None else START + number * SECOND + skew_ms)


@pytest.mark.parametrize("skew", SKEWS)
@pytest.mark.parametrize("kind", [Pooled, Shuffled])
def test_sources_that_keep_up_delay_a_record_only_by_their_own_commits(kind, skew):
    merge = kind(3)
    for number in range(200):
        for source in range(3):
            commit(merge, skew, source, number)
        merged = merge.merged_of_the_first(number + 1 + COMMITS_BEHIND)
        assert merged >= number + 1 - COMMITS_BEHIND


@pytest.mark.parametrize("skew", SKEWS)
@pytest.mark.parametrize("kind", [Pooled, Shuffled])
def test_a_source_that_stops_holds_the_later_records_until_it_has_caught_up(kind, skew):
    merge = kind(3)
    for number in range(200):
        for source in range(3) if number < 10 else (0, 2):
            commit(merge, skew, source, number)
        assert merge.merged_of_the_first(number + 1) <= 10
    for number in range(10, 200):
        commit(merge, skew, 1, number)
    assert merge.merged_of_the_first(200) == 200


def test_a_record_from_the_future_that_has_gone_frees_no_later_backlog():
    watermark = Watermark()
    assert watermark.limit(900, [(900, 0), (10, 1), (10, 2)], lambda _: True)[0] == inf
    watermark.still_held(inf)
    assert watermark.limit(500, [(900, 0), (500, 1), (10, 2)], lambda it: it != 2) == (10, 2)
