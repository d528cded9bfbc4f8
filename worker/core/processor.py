"""One partition's logic: records in time order go in; updates, dead letters and reports come out.

It wires the join to the windows, and decides when a window is published and the pool is told.
"""

from dataclasses import dataclass, field
from typing import Final

from auc_engine import SlidingAUC
from worker.config import Settings
from worker.core.beginning import Beginning
from worker.core.findings.statistics import Statistics
from worker.core.join.cold import ColdStore
from worker.core.join.join import Join
from worker.core.pool.pace import heartbeat_gap_ms
from worker.core.pool.records import Holdings, Report
from worker.core.record import NO_TIME, DeadLetter, Record
from worker.core.update_builder import UpdateBuilder
from worker.core.windows.names import WindowName
from worker.core.windows.predictions import PredictionSender
from worker.core.windows.rivals import ComparisonSender
from worker.core.windows.update import Update
from worker.core.windows.window import Window
from worker.core.windows.windows import Windows

NO_LIMIT: Final = 2**62
MESSAGE_BYTES: Final = 1000  # about what an update takes, and a dead letter besides its copy


@dataclass(slots=True)
class Output:
    """What a processor has to send. A window in `retired` has no later update in `updates`."""

    updates: list[Update] = field(default_factory=list)
    retired: list[WindowName] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    reports: list[Report | Holdings] = field(default_factory=list)


class Processor:
    """One partition's join and windows. The output does not depend on how records are batched."""

    def __init__(self, settings: Settings, partition: int, cold: ColdStore | None = None) -> None:
        self.settings = settings
        self.partition = partition
        self.output = Output()
        self.statistics = Statistics(settings, self.coverage)
        # A worker's task keeps these two, and the pool is told them.
        self.beginning = Beginning()
        self.decoded = [(0, 0), (0, 0)]  # by side: the dead letters, and all that is not ignored
        self.open_windows = Windows(settings, self)
        self.join = Join(settings.join, self.open_windows, self, cold)
        self.join.heartbeat_gap_ms = heartbeat_gap_ms(settings)
        if settings.forecast.size or settings.alerts.watches_scores:
            self.join.sender = PredictionSender(settings, self.open_windows)
        if settings.comparisons:
            self.join.comparisons = ComparisonSender(settings, self.open_windows)
        self._builder = UpdateBuilder(settings, partition)
        self._latest: dict[WindowName, Update] = {}
        self._counts_sent = self.counts(), tuple(self.decoded)

    def take(self, records: list[Record], room: int = NO_LIMIT) -> int:
        """As `Join.take`. The records that it leaves must be offered again."""
        self.statistics.begin()
        taken = self.join.take(records, room)
        self.statistics.observe(records if taken == len(records) else records[:taken], self.join)
        return taken

    def expire_all(self) -> None:
        """Expire whatever is left, at the end of a finite input."""
        self.join.expire_all()

    def publish_changed(self) -> None:
        """Make an update for each window that has changed since its last one."""
        for window in self.open_windows.by_name.values():
            window.at(self.join.clocks.now_ms)
            if window.unpublished:
                self._publish(window)
        self.report()

    def report(self) -> None:
        """Tell the pool of all that has happened, if anything has. Call it before each commit."""
        if self.open_windows.edits or self._counts_sent != (self.counts(), tuple(self.decoded)):
            self._tell_pool()

    def greet_pool(self, *, send_holdings: bool) -> None:
        """Call it once after a restore, before any record is taken."""
        windows, batches = self.open_windows, []

        def drain_if_full() -> None:
            if windows.are_edits_full():
                batches.append(windows.edits.drain())

        for window in windows.by_name.values():
            if send_holdings:
                window.send_restored(drain_if_full)
            window.forget_restored()
            if window.sequence and not window.keeps_pairs:  # its last update would stand for good
                window.sequence, window.unsaved = 0, True
                self.output.retired.append(window.name)
        if send_holdings:
            batches.append(windows.edits.drain())
            self.output.reports += [
                Holdings(self.partition, self.join.clocks.now_ms, n == 1, n == len(batches), edits)
                for n, edits in enumerate(batches, 1)
            ]
        self._tell_pool()

    def latest_updates(self) -> list[Update]:
        """Each window's last update. After a restore, that is the window as it then stood."""
        for name, window in self.open_windows.by_name.items():
            if window.sequence and name not in self._latest:
                self._latest[name] = self._describe(window)
        return list(self._latest.values())

    def drain(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def counts(self) -> dict[str, int]:
        """The `join` object of an update."""
        return dict(self.join.counts)

    def coverage(self) -> dict[str, int]:
        """The `coverage` object of an update."""
        return dict(self.join.coverage)

    def stream_time_ms(self) -> int | None:
        return _known(self.join.clocks.now_ms)

    def windows(self) -> dict[WindowName, SlidingAUC]:
        now_ms = self.join.clocks.now_ms
        return {name: window.at(now_ms) for name, window in self.open_windows.by_name.items()}

    def _describe(self, window: Window) -> Update:
        join, left_out = self.join, self.open_windows.left_out
        totals = join.counts, join.coverage
        return self._builder.of_window(window, join.clocks.now_ms, totals, left_out)

    # What the join and the windows call while they take records.

    def update_due(self, window: Window) -> None:
        self._publish(window)

    def edits_full(self) -> None:
        self._tell_pool()

    def retired(self, window: Window) -> None:
        if window.unpublished:
            self._publish(window)
        self._latest.pop(window.name, None)
        if window.keeps_pairs:
            self.output.retired.append(window.name)
        self.statistics.note_retired(window.name)
        self._tell_pool(window.name)

    def dead_letter(self, letter: DeadLetter) -> None:
        self.output.dead_letters.append(letter)
        self.join.other_bytes += MESSAGE_BYTES + letter.size()

    def heartbeat(self) -> None:
        self._tell_pool()

    def _publish(self, window: Window) -> None:
        window.sequence += 1
        self._latest[window.name] = update = self._describe(window)
        self.output.updates.append(update)
        self.join.other_bytes += MESSAGE_BYTES
        window.unpublished, window.unsaved = False, True
        if window.name in self.output.retired:
            self.output.retired.remove(window.name)

    def _tell_pool(self, *retired: WindowName) -> None:
        self._counts_sent = counts, decoded = self.counts(), tuple(self.decoded)
        if self.open_windows.edits is not None:
            self.join.other_bytes += MESSAGE_BYTES
            prediction_ms, label_ms = map(_known, self.join.clocks.newest_ms)
            self.output.reports.append(
                Report(
                    self.partition,
                    self.join.clocks.now_ms,
                    counts,
                    prediction_ms,
                    label_ms,
                    self.open_windows.edits.drain(),
                    retired,
                    self.coverage(),
                    (decoded[0], decoded[1]),
                    self.beginning.whole_from_ms,
                    self.beginning.orphans_until_ms,
                    has_predictions=bool(self.settings.forecast.size),
                    sample=float(self.settings.join.sample),
                )
            )


def _known(time_ms: int) -> int | None:
    return None if time_ms == NO_TIME else time_ms
