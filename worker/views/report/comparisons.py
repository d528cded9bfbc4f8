"""The report's part on comparisons: each one's verdict, and how its interval narrowed."""

from collections.abc import Iterator
from typing import Final
from xml.etree.ElementTree import Element

from worker.core.pool.comparison.verdict import evidence_text
from worker.views.report.charts import auc_chart
from worker.views.report.history import History
from worker.views.report.markup import tag

_MAX_CHARTED: Final = 8
_CAPTION: Final = "The challenger's AUC less the champion's, in an interval for all times together."


def comparison_sections(history: History) -> Iterator[Element]:
    for number, trace in enumerate(history.comparisons.values()):
        latest, chart = trace.latest, None
        points = [point for point in trace.points() if point.interval]
        if points and number < _MAX_CHARTED:
            text = _CAPTION + " The red line is the margin." * bool(latest["margin"])
            picture = auc_chart(points, [], -latest["margin"] or None, [], kind="comparison")
            chart = tag("figure", picture, tag("figcaption", text, class_="faint"))
        verdict = latest["verdict"].replace("_", " ")
        yield tag(
            "section",
            tag(
                "h2",
                "Comparison ",
                tag("bdi", latest["name"]),
                ": ",
                tag("span", verdict, class_="firing" if verdict == "worse" else None),
            ),
            tag("p", evidence_text(latest)),
            *[tag("p", tag("strong", warning)) for warning in latest["warnings"]],
            None if chart is None else tag("div", chart, class_="charts"),
        )
