"""The report's part on a model's classes: a table of them, and the confusion matrix."""

from collections.abc import Collection, Iterator, Sequence
from typing import Final
from xml.etree.ElementTree import Element

import numpy as np

from worker.core.windows.names import WindowName
from worker.views.report.history import History
from worker.views.report.last_window import Floats
from worker.views.report.markup import tag
from worker.views.report.windows import window_table

MAX_CLASSES_SHOWN: Final = 12

_LONGEST_NAME: Final = 20


def class_table(history: History, model: str) -> Iterator[Element]:
    """Those with an alert come first, and then the lowest AUCs. The rest are behind a fold."""
    traces = history.classes_of(model)
    absent = [name for name, it in traces.items() if not it.latest["positives"]]
    present = [name for name in traces if name not in absent]
    present.sort(key=lambda it: (traces[it].latest["auc"] is None, traces[it].latest["auc"] or 0))
    alerted = history.alerted(WindowName(model), "class")
    present.sort(key=lambda it: it not in alerted)
    rows = [
        ([tag("bdi", name, class_="firing" if name in alerted else None)], traces[name])
        for name in present
    ]
    if traces:
        yield tag("h3", "Classes, each against the rest, worst first")
    if rows:
        yield window_table(["Class"], rows, has_classes=True, unfolded=MAX_CLASSES_SHOWN)
    if absent:
        names = [part for name in absent for part in (", ", tag("bdi", name))][1:]
        yield tag("p", "Absent from the last window, and so from the mean: ", *names, ".")


def confusion_figure(
    matrix: Floats | None, names: Sequence[str], alerted: Collection[str]
) -> Element | None:
    """Of many classes it shows those with an alert or in the most mistakes, and sums the others."""
    if matrix is None or not matrix.any():
        return None
    mistakes = matrix.sum(0) + matrix.sum(1) - 2 * matrix.diagonal()
    mistakes[[it in alerted for it in names]] = np.inf
    used = np.flatnonzero(matrix.sum(0) + matrix.sum(1))
    groups: list[list[int]] = [[it] for it in used.tolist()]
    text = "Confusion in the last window, in percent of each true class."
    if len(used) > MAX_CLASSES_SHOWN + 1:
        shown = np.sort(used[np.argsort(-mistakes[used], kind="stable")[:MAX_CLASSES_SHOWN]])
        groups = [*([it] for it in shown.tolist()), np.setdiff1d(used, shown).tolist()]
        text += " Those with an alert or in the most mistakes are named."
    cells = np.array([[matrix[np.ix_(row, it)].sum() for it in groups] for row in groups])

    short = list(map(_shortened, names))
    short = [it if short.count(it) == 1 else name for it, name in zip(short, names, strict=True)]

    def heading(group: list[int]) -> Element:
        if len(group) > 1:
            return tag("th", tag("i", f"{len(group)} others"))
        return tag("th", tag("bdi", short[group[0]]))

    rows = []
    for row, weights in zip(groups, cells, strict=True):
        # Among the others, right and wrong share a cell.
        kinds = ["wrong" if it is not row else "mixed" if row[1:] else "right" for it in groups]
        own = [tag("td", "absent", colspan=len(groups))]
        if weights.any():
            own = list(map(_cell, weights / weights.sum(), kinds))
        rows.append(tag("tr", heading(row), *own))
    corner = tag("th", tag("div", "Top score →"), tag("div", "True class ↓"))
    head = tag("thead", tag("tr", corner, *map(heading, groups)))
    grid = tag("div", tag("table", head, tag("tbody", *rows), class_="matrix"), class_="scroll")
    return tag("figure", grid, tag("figcaption", text, class_="faint"))


def _cell(share: float, kind: str) -> Element:
    text = "" if not share else "<1" if share < 0.005 else f"{100 * share:.0f}"
    return tag("td", text, class_=kind, style=f"--shade:{55 * share**0.7:.0f}%")


def _shortened(name: str) -> str:
    """Names that share a long start differ at the end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
