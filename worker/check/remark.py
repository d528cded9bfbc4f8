"""What `check` says, and how serious each thing is."""

from enum import StrEnum
from functools import partial
from typing import NamedTuple

from worker.core.findings.finding import Finding


class Severity(StrEnum):
    """How much a remark matters."""

    OK = "ok"
    NOTE = "note"  # a fact, with no verdict
    WARNING = "warning"  # the worker would run, but its numbers deserve doubt
    ERROR = "error"  # it would refuse to start, or lose most pairs


class Remark(NamedTuple):
    """One line of the check's report, with any advice on it."""

    level: Severity
    text: str
    advice: str = ""


ok = partial(Remark, Severity.OK)
note = partial(Remark, Severity.NOTE)
warning = partial(Remark, Severity.WARNING)
error = partial(Remark, Severity.ERROR)


def fault(serious: bool, text: str, advice: str = "") -> Remark:
    return Remark(Severity.ERROR if serious else Severity.WARNING, text, advice)


def warnings(*found: Finding | None) -> list[Remark]:
    """The findings that `check` shares with `replay` and the worker."""
    return [warning(each.text, each.advice) for each in found if each]
