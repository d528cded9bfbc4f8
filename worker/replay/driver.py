"""Run files through the worker's core as partition 0, and print its updates.

The output depends on the files and the settings alone, not on how many records are taken at a
time. The join table spills to temporary files.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, Final

import structlog

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core.findings.statistics import Statistics
from worker.core.pool.comparison.verdict import evidence_text
from worker.core.pool.stage import LocalPool
from worker.core.windows.names import WindowName
from worker.core.windows.update import Update
from worker.core.windows.window import Window
from worker.errors import UsageError
from worker.replay.records.inputs import batches, open_readers
from worker.replay.records.order import Order, OrderedRows, OutOfOrder, in_order
from worker.replay.records.several_classes import classes_in
from worker.replay.results.disorder import on_order
from worker.replay.results.held import Held, files_remarked_on_once
from worker.replay.results.last_windows import of_partition, of_pool
from worker.replay.results.notes import gather_findings, has_times, on_comparisons, write_notes
from worker.replay.results.output import UpdateWriter
from worker.replay.results.progress import ProgressLine
from worker.replay.results.reporting import check_report_path, write_report
from worker.replay.results.undecided import NONE_UNDECIDED, decided_until_ms
from worker.replay.scored import log_skipped
from worker.state.scratch import ScratchProcessor
from worker.views.report import History, InputFile, LastWindow, ReplayOutcome

_MAX_HELD: Final = 256

log = structlog.get_logger()


def replay(
    settings: Settings,
    files: Sequence[Path],
    labels: Sequence[Path] = (),
    report: Path | None = None,
    encoding: str | None = None,
    sort: bool | None = None,
) -> None:
    """Replay files with scores and labels, or some of each. Raises UsageError for bad input.

    Unless `sort` says otherwise, files are put in time order, and pipes are taken as they come.
    """
    if report is not None:
        check_report_path(report, [*files, *labels])
    opened = partial(open_readers, settings, files, labels, encoding)
    with files_remarked_on_once():
        try:
            _replay_in_order(settings, opened, report, sort if has_times(settings) else False)
        except UsageError as error:
            if found := classes_in(settings, files, labels, encoding):
                raise UsageError(f"{error}. {found.text} {found.advice}") from None
            raise
        lists_classes = settings.labels.positive or settings.labels.negative
        if lists_classes and (found := classes_in(settings, files, labels, encoding)):
            log.info(found.text, **found.log_fields())


def _replay_in_order(
    settings: Settings, opened: Callable[[], Any], report: Path | None, sort: bool | None
) -> None:
    with suppress(OutOfOrder), opened() as readers:
        _replay(settings, in_order(readers, sort), report)
        return
    with opened() as readers:
        _replay(settings, in_order(readers, sort=True), report)


def _replay(settings: Settings, inputs: Sequence[OrderedRows], report: Path | None) -> None:
    readers, history = [rows.reader for rows in inputs], History()
    with _Run(settings, inputs, history if report else None) as run:
        if not run.read_to_end():
            return
        for rows in inputs:
            if rows.rows_sorted and (disorder_ms := rows.times.disorder_ms):
                disorder = format_duration(disorder_ms)
                log.info("rows sorted by time", file=rows.reader.name, out_of_order_by=disorder)
        pooled = run.stage.pool.latest_updates()
        notes = [*write_notes(run, run.stage.shard, readers), *on_comparisons(run, pooled)]
        notes += on_order(settings, inputs, run.counts())
        for reader in readers:
            log_skipped(reader)
        for note in notes:
            log.warning(note)
        for update in (it for it in pooled if it["scope"] == "comparison"):
            verdict = {key: update[key] for key in ("name", "verdict")}
            log.info("compared", **verdict, evidence=evidence_text(update))
        history.note_unjudged(pooled)
        for finding in gather_findings(run, readers, pooled):
            log.warning(finding.text, **finding.log_fields())
            notes.append(f"{finding.text} {finding.advice}")
        if report is not None:
            read = [InputFile(it.name, it.rows, it.skipped.kinds()) for it in readers]
            given = read, has_times(settings), run.counts()
            write_report(report, ReplayOutcome(settings, *given, notes, history, run.last_window))
            log.info("report written", file=str(report))
        log.info("replayed", rows=sum(reader.rows for reader in readers), **run.totals())


class _Run(ScratchProcessor):
    """A processor whose updates go to standard output, and whose alerts go to the log."""

    def __init__(
        self, settings: Settings, inputs: Sequence[OrderedRows], history: History | None
    ) -> None:
        super().__init__(settings, takes_rows=len(inputs) == 1)
        self.statistics = Statistics(settings, self.coverage, finite=True)
        self._inputs = inputs
        self._readers = [rows.reader for rows in inputs]
        self._history = history
        self.stage = LocalPool(settings, 1)
        adds = settings.window.pooled_size or settings.predictions.classes or settings.metric_names
        self._shows_pooled = settings.output.pooled and bool(adds)  # to a partition's updates
        self._mixes_scopes = any([self._shows_pooled, settings.forecast.size, settings.comparisons])
        # With no times, no rule on the whole stream can fire.
        needs = self._mixes_scopes, self.join.sender, settings.alerts.watches_auc
        if not (any(needs) or has_times(settings)):
            self.open_windows.edits = None  # so the pool is told nothing
        self._writer = UpdateWriter()
        self._progress = ProgressLine(inputs)
        self._held = Held() if any(rows.order is Order.ON_TRUST for rows in inputs) else None

    def read_to_end(self) -> bool:
        """False if it stopped early, because nobody was left to see the result."""
        if self._held is None:
            return self._read()
        with closing(self._held) as held:
            try:
                self._read()
            except UsageError:
                self._release(held)
                raise
            return self._release(held)

    def _read(self) -> bool:
        try:
            for batch in batches(self._inputs):
                self.join.settles_until_ms = decided_until_ms(self.settings, self._readers)
                self.take(batch)
                batch.clear()  # so that the next chunk can use its records again
                self._deliver()
                if self._is_unheard():
                    return False
                self._progress.show()
            self.join.settles_until_ms = decided_until_ms(self.settings, self._readers)
            if not self.counts()["pending_predictions"]:  # no label is missing
                self.join.settles_until_ms = NONE_UNDECIDED
            self.expire_all()
            self.publish_changed()
            self._deliver()
            self.stage.publish_changed()
            self._deliver()
        finally:
            self._progress.clear()
        return True

    def totals(self) -> dict[str, float | None]:
        """The counters that have moved, and the last AUC if there is only one model."""
        moved = {name: count for name, count in self.counts().items() if count or name == "joined"}
        aucs = [window.auc for name, window in self.windows().items() if name.segment is None]
        if self._shows_pooled:
            latest = self.stage.pool.latest_updates()
            aucs = [it["auc"] for it in latest if it["scope"] == "pooled" and not it["segment"]]
        return {**moved, "auc": aucs[0]} if len(aucs) == 1 else {**moved}

    def last_window(self, name: WindowName) -> LastWindow | None:
        """The one whose updates the report shows. None if it has retired."""
        if self._shows_pooled:
            shard = self.stage.shard
            return of_pool(shard.by_name[name], shard.now_ms) if name in shard.by_name else None
        engines = self.windows()
        return of_partition(engines[name]) if name in engines else None

    def edits_full(self) -> None:
        super().edits_full()
        self._deliver()

    def _publish(self, window: Window) -> None:
        if self._mixes_scopes:  # so that all kinds keep their order
            self._deliver()
            super()._publish(window)
            self.report()
            self._deliver()
        else:
            super()._publish(window)
            if len(self.output.updates) >= _MAX_HELD:  # with join.settle, all can enter at the end
                self._deliver()

    def _deliver(self) -> None:
        output = self.drain()
        self.stage.take(output.reports)
        pooled = self.stage.pool.drain()
        shown = [it for it in pooled.updates if self._shows_pooled or it["scope"] != "pooled"]
        printed = output.updates + shown
        if self._held is None:
            self._say(printed, pooled.alerts)
        elif printed or pooled.alerts:
            self._held.add((printed, pooled.alerts))
        if self._history is not None:
            for update in shown if self._shows_pooled else printed:
                self._history.add_update(update)
            for alert in pooled.alerts:
                self._history.add_alert(alert, alert.get("pairs_seen"))

    def _say(self, updates: list[Update], alerts: Sequence[Mapping[str, Any]]) -> None:
        if updates:
            if self._writer.is_terminal:
                self._progress.clear()
            self._writer.write(updates)
        for alert in alerts:
            self._progress.clear()
            log.warning("alert", **alert)

    def _release(self, held: Held) -> bool:
        """Say what was held back. False if nobody was left to see it all."""
        for updates, alerts in held.items():
            self._say(updates, alerts)
            if self._is_unheard():
                return False
        return True

    def _is_unheard(self) -> bool:
        return self._writer.closed and self._history is None
