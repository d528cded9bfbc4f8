"""One line of the check's report."""

from enum import StrEnum
from typing import NamedTuple

from worker.core.findings import finding as shared


class Level(StrEnum):
    OK = "ok"
    NOTE = "note"  # a fact, with no verdict
    WARNING = "warning"  # the worker would run, but its numbers deserve doubt
    ERROR = "error"  # it would refuse to start, or lose most pairs


class Finding(NamedTuple):
    level: Level
    text: str
    advice: str = ""


def ok(text: str) -> Finding:
    return Finding(Level.OK, text)


def note(text: str) -> Finding:
    return Finding(Level.NOTE, text)


def warning(text: str, advice: str = "") -> Finding:
    return Finding(Level.WARNING, text, advice)


def error(text: str, advice: str = "") -> Finding:
    return Finding(Level.ERROR, text, advice)


def fault(serious: bool, text: str, advice: str = "") -> Finding:
    return Finding(Level.ERROR if serious else Level.WARNING, text, advice)


def warnings(*found: shared.Finding | None) -> list[Finding]:
    """Those of the findings that `check` shares with `replay` and the worker."""
    return [warning(each.text, each.advice) for each in found if each]
