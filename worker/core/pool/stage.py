"""One task's share of the pooling, from the partitions' records to what must be sent.

    every partition's reports --> merge --> shard --> readings --> pool --> updates and alerts
                                            shard --> readings -----^ (by the summaries topic)

A shard holds the pairs of some windows, as `placement.py` says, so that no worker need hold them
all. Partition 0's task has the first shard, and also the pool, which numbers what is published.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import starmap
from typing import Any, Final

from worker.config import Settings
from worker.core.metrics import metrics_of
from worker.core.pool.delay import DelayGauge
from worker.core.pool.inboxes import ReportMerge
from worker.core.pool.placement import Placement
from worker.core.pool.pool import Pool
from worker.core.pool.reading import Reading
from worker.core.pool.records import (
    Holdings,
    Offsets,
    PoolRecord,
    ProgressRecord,
    Readings,
    Report,
    check_record,
)
from worker.core.pool.shard.shard import Shard
from worker.core.processor import MESSAGE_BYTES, NO_LIMIT
from worker.core.windows.edits import Edits
from worker.core.windows.names import name_in

_BUFFERED_IN_ALL: Final = 1_500_000  # edits, which take 64 bytes each
_BUFFERED_AT_LEAST: Final = 10_000
_BYTES_A_PART: Final = 90  # a pooled update lists every partition
_PARTS_PER_RECORD: Final = 8000  # in the readings, of about 30 bytes each
_SIZE_OF_A_READING: Final = 40  # in parts, with the longest names
_SIZE_OF_A_CLASS: Final = 25

HasJoined = Callable[[int, ProgressRecord], bool]  # whether a partition is past some of the input


def first_position(partitions: int, before: Mapping[str, Any] | None) -> dict[str, Any]:
    """At the start of a summaries topic, where every partition's holdings are awaited."""
    return {"offsets": [0] * partitions, "by_model": _is_by_model(before or {})}


