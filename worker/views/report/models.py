"""The report's part on models: a table of them, then each one's charts, classes and segments.

The models with the most pairs come first, and the segments with the lowest AUC.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Final
from xml.etree.ElementTree import Element

from worker.config import Settings
from worker.core.metrics import METRICS
from worker.core.pool.rules.table import FORECAST_ALERTS
from worker.core.record import DEFAULT_MODEL
from worker.core.windows.names import WindowName
from worker.core.windows.update import Update
from worker.views.figures import metric_text
from worker.views.report.calibration import calibration_figure
from worker.views.report.charts import (
    auc_chart,
    roc_chart,
)
from worker.views.report.classes import class_table, confusion_figure
from worker.views.report.history import Episode, History, Moment
from worker.views.report.last_window import LastOf, LastWindow
from worker.views.report.markup import Content, tag
from worker.views.report.windows import auc_text, count_texts, interval_text, window_table

MAX_MODELS_CHARTED: Final = 8
MAX_MODELS_LISTED: Final = 100
MAX_SEGMENTS_LISTED: Final = 40

_FEW_UPDATES: Final = 10
_UNLIKE: Final = (
    "Each window holds its own model's latest pairs, so two may cover different times. "
    "To tell which model is better, name them under [comparisons]."
)


def model_sections(
    history: History, last_of: LastOf | None, settings: Settings
) -> Iterator[Element]:
    traces, has_classes = history.traces, bool(settings.predictions.classes)
    models = [name for name in traces if name.segment is None]
    models.sort(key=lambda name: -traces[name].latest["pairs_seen"])
    if not models:
        yield tag("section", tag("h2", "No pairs"), tag("p", "There is no AUC to show."))
    if len(models) > 1:
        yield _side_by_side(history, models, has_classes)
    for number, name in enumerate(models[:MAX_MODELS_CHARTED], 1):
        is_named = settings.predictions.model or name.model != DEFAULT_MODEL
        last = last_of(name) if last_of else None
        roc = _roc(last, traces[name].latest, has_classes) if last_of else None
        yield tag(
            "section",
            tag("h2", "Model ", tag("bdi", name.model)) if is_named else None,
            *_figures(history, name, has_classes),
            *_charts(history, name, roc, settings),
            *_forecast(history, name),
            *class_table(history, name.model),
            _of_the_pairs(last, history.alerted(name, "class"), settings) if last else None,
            *_segments(history, name.model, has_classes),
            id=f"model-{number}",
        )


def _side_by_side(history: History, models: list[WindowName], has_classes: bool) -> Element:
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
    listing = window_table(["Model"], rows, has_classes=has_classes)
    notes = [
        tag("p", it, class_="faint") for it in (note, not history.comparisons and _UNLIKE) if it
    ]
    return tag("section", tag("h2", "Models"), listing, *notes)


def _figures(history: History, name: WindowName, has_classes: bool) -> Iterator[Element]:
    """The AUC and the counts, and in smaller print the metrics that only the pool has."""
    latest = history.traces[name].latest
    given = [it for it in METRICS if it.name in latest]
    texts = {it: metric_text(it, latest[it.name], 3) for it in given}
    figures: dict[str, Content] = {
        f"{'Mean ' * has_classes}AUC of the last window": auc_text(latest),
        "Interval": interval_text(latest),
        **{it.title: text for it, text in texts.items() if not it.is_pooled_only},
        **count_texts(latest, has_classes=has_classes),
        "Pairs seen": f"{latest['pairs_seen']:,}",
    }
    own = [alert for alert in history.alerts if alert.window and alert.window.model == name.model]
    if own:
        figures["Alerts"] = tag("a", str(len(own)), href="#alerts", class_="firing")
    yield _listed(figures)
    alerted = history.alerted(name, "metric")
    further: dict[str, Content] = {
        it.title: tag("span", text, class_="firing") if it.name in alerted else text
        for it, text in texts.items()
        if it.is_pooled_only
    }
    if further:
        yield _listed(further, "further")


def _listed(figures: dict[str, Content], kind: str | None = None) -> Element:
    items = [tag("div", tag("dt", key), tag("dd", it)) for key, it in figures.items()]
    return tag("dl", *items, class_=kind)


def _charts(
    history: History, name: WindowName, roc: Element | None, settings: Settings
) -> Iterator[Element]:
    trace, below = history.traces[name], settings.alerts.limits(name.model).below
    points, has_classes = trace.points(), bool(settings.predictions.classes)
    if all(point.auc is None for point in points):
        needed = "two" if has_classes else "both"
        yield tag("p", f"The AUC needs {needed} classes, and the window never held {needed}.")
        return
    alerts = [alert for alert in history.alerts if alert.window in (name, None)]
    alerts = _merged([alert for alert in alerts if alert.kind not in FORECAST_ALERTS])
    legend = [
        f"{'Mean ' * has_classes}AUC after each update, in its interval.",
        "Red spans are alerts." if alerts else "",
        f"The dashed line is alerts.below, {below:g}." if below is not None else "",
        "A lower output.every gives more points." if trace.updates < _FEW_UPDATES else "",
    ]
    caption = tag("figcaption", " ".join(filter(None, legend)), class_="faint")
    forecast = history.forecasts.get(name.model)
    left = [auc_chart(points, alerts, below, forecast.points() if forecast else []), caption]
    yield tag("div", tag("figure", *left), roc, class_="charts")


def _merged(alerts: list[Episode]) -> list[Episode]:
    """Those of classes and metrics that overlap make one span, or they would hide the chart."""

    def place(moment: Moment | None) -> tuple[float, float]:
        return (inf, inf) if moment is None else (moment.time_ms, moment.pairs_seen or 0)

    spans: list[Episode] = []
    for alert in (it for it in alerts if it.part):
        if spans and place(alert.fired) <= place(spans[-1].resolved):
            spans[-1].resolved = max(alert.resolved, spans[-1].resolved, key=place)
        else:
            spans.append(replace(alert))
    return [*(it for it in alerts if not it.part), *spans]


def _roc(last: LastWindow | None, latest: Update, has_classes: bool) -> Element:
    if last and last.roc:
        of: list[Content] = []
        if last.roc_class is not None:
            of = [", for its lowest class, ", tag("bdi", last.roc_class)]
        caption = tag("figcaption", "ROC curve of the last window", *of, ".", class_="faint")
        return tag("figure", roc_chart(last.roc), caption)
    if latest["auc"] is None:
        cause = "it has under two classes" if has_classes else "it lacks a class"
    elif last:
        cause = "classes need the pool, so remove output.pooled = false"
    else:
        cause = "the model has retired"
    return tag("figure", tag("p", f"The last window has no ROC curve: {cause}.", class_="faint"))


def _of_the_pairs(last: LastWindow, alerted: set[str], settings: Settings) -> Element | None:
    confusion = confusion_figure(last.confusion, settings.predictions.class_names, alerted)
    calibration = calibration_figure(last.outcomes, settings)
    if confusion is None and calibration is None:
        return None
    return tag("div", confusion, calibration, class_="pairs")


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
    chart = auc_chart(points, _merged(alerts), None, history.traces[name].points(), kind="forecast")
    yield tag("div", tag("figure", chart, tag("figcaption", text, class_="faint")), class_="charts")


def _segments(history: History, model: str, has_classes: bool) -> Iterator[Element]:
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
    yield window_table(["Segment", "Value"], rows, has_classes=has_classes)
    if more := len(found) - len(rows):
        yield tag("p", f"{more:,} more are in the updates.", class_="faint")
