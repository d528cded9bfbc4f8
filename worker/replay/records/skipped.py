"""Count the rows that could not be used, by kind, and keep the first few of each to show."""

import re
from typing import Final

from worker.views.report import SkippedRows

MAX_KINDS: Final = 20
EXAMPLES_PER_KIND: Final = 3

# Reasons are of one kind if they differ only in the value or the amount that they quote.
_PARTICULARS: Final = re.compile(r"""(?<= is )('.*'|".*"|'.*\.\.\.)|-?[0-9][\w.,+-]*""")
_EXCEPTION_TEXT: Final = re.compile(r"(\.transform: \S+ raised \w+): .*")  # which may be anything


class Skipped:
    """The skipped rows of one input. Kinds beyond `MAX_KINDS` are counted as one more."""

    def __init__(self) -> None:
        self.latest = ""  # reason
        self._kinds: dict[str, SkippedRows] = {}
        self.rows = 0

    def add(self, place: str, reason: str) -> None:
        self.latest = reason
        key = _PARTICULARS.sub("", _EXCEPTION_TEXT.sub(r"\1", reason))
        if key not in self._kinds and len(self._kinds) >= MAX_KINDS:
            key = ""
        kind = self._kinds.setdefault(key, SkippedRows())
        kind.rows += 1
        self.rows += 1
        if len(kind.examples) < EXAMPLES_PER_KIND:
            kind.examples.append((place, reason))

    def kinds(self) -> list[SkippedRows]:
        """The most frequent first."""
        return sorted(self._kinds.values(), key=lambda kind: -kind.rows)
