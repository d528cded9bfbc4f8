"""Run files through the worker's core as partition 0, and print its updates.

The output depends on the files and the settings alone, not on how many records are taken at a
time. The join table spills to a temporary directory.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Final

import structlog

from worker.config import Settings
from worker.core.findings.statistics import Statistics
from worker.core.pool import Pool
from worker.core.windows.window import Window
from worker.replay.inputs import batches, open_readers
from worker.replay.notes import gather_findings, write_notes
from worker.replay.output import UpdateWriter
from worker.replay.progress import Progress
from worker.replay.readers import Reader
from worker.replay.reporting import check_report_path, write_report
from worker.replay.scored import log_skipped
from worker.state.scratch import ScratchProcessor
from worker.views.report import History

_MAX_HELD: Final = 256
_ALERT_KEYS: Final = ("alert", "state", "model", "segment", "time", "message")

log = structlog.get_logger()


def replay(
    settings: Settings,
    file: Path,
    labels: Path | None = None,
    report: Path | None = None,
    encoding: str | None = None,
) -> None:
    """Replay one file with scores and labels, or one of each. Raises UsageError for bad input."""
    if report is not None:
        check_report_path(report, [file, labels])
    history = History()
    with (
        open_readers(settings, file, labels, encoding) as readers,
        _Run(settings, readers, history if report else None) as run,
    ):
        if not run.read_to_end():
            return
        notes = write_notes(run, readers)
        for reader in readers:
            log_skipped(reader)
        for note in notes:
            log.warning(note)
        for finding in gather_findings(run, readers):
            log.warning(finding.text, **finding.log_fields())
            notes.append(f"{finding.text} {finding.advice}")
        if report is not None:
            write_report(report, run, readers, notes, history)
            log.info("report written", file=str(report))
        log.info("replayed", rows=sum(reader.rows for reader in readers), **run.totals())


class _Run(ScratchProcessor):
    """A processor whose updates go to standard output, and whose alerts go to the log."""

    def __init__(
        self, settings: Settings, readers: Sequence[Reader], history: History | None
    ) -> None:
        super().__init__(settings)
        self.statistics = Statistics(settings, self.coverage, finite=True)
        self.join.takes_rows = len(readers) == 1
        self._readers = readers
        self._history = history
        self._pool = Pool(settings, 1)
        self._writer = UpdateWriter()
        self._progress = Progress(readers)

    def read_to_end(self) -> bool:
        """False if it stopped early, because nobody was left to see the result."""
        try:
            for batch in batches(self._readers):
                self.take(batch)
                self._deliver()
                if self._writer.closed and self._history is None:
                    return False
                self._progress.show()
            self.expire_all()
            self.publish_changed()
            self._deliver()
        finally:
            self._progress.clear()
        return True

    def totals(self) -> dict[str, float | None]:
        """The counters that have moved, and the last AUC if there is only one model."""
        moved = {name: count for name, count in self.counts().items() if count or name == "joined"}
        aucs = [window.auc for name, window in self.windows().items() if name.segment is None]
        return {**moved, "auc": aucs[0]} if len(aucs) == 1 else {**moved}

    def update_due(self, window: Window) -> None:
        super().update_due(window)
        self._deliver_if_full()

    def summary_due(self, window: Window) -> None:
        super().summary_due(window)
        self._deliver_if_full()

    def _deliver_if_full(self) -> None:
        # With join.settle, a whole file's pairs can enter at its end, in one call.
        if len(self.output.updates) + len(self.output.summaries) >= _MAX_HELD:
            self._deliver()

    def _deliver(self) -> None:
        output = self.drain()
        if output.updates:
            if self._writer.is_terminal:
                self._progress.clear()
            self._writer.write(output.updates)
        if self._history is not None:
            for update in output.updates:
                self._history.add_update(update)
        for record in output.summaries:
            self._pool.take(record)
            for alert in self._pool.drain().alerts:
                self._progress.clear()
                log.warning("alert", **{key: alert[key] for key in _ALERT_KEYS})
                if self._history is not None:
                    self._history.add_alert(alert, record.pairs_seen if record.window else None)
