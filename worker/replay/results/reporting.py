"""Gather what a finished replay knows, and save it as a report."""

import os
from collections.abc import Sequence
from pathlib import Path

from worker.errors import UsageError, WorkerError
from worker.replay.files.source import STANDARD_INPUT
from worker.views.report import ReplayOutcome, render_report


def check_report_path(report: Path, inputs: Sequence[Path], option: str = "--report") -> None:
    """Fail now rather than after a long run, and never replace data with a page."""
    exists = os.path.exists(report)
    if exists and any(os.path.exists(path) and report.samefile(path) for path in inputs):
        raise UsageError(f"{option} {report} would overwrite an input")
    if any(path.is_dir() and path.resolve() in report.resolve().parents for path in inputs):
        raise UsageError(f"{option} {report} would be in a folder of inputs; save it elsewhere")
    is_other_file = os.path.isfile(report) and report.suffix.lower() not in (".html", ".htm")
    if is_other_file and report.stat().st_size:
        raise UsageError(f"{option} {report} would overwrite a file that is not .html")
    if os.path.isdir(report) or report == STANDARD_INPUT:
        raise UsageError(f"{option} {report} must name a file, such as report.html")
    if not os.access(report if exists else report.parent, os.W_OK):
        raise UsageError(f"cannot write {report}: its directory must exist and be writable")


def write_report(path: Path, outcome: ReplayOutcome) -> None:
    try:
        path.write_bytes(render_report(outcome).encode())
    except OSError as error:
        raise WorkerError(f"cannot write {path}: {error.strerror}") from None
