"""The report's pictures, as inline SVG. Colours and line widths are in the style sheet."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from math import log10
from typing import Final, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from worker.core.windows.update import iso_time
from worker.views.report.axes import (
    Scale,
    Ticks,
    auc_ticks,
    count_ticks,
    difference_ticks,
    plain_time,
    power_ticks,
    share_ticks,
    time_ticks,
)
from worker.views.report.history import Episode, Moment, TracePoint
from worker.views.report.last_window import Roc
from worker.views.report.markup import Content, tag

_HEIGHT: Final = 316
_TOP: Final = 28
_BOTTOM: Final = _HEIGHT - 44
_LEFT: Final = 52
_WIDE: Final = 760
_SQUARE: Final = _LEFT + _BOTTOM - _TOP + 14
_SMALL: Final = (180, 28)
_MAX_DOTS: Final = 60
_READOUT_WIDTH: Final = 6
_ROC_STEPS: Final = 250
_EARLY: Final = 12
_RARE: Final = 0.1  # under which most groups must be, for a calibration's scales to be logarithmic
_WORDS: Final = {  # for each kind of window's axes
    "pairs": ("AUC", "pairs"),
    "forecast": ("Forecast AUC", "predictions"),
    "comparison": ("Difference of AUCs", "events"),
}


class Group(NamedTuple):
    """Pairs of like scores: their mean score, the share that came true, and its interval."""

    predicted: float
    observed: float
    low: float
    high: float


def auc_chart(
    points: list[TracePoint],
    alerts: list[Episode],
    below: float | None,
    beside: Sequence[TracePoint],
    *,
    kind: str = "pairs",
) -> Element:
    """AUC over time or over pairs, with its band and the alerts' spans.

    Its scales also hold the points `beside`, so that two charts can be compared.
    """
    title, counted = _WORDS[kind]
    timed = spreads_over_time(points)
    places = [point.time_ms if timed else point.pairs_seen for point in points]
    times = [point.time_ms for point in (*points, *beside)]
    low, high = (min(times), max(times)) if timed else (0, max(places))
    x = Scale(low, high, _LEFT, _WIDE - 32)
    if kind == "comparison":  # its first intervals are so wide that they run off the chart
        later = [it for it in points if it.pairs_seen * _EARLY >= points[-1].pairs_seen]
        ends = [end for it in later for end in it.interval or ()]
        y_ticks = difference_ticks([below or 0, *ends])
    else:
        values = [value for it in (*points, *beside) for value in (it.auc, *(it.interval or ()))]
        y_ticks = auc_ticks([value for value in (*values, below) if value is not None])
    y = Scale(y_ticks[0][0], y_ticks[-1][0], _BOTTOM, _TOP)

    days = dict.fromkeys(iso_time(time_ms)[:10] for time_ms in (min(times), max(times)))
    x_title = f"Time (UTC), {' to '.join(days)}" if timed else counted.title()
    x_ticks = time_ticks(low, high) if timed else count_ticks(low, high)
    y_title = "" if kind == "comparison" else title  # its ticks are too long to leave room
    parts = [*_frame(x, x_ticks, x_title, y, y_ticks, y_title), *_alert_spans(alerts, timed, x)]
    if below is not None:
        parts.append(_path([(x.start, y(below)), (x.end, y(below))], "threshold"))
    if kind == "comparison":
        parts.append(_path([(x.start, y(0)), (x.end, y(0))], "chance"))
    xs = [x(place) for place in places]
    parts += _series(points, xs, y)
    spots = [(at, y(p.auc), p) for at, p in zip(xs, points, strict=True) if p.auc is not None]
    if len(spots) <= _MAX_DOTS:
        parts += [_dot(across, down) for across, down, _ in spots]
    parts += _readouts(spots, x, timed, counted)
    classes = "chart forecast" if kind == "forecast" else "chart"
    return _svg(_WIDE, _HEIGHT, parts, f"{title} after each update", classes)


def spreads_over_time(points: list[TracePoint]) -> bool:
    """False if over a fifth of the updates came at the last instant, as when all settles then."""
    last = points[-1]
    first_at_end = next(point for point in points if point.time_ms == last.time_ms)
    return 5 * first_at_end.number >= 4 * last.number > 0


def roc_chart(roc: Roc) -> Element:
    x, y = Scale(0, 1, _LEFT, _SQUARE - 14), Scale(0, 1, _BOTTOM, _TOP)
    ticks = [(value, f"{value:g}") for value in (0, 0.25, 0.5, 0.75, 1)]
    # The sum of both rates only rises along the curve, so equal steps of it thin the curve evenly.
    false_rates, true_rates = roc
    after = np.searchsorted(false_rates + true_rates, np.linspace(0, 2, _ROC_STEPS))
    kept = np.unique(np.clip([after - 1, after], 0, len(false_rates) - 1))
    curve = [(x(false_rates[index]), y(true_rates[index])) for index in map(int, kept)]
    parts = [
        *_frame(x, ticks, "False positive rate", y, ticks, "True positive rate"),
        _path([*curve, (x(1), y(0))], "band"),
        _path([(x(0), y(0)), (x(1), y(1))], "chance"),
        _path(curve, "line"),
    ]
    return _svg(_SQUARE, _HEIGHT, parts, "ROC curve of the last window")


def calibration_chart(groups: Sequence[Group], x_title: str, y_title: str) -> Element:
    """Both axes have one scale. Where that is logarithmic, a share of 0 is on the lower edge."""
    values = [it for group in groups for it in (group.predicted, group.observed, group.high)]
    is_log = groups[len(groups) // 2].predicted < _RARE and any(it.predicted for it in groups)
    ticks = power_ticks(values) if is_log else share_ticks([*values, *(it.low for it in groups)])
    low, high = ticks[0][0], ticks[-1][0]
    x, y = Scale(low, high, _LEFT + 14, _SQUARE), Scale(low, high, _BOTTOM, _TOP)

    def spot(*shares: float) -> tuple[float, float]:
        across, up = ((log10(it) if it > 0 else low) if is_log else it for it in shares)
        return x(across), y(up)

    parts = [
        *_frame(x, ticks, x_title + ", on log scales" * is_log, y, ticks, y_title),
        _path([(x.start, y.start), (x.end, y.end)], "chance"),
        *[
            _path([spot(it.predicted, end) for end in (it.low, it.high)], "whisker")
            for it in groups
        ],
        _path([spot(it.predicted, it.observed) for it in groups], "line"),
    ]
    for group in groups:
        parts.append(dot := _dot(*spot(group.predicted, group.observed)))
        dot.append(tag("title", "{:.3g} predicted, {:.3g} found ({:.3g} to {:.3g})".format(*group)))
    return _svg(_SQUARE + 14, _HEIGHT, parts, "Calibration of the last window")


def sparkline(
    points: list[TracePoint], span_ms: tuple[int, int] | None, low: float, high: float
) -> Element:
    """The AUC on scales that rows share. With no span of time, the updates are spread evenly."""
    width, height = _SMALL
    x = Scale(*(span_ms or (0, points[-1].number)), 3, width - 3)
    xs = [x(point.time_ms if span_ms else point.number) for point in points]
    bare = [point._replace(interval=None) for point in points]
    parts = _series(bare, xs, Scale(low, high, height - 3, 3))
    return _svg(width, height, parts, "AUC after each update", "small")


def interval_bar(point: TracePoint, low: float, high: float) -> Element:
    width, height = _SMALL
    x, middle = Scale(low, high, 4, width - 4), height / 2
    parts = [_path([(x.start, middle), (x.end, middle)], "grid")]
    if point.interval:
        parts.append(_path([(x(end), middle) for end in point.interval], "whisker"))
    if point.auc is not None:
        parts.append(_dot(x(point.auc), middle))
    return _svg(width, height, parts, "AUC within its interval", "small")


def _series(points: list[TracePoint], xs: Sequence[float], y: Scale) -> Iterator[Element]:
    """The band, then the line. Each breaks off where it is undefined."""
    spans = [point.interval and (x, *point.interval) for x, point in zip(xs, points, strict=True)]
    for defined, group in groupby(spans, bool):
        if defined:
            run = [span for span in group if span]
            outline = [(x, y(low)) for x, low, _ in run] + [(x, y(up)) for x, _, up in run[::-1]]
            yield _path(outline, "band" if len(run) > 1 else "whisker")
    spots = [None if p.auc is None else (x, y(p.auc)) for x, p in zip(xs, points, strict=True)]
    for defined, stretch in groupby(spots, bool):
        if defined:
            line = [spot for spot in stretch if spot]
            yield _path(line, "line") if len(line) > 1 else _dot(*line[0])


def _readouts(
    spots: list[tuple[float, float, TracePoint]], x: Scale, timed: bool, counted: str
) -> Iterator[Element]:
    """Strips that each show their lowest update while the pointer is over them."""
    strips = groupby(spots, lambda spot: spot[0] // _READOUT_WIDTH)
    lowest = [max(strip, key=lambda spot: spot[1]) for _, strip in strips]
    edges = [x.start, *((left[0] + right[0]) / 2 for left, right in pairwise(lowest)), x.end]
    for (across, down, point), (start, end) in zip(lowest, pairwise(edges), strict=True):
        text = f"{point.auc:.4f}"
        if point.interval:
            text += " ({:.3f} to {:.3f})".format(*point.interval)
        text += f" after {point.pairs_seen:,} {counted}"
        if timed:
            text += f", {plain_time(point.time_ms)}"
        yield tag(
            "g",
            tag("rect", x=start, y=_TOP, width=end - start, height=_BOTTOM - _TOP),
            _path([(across, _TOP), (across, _BOTTOM)], "chance"),
            _dot(across, down),
            tag("text", text, x=x.end, y=_TOP - 10, text_anchor="end"),
            class_="readout",
        )


def _alert_spans(alerts: list[Episode], timed: bool, x: Scale) -> Iterator[Element]:
    """A shaded span from each firing to its resolution, or to the end."""
    for alert in alerts:
        if not timed and alert.window is None:
            continue  # it has no place among one window's pairs
        start, end = (_place(moment, timed, x) for moment in (alert.fired, alert.resolved))
        width = max(2.0, end - start)
        yield tag("rect", x=start, y=_TOP, width=width, height=_BOTTOM - _TOP, class_="alert")
        yield _path([(start, _TOP), (start, _BOTTOM)], "onset")


def _place(moment: Moment | None, timed: bool, x: Scale) -> float:
    return x.end if moment is None else x(moment.time_ms if timed else moment.pairs_seen or 0)


def _frame(
    x: Scale, x_ticks: Ticks, x_title: str, y: Scale, y_ticks: Ticks, y_title: str
) -> Iterator[Element]:
    for value, label in y_ticks:
        yield _path([(x.start, y(value)), (x.end, y(value))], "grid")
        yield tag("text", label, x=x.start - 7, y=y(value) + 4, text_anchor="end")
    for value, label in x_ticks:
        yield _path([(x(value), _BOTTOM), (x(value), _BOTTOM + 5)], "grid")
        yield tag("text", label, x=x(value), y=_BOTTOM + 19)
    yield tag("text", x_title, x=(x.start + x.end) / 2, y=_HEIGHT - 6)
    yield tag("text", y_title, transform=f"translate(11 {(_TOP + _BOTTOM) // 2}) rotate(-90)")


def _path(spots: Iterable[tuple[float, float]], kind: str) -> Element:
    return tag("path", d="M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in spots), class_=kind)


def _dot(x: float, y: float) -> Element:
    return tag("circle", cx=x, cy=y, r=3)


def _svg(
    width: int, height: int, parts: Iterable[Content], label: str, kind: str = "chart"
) -> Element:
    box = f"0 0 {width} {height}"
    return tag("svg", *parts, viewBox=box, class_=kind, role="img", aria_label=label)
