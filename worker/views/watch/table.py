"""The table of windows. A narrow terminal loses its last columns, never a number's digits."""

from collections.abc import Callable, Sequence
from typing import Final

from rich.cells import cell_len
from rich.text import Text

from worker.views.watch.messages import Update

_GAP: Final = "  "
_LEAST_NAME_WIDTH: Final = 24  # a longer name gives way to the columns


def _count(key: str) -> Callable[[Update], str]:
    return lambda update: f"{update.join[key]:,}" if key in update.join else ""


_COLUMNS: Final[dict[str, Callable[[Update], str]]] = {
    "partition": lambda update: "pooled" if update.partition is None else str(update.partition),
    "AUC": lambda update: update.auc_text,
    "95% interval": lambda update: update.interval_text,
    "positives": lambda update: f"{update.positives:,}",
    "negatives": lambda update: f"{update.negatives:,}",
    "pairs seen": lambda update: f"{update.pairs_seen:,}",
    "as of": lambda update: f"{update.time:%H:%M:%S}",
    "pending": _count("pending_predictions"),
    "expired": _count("expired_predictions"),
    "dead letters": _count("dead_letters"),
}


def table_lines(
    updates: Sequence[Update], chosen: Update, alerted: set[tuple[str, ...]], width: int
) -> list[Text]:
    """A heading, and a line for each update."""
    names = ["model", *(update.title for update in updates)]
    longest = max(map(cell_len, names))
    room = width - len(_GAP) - min(longest, _LEAST_NAME_WIDTH, max(5, width // 3))
    figures = [""] * len(names)
    for heading, describe in _COLUMNS.items():
        cells = [heading, *map(describe, updates)]
        column_width = max(map(len, cells))
        if len(figures[0]) + len(_GAP) + column_width > room:
            break
        figures = [a + _GAP + b.rjust(column_width) for a, b in zip(figures, cells, strict=True)]

    lines = []
    name_width = max(1, min(longest, width - len(_GAP) - len(figures[0])))
    for update, name, numbers in zip([None, *updates], names, figures, strict=True):
        fitted = Text(name)
        fitted.truncate(name_width, overflow="ellipsis", pad=True)
        marker = "> " if update is chosen else _GAP
        lines.append(Text.assemble(marker, fitted, numbers, style=_style(update, alerted)))
    return lines


def _style(update: Update | None, alerted: set[tuple[str, ...]]) -> str:
    if update is None:
        return "dim"
    if update.partition is not None:
        return ""
    return "bold bright_red" if update.subject in alerted else "bold"
