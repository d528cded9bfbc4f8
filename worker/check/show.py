"""Print findings as they come: wrapped and coloured on a terminal, one to a line in a pipe."""

from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Final

from rich.console import Console
from rich.table import Table
from rich.text import Text

from worker.check.remark import Remark, Severity
from worker.core.findings.words import count
from worker.logs import one_line

_STYLES: Final = {
    Severity.OK: "green",
    Severity.NOTE: "dim",
    Severity.WARNING: "yellow",
    Severity.ERROR: "bold red",
}
_MARGIN: Final = 11


def show(sections: Iterable[tuple[str, Iterable[Remark]]], console: Console) -> bool:
    """Returns whether the config will work."""
    levels: Counter[Severity] = Counter()
    busy = console.status("Looking at the topics", spinner="line")
    with busy if console.is_terminal else nullcontext():
        for title, section in sections:
            if findings := list(section):
                console.print(Text(title, "bold"))
            for level, text, advice in findings:
                levels[level] += 1
                _print(console, Text(f"  {level}", _STYLES[level]), text)
                if advice:
                    _print(console, Text(), advice, "cyan")
    errors, warnings = levels[Severity.ERROR], levels[Severity.WARNING]
    tally = f"{count(errors, 'error')}, {count(warnings, 'warning')}"
    verdict = f"This config {'will not work' if errors else 'will work'}: {tally}."
    console.print(Text(f"\n{verdict}", "bold red" if errors else "bold green"))
    return not errors


def _print(console: Console, mark: Text, words: str, style: str = "") -> None:
    # Field names and values come from the topics, and must not steer the terminal.
    words = one_line(words)
    text = Text(words.encode(console.encoding, "backslashreplace").decode(console.encoding), style)
    if console.is_terminal:
        row = Table.grid()
        row.add_column(width=_MARGIN)
        row.add_column(overflow="fold")
        row.add_row(mark, text)
        console.print(row)
    else:
        console.print(Text(mark.plain.ljust(_MARGIN)) + text, soft_wrap=True)
