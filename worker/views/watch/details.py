"""The lines under the headline: the charted window's classes, and its further metrics."""

from collections.abc import Collection
from typing import Final

from rich.text import Text

from worker.core.metrics import METRICS
from worker.logs import one_line
from worker.views.watch.messages import Update
from worker.views.watch.table import fit

_GAP: Final = Text("  ")
_LONGEST_NAME: Final = 20


def class_lines(update: Update, alerted: Collection[str], width: int, height: int) -> list[Text]:
    """Those with an alert first, then the lowest AUCs, and a line for any that are absent."""
    worst = sorted(update.ranked, key=lambda it: it[1] not in alerted)
    ranked = [_item(_name(name), f"{auc:.3f}", name in alerted) for auc, name in worst]
    absent = [_item(_name(name), "", name in alerted) for name in update.absent]
    return [
        *_packed("Worst classes:", ranked, width, height),
        *_packed("Absent:", absent, width, 1),
    ]


def metric_lines(update: Update, alerted: Collection[str], width: int, height: int) -> list[Text]:
    """Those that the table has room for only on a wide terminal. Any with an alert come first."""
    texts = update.metric_texts()
    shown = [it for it in METRICS if it.name in texts and (it.is_pooled_only or it.name in alerted)]
    shown.sort(key=lambda it: it.name not in alerted)
    items = [_item(it.heading, texts[it.name], it.name in alerted) for it in shown]
    return _packed("Metrics:", items, width, height)


def _name(name: str) -> str:
    return fit(one_line(name), _LONGEST_NAME).rstrip()


def _item(name: str, figure: str, is_alerted: bool) -> Text:
    if is_alerted:
        return Text(f"{name} {figure}".rstrip(), "bold bright_red")
    return Text.assemble(name, (f" {figure}".rstrip(), "cyan"))


def _packed(title: str, items: list[Text], width: int, height: int) -> list[Text]:
    """As many whole items as fit, and a count of the rest."""
    lines = [Text.assemble((title, "dim"))]
    for number, item in enumerate(items):
        if lines[-1].cell_len + len(_GAP) + item.cell_len > width and len(lines) < height:
            lines.append(Text())
        left = len(items) - number
        kept = len(f"  +{left - 1} more") if len(lines) == height and left > 1 else 0
        if lines[-1].cell_len + len(_GAP) + item.cell_len + kept > width:
            lines[-1].append(f"  +{left} more", "dim")
            break
        lines[-1] += _GAP + item
    return lines if items else []
