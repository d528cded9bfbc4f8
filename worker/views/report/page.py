"""Lay out the report: what needs attention first, each comparison and model, then the input.

Every list is cut to a fixed length, and says so, which bounds the page's size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Final, NamedTuple
from xml.etree.ElementTree import Element, tostring

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core.findings.words import count
from worker.core.windows.names import WindowName
from worker.core.windows.update import CONFIDENCE
from worker.views.report.axes import plain_time
from worker.views.report.comparisons import comparison_sections
from worker.views.report.history import Episode, History, Moment
from worker.views.report.last_window import LastOf
from worker.views.report.markup import Content, table, tag
from worker.views.report.models import model_sections
from worker.views.report.style import STYLE

_POLICY: Final = "default-src 'none'; style-src 'unsafe-inline'"


@dataclass
class SkippedRows:
    """The rows of a file that were skipped for one kind of reason."""

    rows: int = 0
    examples: list[tuple[str, str]] = field(default_factory=list)  # ("line 7", the reason)


class InputFile(NamedTuple):
    """A file that was replayed."""

    name: str
    rows: int
    skipped: Sequence[SkippedRows]


@dataclass(frozen=True, slots=True)
class ReplayOutcome:
    """All that a report shows."""

    settings: Settings
    inputs: Sequence[InputFile]
    timed: bool  # whether the rows have times
    counts: Mapping[str, int]
    notes: Sequence[str]
    history: History
    last_of: LastOf | None  # None if only the updates are known


def render_report(outcome: ReplayOutcome) -> str:
    """The whole page. The same outcome always gives the same text."""
    names = " and ".join(PurePath(file.name).name for file in outcome.inputs)
    names = names or outcome.settings.kafka.group_id
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"AUC of {names}"),
        style := tag("style"),
    )
    style.text = STYLE
    body = tag(
        "body",
        tag("h1", "AUC of ", tag("bdi", names)),
        tag("p", _describe_window(outcome.settings, outcome.history), class_="faint"),
        _notes(outcome),
        *comparison_sections(outcome.history),
        *model_sections(outcome.history, outcome.last_of, outcome.settings),
        _alerts(outcome),
        _accounts(outcome),
    )
    page = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    return f"<!doctype html>\n{page}\n"


def _describe_window(settings: Settings, history: History) -> str:
    window = settings.window
    is_pooled = window.pooled_size or any(
        trace.latest["scope"] == "pooled" for trace in history.traces.values()
    )
    size, epsilon = window.pooled_size or window.size, None if is_pooled else window.epsilon
    parts = [
        size and f"the last {size:,} pairs",
        window.duration and f"the last {format_duration(window.duration)}",
        window.half_life and f"a half-life of {format_duration(window.half_life)}",
    ]
    method = f"estimated with ε = {epsilon:g}" if epsilon else "exact"
    return (
        f"Window: {', '.join(part for part in parts if part)}. The AUC is {method}, read every "
        f"{settings.output.every:,} pairs. Bands and intervals are for {CONFIDENCE:.0%} "
        "confidence, and are left out where a class has too few pairs for them to hold."
    )


def _notes(outcome: ReplayOutcome) -> Element | None:
    notes = [tag("li", note) for note in outcome.notes]
    fired, firing = outcome.history.alerts_fired, len(outcome.history.firing)
    if fired:
        text = f"Incidents: {outcome.history.incidents:,}. "
        text += f"Alerts fired: {fired:,}. Still firing at the end: {firing:,}. "
        notes.insert(0, tag("li", text, tag("a", "See them.", href="#alerts")))
    if skipped := sum(kind.rows for file in outcome.inputs for kind in file.skipped):
        notes.append(tag("li", f"Rows skipped: {skipped:,}. ", tag("a", "See why.", href="#input")))
    if left_out := outcome.history.updates_left_out:
        notes.append(
            tag("li", f"Too many windows for this page: {left_out:,} updates are not on it.")
        )
    return tag("section", tag("ul", *notes), class_="notes") if notes else None


def _alerts(outcome: ReplayOutcome) -> Element:
    history, limits = outcome.history, outcome.settings.alerts
    parts: list[Content] = []
    if history.alerts:
        for number in dict.fromkeys(alert.incident for alert in history.alerts):
            own = [alert for alert in history.alerts if alert.incident == number]
            parts += _incident(own, outcome.timed)
    else:
        parts.append(tag("p", "None fired."))
    if more := history.alerts_fired - len(history.alerts):
        parts.append(tag("p", f"{more:,} more are not on this page.", class_="faint"))
    if not outcome.settings.output.pooled:
        parts.append(tag("p", "Alerts are off, since output.pooled is false.", class_="faint"))
    elif not limits.watches_auc:
        parts.append(
            tag("p", "Set alerts.drop, sudden_drop or below to watch the AUC.", class_="faint")
        )
    return tag("section", tag("h2", "Incidents"), *parts, id="alerts")


def _incident(alerts: list[Episode], timed: bool) -> list[Content]:
    """The alert that tells it best, and any others behind a fold."""
    lead = min(alerts, key=lambda alert: alert.telling)
    others = [_alert_row(alert, timed) for alert in alerts if alert is not lead]
    unit = "(UTC)" if timed else "at pair"
    headings = ["Window", "Alert", f"Fired {unit}", f"Resolved {unit}", "Evidence"]
    firing = sum(not alert.resolved for alert in alerts)
    state = f"still open with {count(firing, 'alert')}" if firing else "closed"
    more = tag("summary", count(len(others), "more alert"))
    return [
        tag("h3", f"Incident {lead.incident}, {state}"),
        table(headings, [_alert_row(lead, timed)]),
        tag("details", more, table(headings, others)) if others else None,
    ]


def _alert_row(alert: Episode, timed: bool) -> list[Content]:
    def when(moment: Moment) -> Element:
        return tag("time", plain_time(moment.time_ms) if timed else f"{moment.pairs_seen or 0:,}")

    model, segment, _ = alert.window or WindowName("all")
    parts = [" = ".join(it) for it in (segment, *alert.part.items()) if it]
    name = tag("div", tag("bdi", model), *[tag("div", tag("bdi", it)) for it in parts])
    end = when(alert.resolved) if alert.resolved else tag("span", "still firing", class_="firing")
    return [name, alert.kind, when(alert.fired), end, alert.message]


def _accounts(outcome: ReplayOutcome) -> Element:
    files: list[list[Content]] = [
        [tag("bdi", file.name), f"{file.rows:,}", f"{sum(kind.rows for kind in file.skipped):,}"]
        for file in outcome.inputs
    ]
    counters = [
        tag("div", tag("dt", name.replace("_", " ").capitalize()), tag("dd", f"{number:,}"))
        for name, number in outcome.counts.items()
        if not (outcome.inputs and name.startswith("pending"))  # a file's have expired by its end
    ]
    parts = [
        table(["File", ">Rows", ">Skipped"], files) if files else None,
        tag("h3", "The join" if files else "The join, since the group began"),
        tag("dl", *counters),
    ]
    if files and outcome.counts["duplicates"] and outcome.settings.predictions.model:
        remark = "Duplicates include a label that is repeated on each model's row."
        parts.append(tag("p", remark, class_="faint"))
    for file in outcome.inputs:
        if file.skipped:
            rows: list[list[Content]] = [
                [
                    f"{kind.rows:,}",
                    tag("div", *[tag("div", ": ".join(one)) for one in kind.examples]),
                ]
                for kind in file.skipped
            ]
            parts.append(tag("h3", "Skipped in ", tag("bdi", file.name)))
            parts.append(table([">Rows", "The first of them"], rows))
    return tag("section", tag("h2", "Input"), *parts, id="input")
