"""A replay, or a group's output, as one HTML page that needs no network and runs no script."""

from worker.views.report.history import History
from worker.views.report.last_window import LastWindow, Outcomes, Roc
from worker.views.report.page import InputFile, ReplayOutcome, SkippedRows, render_report

__all__ = [
    "History",
    "InputFile",
    "LastWindow",
    "Outcomes",
    "ReplayOutcome",
    "Roc",
    "SkippedRows",
    "render_report",
]
