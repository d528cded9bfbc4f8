"""The report's part on models: a table of them, then each one's charts and segments.

The models with the most pairs come first, and the segments with the lowest AUC.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Final
from xml.etree.ElementTree import Element

from worker.config import Settings
from worker.core.findings.words import span
from worker.core.metrics import METRICS
from worker.core.pool.rules.table import FORECAST_ALERTS
from worker.core.record import DEFAULT_MODEL
from worker.core.windows.names import WindowName
from worker.core.windows.update import Update, epoch_ms
from worker.views.report.axes import auc_ticks, plain_time
from worker.views.report.charts import (
    Roc,
    auc_chart,
    interval_bar,
    roc_chart,
    sparkline,
    spreads_over_time,
)
from worker.views.report.history import History, Trace
from worker.views.report.markup import Content, table, tag

MAX_MODELS_CHARTED: Final = 8
MAX_MODELS_LISTED: Final = 100
MAX_SEGMENTS_LISTED: Final = 40

_UNDEFINED: Final = "n/a"
_FEW_UPDATES: Final = 10
_UNLIKE: Final = (
    "Each window holds its own model's latest pairs, so two may cover different times. "
    "To tell which model is better, name them under [comparisons]."
)

_RocOf = Callable[[WindowName], Roc | None] | None


def model_sections(history: History, roc_of: _RocOf, settings: Settings) -> Iterator[Element]:
    traces = history.traces
    models = [name for name in traces if name.segment is None]
    models.sort(key=lambda name: -traces[name].latest["pairs_seen"])
    if not models:
        yield tag("section", tag("h2", "No pairs"), tag("p", "There is no AUC to show."))
    if len(models) > 1:
        yield _side_by_side(history, models)
    for number, name in enumerate(models[:MAX_MODELS_CHARTED], 1):
        is_named = settings.predictions.model or name.model != DEFAULT_MODEL
        yield tag(
            "section",
            tag("h2", "Model ", tag("bdi", name.model)) if is_named else None,
            _figures(history, name),
            *_charts(history, name, roc_of, settings.alerts.limits(name.model).below),
            *_forecast(history, name),
            *_segments(history, name.model),
            id=f"model-{number}",
        )


def _side_by_side(history: History, models: list[WindowName]) -> Element:
    rows = []
    for number, name in enumerate(models[:MAX_MODELS_LISTED], 1):
        title = tag("bdi", name.model)
        if number <= MAX_MODELS_CHARTED:
            title = tag("a", title, href=f"#model-{number}")
        rows.append(([title], history.traces[name]))
    note = None
    if len(models) > MAX_MODELS_CHARTED:
        note = (
            f"Of {len(models):,} models, the {len(rows)} with the most pairs are listed "
            f"and the first {MAX_MODELS_CHARTED} charted."
        )
    listing = _window_table(["Model"], rows)
    notes = [
        tag("p", it, class_="faint") for it in (note, not history.comparisons and _UNLIKE) if it
    ]
    return tag("section", tag("h2", "Models"), listing, *notes)


def _figures(history: History, name: WindowName) -> Element:
    latest = history.traces[name].latest
    figures: dict[str, Content] = {
        "AUC of the last window": _auc(latest),
        "Interval": _interval(latest),
        **{
            it.title: "undefined" if latest[it.name] is None else f"{latest[it.name]:.3f}"
            for it in METRICS
            if it.name in latest
        },
        "Positives": f"{latest['positives']:,}",
        "Negatives": f"{latest['negatives']:,}",
        "Pairs seen": f"{latest['pairs_seen']:,}",
    }
    own = [alert for alert in history.alerts if alert.window and alert.window.model == name.model]
    if own:
        figures["Alerts"] = tag("a", str(len(own)), href="#alerts", class_="firing")
    return tag("dl", *[tag("div", tag("dt", key), tag("dd", it)) for key, it in figures.items()])


def _charts(
    history: History, name: WindowName, roc_of: _RocOf, below: float | None
) -> Iterator[Element]:
    trace = history.traces[name]
    points = trace.points()
    if all(point.auc is None for point in points):
        yield tag("p", "The AUC needs both classes, and the window never held both.")
        return
    alerts = [alert for alert in history.alerts if alert.window in (name, None)]
    alerts = [alert for alert in alerts if alert.kind not in FORECAST_ALERTS]
    legend = [
        "Red spans are alerts." if alerts else "",
        f"The dashed line is alerts.below, {below:g}." if below is not None else "",
        "A lower output.every gives more points." if trace.updates < _FEW_UPDATES else "",
    ]
    if roc_of is None:
        right = []
    elif (roc := roc_of(name)) is not None:
        right = [roc_chart(roc), tag("figcaption", "ROC curve of the last window.", class_="faint")]
    else:
        cause = "it lacks a class" if trace.latest["auc"] is None else "the model has retired"
        right = [tag("p", f"The last window has no ROC curve: {cause}.", class_="faint")]
    text = " ".join(filter(None, ["AUC after each update, in its interval.", *legend]))
    caption = tag("figcaption", text, class_="faint")
    forecast = history.forecasts.get(name.model)
    left = [auc_chart(points, alerts, below, forecast.points() if forecast else []), caption]
    yield tag(
        "div", tag("figure", *left), tag("figure", *right) if right else None, class_="charts"
    )


def _forecast(history: History, name: WindowName) -> Iterator[Element]:
    trace = history.forecasts.get(name.model)
    if trace is None:
        return
    yield tag("h3", "Forecast, before the labels came")
    points, error = trace.points(), trace.latest["recent_error"]
    if all(point.auc is None for point in points):
        yield tag("p", "There were never labels enough when a prediction came.", class_="faint")
        return
    alerts = [it for it in history.alerts if it.window == name and it.kind in FORECAST_ALERTS]
    text = "An estimate from the latest scores, not a measurement. "
    text += "Its error is not known." if error is None else f"Its recent error was {error:.3f}."
    chart = auc_chart(points, alerts, None, history.traces[name].points(), kind="forecast")
    yield tag("div", tag("figure", chart, tag("figcaption", text, class_="faint")), class_="charts")


def _segments(history: History, model: str) -> Iterator[Element]:
    found = [
        (name.segment, trace)
        for name, trace in history.traces.items()
        if name.model == model and name.segment is not None
    ]
    if not found:
        return
    found.sort(key=lambda item: (item[1].latest["auc"] is None, item[1].latest["auc"] or 0))
    rows = [
        ([tag("bdi", part) for part in segment], trace)
        for segment, trace in found[:MAX_SEGMENTS_LISTED]
    ]
    yield tag("h3", "Segments, lowest AUC first")
    yield _window_table(["Segment", "Value"], rows)
    if more := len(found) - len(rows):
        yield tag("p", f"{more:,} more are in the updates.", class_="faint")


def _window_table(headings: list[str], rows: Sequence[tuple[list[Element], Trace]]) -> Element:
    """One row for each window, with small pictures that share a scale."""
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
            _auc(trace.latest),
            _interval(trace.latest),
            interval_bar(points[-1], low, high),
            sparkline(points, span_ms, low, high),
            *(f"{trace.latest[key]:,}" for key in ("positives", "negatives")),
        ]
        for (titles, trace), points in zip(rows, series, strict=True)
    ]
    scale = f"From {low_label} to {high_label}"
    headings = [*headings, ">AUC", ">Interval", scale, "Trend", ">Positives", ">Negatives"]
    if any(trace.latest.get("scored_to") for _, trace in rows):
        headings.insert(place := headings.index(scale), ">Covers")
        for row, (_, trace) in zip(cells, rows, strict=True):
            row.insert(place, _covers(trace.latest))
    if any(trace.is_unjudged for _, trace in rows):
        headings.append("Alerts")
        for row, (_, trace) in zip(cells, rows, strict=True):
            row.append("too few pairs" if trace.is_unjudged else "")
    return table(headings, cells)


def _covers(update: Update) -> Content:
    """The time from its oldest pair's prediction to its newest's."""
    if not (update.get("scored_from") and update.get("scored_to")):
        return _UNDEFINED
    from_ms, to_ms = epoch_ms(update["scored_from"]), epoch_ms(update["scored_to"])
    ends = f"{plain_time(from_ms)} to {plain_time(to_ms)} UTC"
    return tag("span", span(to_ms - from_ms), title=ends)


def _auc(update: Update) -> str:
    return _UNDEFINED if update["auc"] is None else f"{update['auc']:.4f}"


def _interval(update: Update) -> str:
    interval = update["confidence_interval"]
    return _UNDEFINED if interval is None else "{:.3f} to {:.3f}".format(*interval)
