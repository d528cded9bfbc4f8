"""A table with a row for each model, segment or class."""

from collections.abc import Sequence
from typing import Final
from xml.etree.ElementTree import Element

from worker.core.findings.words import span
from worker.core.windows.update import Update, epoch_ms
from worker.views.report.axes import auc_ticks, plain_time
from worker.views.report.charts import interval_bar, sparkline, spreads_over_time
from worker.views.report.history import Trace
from worker.views.report.markup import Content, table, tag

_UNDEFINED: Final = "n/a"


def window_table(
    headings: list[str],
    rows: Sequence[tuple[list[Element], Trace]],
    *,
    has_classes: bool,
    unfolded: int | None = None,
) -> Element:
    """Its rows have small pictures that share a scale. Any past `unfolded` fold away."""
    series = [trace.points() for _, trace in rows]
    values = [point.auc for points in series for point in points if point.auc is not None]
    values += [end for points in series for end in points[-1].interval or ()]
    ticks = auc_ticks(values)
    (low, low_label), (high, high_label) = ticks[0], ticks[-1]
    span_ms = None
    if spreads_over_time(max(series, key=len)):
        span_ms = min(it[0].time_ms for it in series), max(it[-1].time_ms for it in series)
    cells: list[list[Content]] = [
        [
            *titles,
            auc_text(trace.latest),
            interval_text(trace.latest),
            interval_bar(points[-1], low, high),
            sparkline(points, span_ms, low, high),
            *count_texts(trace.latest, has_classes=has_classes).values(),
        ]
        for (titles, trace), points in zip(rows, series, strict=True)
    ]
    scale = f"From {low_label} to {high_label}"
    headings = [*headings, ">AUC", ">Interval", scale, "Trend"]
    headings += [f">{it}" for it in count_texts(rows[0][1].latest, has_classes=has_classes)]
    if any(trace.latest.get("scored_to") for _, trace in rows):
        headings.insert(place := headings.index(scale), ">Covers")
        for row, (_, trace) in zip(cells, rows, strict=True):
            row.insert(place, _covers(trace.latest))
    if any(trace.is_unjudged for _, trace in rows):
        headings.append("Alerts")
        for row, (_, trace) in zip(cells, rows, strict=True):
            row.append("too few pairs" if trace.is_unjudged else "")
    if unfolded is None or len(cells) <= unfolded:
        return table(headings, cells)
    more = tag("summary", f"{len(cells) - unfolded} more")
    folded = tag("details", more, table(headings, cells[unfolded:]))
    return tag("div", table(headings, cells[:unfolded]), folded)


def _covers(update: Update) -> Content:
    """The time from its oldest pair's prediction to its newest's."""
    if not (update.get("scored_from") and update.get("scored_to")):
        return _UNDEFINED
    from_ms, to_ms = epoch_ms(update["scored_from"]), epoch_ms(update["scored_to"])
    ends = f"{plain_time(from_ms)} to {plain_time(to_ms)} UTC"
    return tag("span", span(to_ms - from_ms), title=ends)


def auc_text(update: Update) -> str:
    return _UNDEFINED if update["auc"] is None else f"{update['auc']:.4f}"


def interval_text(update: Update) -> str:
    interval = update["confidence_interval"]
    return _UNDEFINED if interval is None else "{:.3f} to {:.3f}".format(*interval)


def count_texts(update: Update, *, has_classes: bool) -> dict[str, str]:
    keys = (
        {"Pairs": "positives"}
        if has_classes
        else {"Positives": "positives", "Negatives": "negatives"}
    )
    return {title: f"{update[key]:,}" for title, key in keys.items()}
