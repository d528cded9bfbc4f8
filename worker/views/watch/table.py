"""The table of windows. A narrow terminal loses its last columns, never a number's digits."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Final

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from worker.core.metrics import METRICS
from worker.views.watch.messages import Update

_GAP: Final = "  "
_LEAST_NAME_WIDTH: Final = 24  # a longer name gives way to the columns
_ALWAYS_SHOWN: Final = ("partition", "AUC")
_COUNTS: Final = ("pairs", "positives", "negatives")
_SHOWN_IF_USED: Final = ("judged", "covers", *_COUNTS, *(metric.heading for metric in METRICS))
_JOIN_COUNTS: Final = {
    "dead letters": "dead_letters",
    "pending": "pending_predictions",
    "expired": "expired_predictions",
}


def table_lines(
    updates: Sequence[Update],
    chosen: Update | None,
    title_of: Callable[[Update], str],
    is_alerted: Callable[[Update], bool],
    today: date,
    now_s: float,
    width: int,
) -> list[Text]:
    """A heading, and a line for each update."""
    names = ["model", *map(title_of, updates)]
    longest = max(map(cell_len, names))
    room = width - len(_GAP) - min(longest, _LEAST_NAME_WIDTH)
    rows = [_cells(update, today, now_s) for update in updates]
    figures = [""] * len(names)
    for heading in rows[0]:
        cells = [heading, *(row[heading] for row in rows)]
        if heading in _SHOWN_IF_USED and not any(cells[1:]):
            continue
        column_width = len(_GAP) + max(map(len, cells))
        if len(figures[0]) + column_width > room and heading not in _ALWAYS_SHOWN:
            break
        figures = [a + b.rjust(column_width) for a, b in zip(figures, cells, strict=True)]

    lines = []
    name_width = max(1, min(longest, width - len(_GAP) - len(figures[0])))
    for update, name, numbers in zip([None, *updates], names, figures, strict=True):
        marker = "> " if update and update is chosen else _GAP
        lines.append(Text(marker + fit(name, name_width) + numbers, _style(update, is_alerted)))
    return lines


def _cells(update: Update, today: date, now_s: float) -> dict[str, str]:
    texts = update.metric_texts()
    return {
        "partition": "pooled" if update.partition is None else str(update.partition),
        "AUC": update.auc_text,
        "judged": "no" if update.unjudged else "",
        "95% interval": update.interval_text,
        "covers": update.covers_text,
        "age": update.age_text(now_s),
        **{it.heading: texts.get(it.name, "") for it in METRICS if not it.is_pooled_only},
        **{key: f"{update.counts[key]:,}" if key in update.counts else "" for key in _COUNTS},
        "pairs seen": f"{update.pairs_seen:,}",
        "as of": update.when(today),
        **{
            heading: f"{update.join[key]:,}" if key in update.join else ""
            for heading, key in _JOIN_COUNTS.items()
        },
        **{it.heading: texts.get(it.name, "") for it in METRICS if it.is_pooled_only},
    }


def fit(name: str, width: int) -> str:
    """A long name loses its middle, because its end has the version or the segment."""
    if cell_len(name) <= width:
        return set_cell_size(name, width)
    end = set_cell_size(name[::-1], width // 2)[::-1]
    return set_cell_size(name, (width - 1) // 2) + "…" + end


def _style(update: Update | None, is_alerted: Callable[[Update], bool]) -> str:
    if update is None:
        return "dim"
    if update.partition is not None:
        return ""
    return "bold bright_red" if is_alerted(update) else "bold"