class PoolStage:
    """One task's shard, with the merge that feeds it. Partition 0's also has the `pool`.

    Any other gathers `readings`, to be sent there. `position` is from `save` or `first_position`.
    Between two calls of `save`, it makes readings for about `room` bytes.
    """

    def __init__(
        self,
        settings: Settings,
        host: int,
        hosts: Iterable[int],
        shard: Shard,
        pool_records: Mapping[bytes, bytes] | None,
        position: Mapping[str, Any],
        *,
        room: int = NO_LIMIT,
        now: float = 0,
    ) -> None:
        partitions = len(position["offsets"])
        self.placement = Placement(host, list(hosts), _is_by_model(position))
        self.shard, shard.on_reading = shard, self._take_reading
        self.pool = None if host else Pool(settings, partitions, pool_records, shard.scored_spans)
        self.readings: list[Reading] = []
        self.merge = ReportMerge(shard, self, position)
        self.gauge = DelayGauge(self.merge, now)
        self.published_to: Offsets | None = None  # in the inputs, for another task's pool
        self.is_cut_short = False  # whether the last `release` ran out of room
        # Unless it is 0, a number for every partition to answer with its holdings.
        self.ask = self._saved_ask = position.get("ask", 0)
        self._is_resumed = "awaited" in position
        self._update_bytes = MESSAGE_BYTES + _BYTES_A_PART * (partitions + 2 * shard.width)
        self._room = self.merge.room = max(1, room // self._update_bytes)
        self._without_predictions = set(position.get("without_predictions", ()))  # partitions
        self._turn_forecasts()
        self._reads = _what_readings_depend_on(settings)
        if position.get("reads", self._reads) != self._reads:
            shard.publish_again()
        if position.get("stale"):  # format 2's word for it
            self.expect_holdings()

    def expect_holdings(self) -> None:
        """Its own partition sends its windows anew, so its shard needs all the others' too."""
        if self._is_resumed:
            self.merge.insist_on_holdings()
            self.ask = 0

    def ask_if_awaiting(self, number: int) -> None:
        if self.merge.insists and not self.ask:
            self.ask = number

    def add(self, partition: int, offset: int, record: PoolRecord, written_at: float = 0) -> None:
        """Raises `ValueError`, and takes nothing, if no worker wrote this record there."""
        check_record(record, partition)
        edits = None
        if isinstance(record, Report | Holdings) and record.edits is not None:
            edits = Edits(record.edits, self.placement.holds, self.shard.width)
        inbox = self.merge.inboxes[partition]
        inbox.add(offset, record, edits, self.gauge.stamp(partition, written_at))
        if inbox.taken and offset == inbox.offset and isinstance(record, Report):
            self.begin(record)  # as it had before the restart

    def release(self, is_idle: HasJoined) -> None:
        """Pool all that need not wait, as far as there is room."""
        self.merge.release(is_idle)
        self.is_cut_short = self.merge.room <= 0

    def budgets(self) -> list[tuple[int, int]]:
        """For each partition, how many of its edits wait, and how many may."""
        held = [inbox.buffered for inbox in self.merge.inboxes]
        bulk = 1 + self.shard.width // 8  # of an edit, with its classes' scores
        budget = max(_BUFFERED_IN_ALL // bulk // len(held), _BUFFERED_IN_ALL // bulk - sum(held))
        return [(count, max(budget, _BUFFERED_AT_LEAST // bulk)) for count in held]

    def publish_changed(self) -> None:
        """Called every `output.interval`."""
        if self.merge.awaited:
            return
        self.shard.publish_changed()
        if self.pool:
            self.pool.publish_counters()
            return
        each = [inbox.progress.offsets for inbox in self.merge.inboxes]
        if self.shard.settings.join.repartition:  # each partition reads every input
            self.published_to = {tp: min(it.get(tp, 0) for it in each) for tp in each[0]}
        else:
            self.published_to = {tp: offset for it in each for tp, offset in it.items()}

    def has_reached(self, goal: Offsets, has_joined: HasJoined) -> bool:
        """Whether it has all the pairs up to the goal, and its pool all the shards' readings."""
        progress = [inbox.progress for inbox in self.merge.inboxes]
        of_shards = [progress[n].shard_offsets for n in self.placement.hosts[1:] if self.pool]
        return (
            not self.merge.awaited
            and all(starmap(has_joined, enumerate(progress)))
            and all(
                offsets is not None and all(offsets.get(tp, 0) >= end for tp, end in goal.items())
                for offsets in of_shards
            )
        )

    # What its task commits.

    def load(self) -> int:
        """About the bytes of the readings since the last `save`."""
        return int(self._room - self.merge.room) * self._update_bytes

    def has_changes(self) -> bool:
        return self.ask != self._saved_ask or bool(self.pool and self.pool.has_changes())

    def drain_readings(self) -> list[Readings]:
        """What it has for another task's pool."""
        readings, self.readings = self.readings, []
        size = len(self.merge.inboxes) + _SIZE_OF_A_READING + _SIZE_OF_A_CLASS * self.shard.width
        each = max(1, _PARTS_PER_RECORD // size)
        return [Readings(readings[at : at + each]) for at in range(0, len(readings), each)]

    def save(self) -> dict[str, Any]:
        self._saved_ask, self.merge.room = self.ask, self._room
        return self.merge.save() | {
            "ask": self.ask,
            "by_model": self.placement.by_model,
            "reads": self._reads,
            "without_predictions": sorted(self._without_predictions),
        }

    # What the merge calls.

    def begin(self, report: Report) -> None:
        without = self._without_predictions
        (without.discard if report.has_predictions else without.add)(report.partition)
        self._turn_forecasts()
        if self.pool:
            self.pool.show_counters(report)

    def finish(self, record: PoolRecord, edits: Edits | None) -> None:
        if isinstance(record, Report):
            if edits is not None:
                self.shard.finish(record, edits)
            if self.pool:
                self.pool.take_report(record, is_in_order=not self.merge.awaited)
        elif isinstance(record, Holdings) and edits is not None:
            self.shard.replace(record, edits, self.placement.holds)
            if self.pool:
                self.pool.take_holdings(record, map(name_in, edits.keys))
        elif isinstance(record, Readings) and self.pool:
            for reading in record.readings:
                self._pass_on(reading)

    def holdings_are_in(self) -> None:
        self.ask = 0
        self.shard.retire_abandoned()

    def _turn_forecasts(self) -> None:
        is_on = self.shard.settings.forecast.size and not self._without_predictions
        self.shard.kinds_off = set() if is_on else {"forecast"}

    def _take_reading(self, reading: Reading) -> None:
        """Windows that are not whole are neither published nor judged. Events must not be lost."""
        if not self.merge.awaited or (not reading.is_look and (reading.falls or reading.event)):
            self._pass_on(reading)

    def _pass_on(self, reading: Reading) -> None:
        self.merge.room -= 1
        (self.pool.take_reading if self.pool else self.readings.append)(reading)


def _is_by_model(position: Mapping[str, Any]) -> bool:
    """Format 1 had no shards. Format 2 has "awaited", and does not say."""
    return bool(position.get("by_model", "awaited" not in position))


def _what_readings_depend_on(settings: Settings) -> list[Any]:
    """Besides the pairs that a window holds."""
    return [settings.window.half_life, {it.name: vars(it) for it in metrics_of(settings)}]


class LocalPool(PoolStage):
    """The whole pool, for processors in this process."""

    pool: Pool

    def __init__(self, settings: Settings, partitions: int) -> None:
        start = {"offsets": [0] * partitions, "awaited": []}
        super().__init__(settings, 0, [0], Shard(settings), None, start)

    def take(self, reports: Iterable[Report | Holdings]) -> None:
        """They must be all that the processors have sent so far."""
        for report in reports:
            self.add(report.partition, -1, report)
        self.release(lambda *_: True)
