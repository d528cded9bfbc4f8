"""One task's share of the pooling, from the partitions' records to what must be sent.

    every partition's reports --> merge --> shard --> readings --> pool --> updates and alerts
                                            shard --> readings -----^ (by the summaries topic)

A shard holds the pairs of some windows, as `placement.py` says, so that no worker need hold them
all. Partition 0's task has the first shard, and also the pool, which numbers what is published.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from worker.config import Settings
from worker.core.metrics import metrics_of
from worker.core.pool.checks import check_record
from worker.core.pool.inboxes import ReportMerge
from worker.core.pool.placement import Placement
from worker.core.pool.pool import Pool
from worker.core.pool.reading import Reading
from worker.core.pool.records import Holdings, PoolRecord, ProgressRecord, Readings, Report
from worker.core.pool.shard.shard import Shard
from worker.core.windows.edits import Edits
from worker.core.windows.names import name_in


class PoolStage:
    """Partition 0's has the `pool`. Any other gathers `readings`, to be sent there.

    `position` is from `save`. With only "offsets", it awaits every partition's holdings.
    """

    def __init__(
        self,
        settings: Settings,
        host: int,
        hosts: Iterable[int],
        shard: Shard,
        pool_records: Mapping[bytes, bytes] | None,
        position: Mapping[str, Any],
    ) -> None:
        # A position of format 2 has "awaited", and does not say.
        self.placement = Placement(
            host, list(hosts), position.get("by_model", "awaited" not in position)
        )
        self.shard = shard
        self.readings: list[Reading] = []
        self.pool = None
        if host == 0:
            self.pool = Pool(settings, len(position["offsets"]), pool_records, shard.scored_spans)
        self.shard.on_reading = self._take_reading
        self.merge = ReportMerge(self.shard, self, position)
        self._without_predictions = set(position.get("without_predictions", ()))  # partitions
        self._turn_forecasts()
        self._reads = _what_readings_depend_on(settings)
        if position.get("reads", self._reads) != self._reads:
            shard.publish_again()
        if position.get("stale"):  # format 2's word for it
            self.merge.insist_on_holdings()

    @property
    def is_whole(self) -> bool:
        """Whether its windows have every partition's pairs, and so may be published."""
        return not self.merge.awaited

    def save(self) -> dict[str, Any]:
        without = sorted(self._without_predictions)
        own = {"reads": self._reads, "by_model": self.placement.by_model}
        return {**own, "without_predictions": without, **self.merge.save()}

    def add(self, partition: int, offset: int, record: PoolRecord, stamp: float = 0) -> None:
        """Raises `ValueError`, and takes nothing, if no worker wrote this record there."""
        check_record(record, partition)
        edits = None
        if isinstance(record, Report | Holdings) and record.edits is not None:
            edits = Edits(record.edits, self.placement.holds)
        inbox = self.merge.inboxes[partition]
        inbox.add(offset, record, edits, stamp)
        if inbox.taken and offset == inbox.offset and isinstance(record, Report):
            self.begin(record)  # as it had before the restart

    def release(self, is_idle: Callable[[int, ProgressRecord], bool]) -> None:
        self.merge.release(is_idle)

    def publish_changed(self) -> None:
        """Called every `output.interval`."""
        if self.is_whole:
            self.shard.publish_changed()
            if self.pool:
                self.pool.publish_counters()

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
        self.shard.retire_abandoned()

    def _turn_forecasts(self) -> None:
        is_on = self.shard.settings.forecast.size and not self._without_predictions
        self.shard.kinds_off = set() if is_on else {"forecast"}

    def _take_reading(self, reading: Reading) -> None:
        """Windows that are not whole are neither published nor judged. Events must not be lost."""
        if self.is_whole or reading.fall or reading.event in ("idle", "retired"):
            self._pass_on(reading)

    def _pass_on(self, reading: Reading) -> None:
        self.merge.room -= 1
        (self.pool.take_reading if self.pool else self.readings.append)(reading)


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
