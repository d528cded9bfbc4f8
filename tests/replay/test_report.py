"""The page that `--report` writes: what it shows, and that it is inert and bounded."""

import re
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from worker.core.windows.update import iso_time
from worker.views.report import history
from worker.views.report.axes import auc_ticks, time_ticks

PAIRS = 6000
START = 1_740_000_000


def breakdown():
    """A good model that only guesses for the middle third of its pairs, and its rows."""
    rng = np.random.default_rng(3)
    labels = rng.random(PAIRS) < 0.5
    scores = np.round(rng.normal(labels * np.repeat([2, 0, 2], PAIRS // 3)), 2)
    rows = map("{},{},{}\n".format, scores, labels, range(START, START + 60 * PAIRS, 60))
    return labels, scores, "score,label,at\n" + "".join(rows)


@pytest.fixture
def report(replay):
    """The command's result, and the page's elements."""

    def run(content, label_content=None, **tables):
        result = replay(content, label_content, "--report", "out.html", **tables)
        assert result.code == 0, result.errors
        page = Path("out.html").read_text("utf-8").removeprefix("<!doctype html>")
        return result, ElementTree.fromstring(re.sub("<meta [^>]*>", "", page))

    return run


def text_of(element):
    return " ".join(element.itertext())


def rows_of(element):
    return [list(map(text_of, row)) for row in element.iterfind(".//tbody/tr")]


def spots_of(path):
    return np.array([spot.split(",") for spot in path.get("d")[1:].split()], dtype=float)


def values_along(chart, path):
    """The heights of a path, as a reader would take them from the chart's labelled grid."""
    ticks = [float(tick.text) for tick in chart.iterfind("text[@text-anchor='end']")]
    grid = [spots_of(line)[0, 1] for line in chart.findall("path[@class='grid']")[: len(ticks)]]
    return np.interp(spots_of(path)[:, 1], grid[::-1], ticks[::-1])


@pytest.mark.parametrize("predictions", [{}, {"time": "at"}], ids=["by pairs", "by time"])
def test_the_charts_show_the_updates_the_alert_and_the_last_windows_curve(predictions, report):
    labels, scores, content = breakdown()
    settings = {"window": {"size": 500}, "output": {"every": 100}, "alerts": {"below": 0.8}}
    result, page = report(content, predictions=predictions, **settings)
    trend, roc = page.iterfind(".//svg[@class='chart']")

    line = trend.find("path[@class='line']")
    aucs = np.array([update["auc"] for update in result.updates])
    lows, highs = zip(*(update["confidence_interval"] for update in result.updates), strict=True)
    assert values_along(trend, line) == pytest.approx(aucs, abs=1e-3)
    band = values_along(trend, trend.find("path[@class='band']"))
    assert band == pytest.approx([*lows, *highs[::-1]], abs=1e-3)

    assert [event["state"] for event in result.logged("alert")] == ["firing", "resolved"]
    [(_, kind, fired, resolved, evidence)] = rows_of(page.find(".//*[@id='alerts']"))
    assert (kind, evidence) == ("below", result.logged("alert")[0]["message"])
    assert fired < resolved != "still firing"
    [span] = trend.iterfind("rect[@class='alert']")
    offsets = spots_of(line)[:, 0] - float(span.get("x"))
    shaded = (offsets >= 0) & (offsets <= float(span.get("width")))
    assert shaded[aucs < 0.6].all()
    assert not shaded[:20].any()
    assert not shaded[-5:].any()

    expected = roc_auc_score(labels[-500:], scores[-500:])
    curve = roc.find("path[@class='line']")
    across = spots_of(curve)[:, 0]
    area = np.trapezoid(values_along(roc, curve), (across - across[0]) / np.ptp(across))
    assert area == pytest.approx(expected, abs=2e-3)
    assert page.find(".//dd").text == f"{expected:.4f}"


@pytest.mark.parametrize(("max_delay", "axis"), [("1h", "Time (UTC), "), ("2d", "Pairs")])
def test_pairs_that_settle_at_the_end_are_not_drawn_at_one_instant(max_delay, axis, report):
    join = {"settle": True, "max_delay": max_delay}
    _, page = report(breakdown()[2], predictions={"time": "at"}, join=join, output={"every": 200})
    assert axis in text_of(page.find(".//svg"))


def test_segments_are_listed_worst_first_and_skipped_rows_are_explained(report):
    content = "score,label,c\n2,1,good\n1,0,good\n1,1,bad\n2,0,bad\n1,1,lonely\nx,1,good\n"
    _, page = report(content, predictions={"segments": {"country": "c"}})
    assert [row[:3] for row in rows_of(page.find(".//*[@id='model-1']"))] == [
        ["country", "bad", "0.0000"],
        ["country", "good", "1.0000"],
        ["country", "lonely", "n/a"],
    ]
    assert "line 7: predictions.score: field 'score' is 'x'" in text_of(page)


def test_hostile_names_stay_text_and_the_page_needs_nothing_else(report):
    name = "</title></style><script>alert(1)</script><img src=x onerror='a'>&lt;\"\u202e\x1b"
    rows = [
        {"event_id": f"{model}{n}", "score": -(n % 2), "label": n % 2, "m": model}
        for model in (name, "plain")
        for n in range(400)
    ]
    _, page = report(
        [*rows, rows[0] | {"score": name}],
        predictions={"model": "m", "segments": {name: "m"}},
        output={"every": 50},
        alerts={"below": 0.8},
    )
    shown = name.replace("\u202e", "\\u202e").replace("\x1b", "\\x1b")
    assert shown in [heading.text for heading in page.iterfind(".//h2/bdi")]
    assert shown in text_of(page.find(".//*[@id='alerts']"))
    assert "Alerts fired: 4. Still firing at the end: 4." in text_of(page)
    assert not {element.tag for element in page.iter()} & {"script", "img", "link", "iframe"}
    assert all(link.get("href").startswith("#") for link in page.iterfind(".//*[@href]"))
    assert not re.search(r"url\(|@import", page.find(".//style").text)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (("score,label\n1,1\n",), "needs both classes"),
        (("event_id,score\na,1\n", "event_id,label\nb,1\n"), "There is no AUC to show"),
        (("score,label\n1,1\n0,0\n1,1\n1,1\n",), "no ROC curve: it lacks a class"),
    ],
)
def test_with_nothing_to_draw_the_page_says_why(files, message, report):
    _, page = report(*files, window={"size": 2}, output={"every": 1})
    assert message in text_of(page)


def test_many_windows_are_cut_to_a_small_page_that_says_so(report):
    rows = [{"score": n % 7, "label": n % 2, "m": n // 2 % 120, "s": n // 2} for n in range(600)]
    _, page = report(rows, predictions={"model": "m", "segments": {"s": "s"}})
    assert "Of 120 models, the 100 with the most pairs are listed" in text_of(page)
    assert Path("out.html").stat().st_size < 300_000


def test_thinning_keeps_the_ends_and_a_brief_collapse():
    trace = history.Trace(max_stretches=8)
    for n in range(1000):
        auc = 0.1 if n == 613 else 0.9
        trace.add({"pairs_seen": n, "time": iso_time(n), "auc": auc, "confidence_interval": None})
    kept = [point.pairs_seen for point in trace.points()]
    assert {0, 613, 999} <= set(kept)
    assert len(kept) <= 2 * 8 + 2


def test_an_axis_has_a_few_distinct_ticks_at_any_scale():
    for power in range(1, 26):
        low = 1000 * START + 12_345
        ticks = time_ticks(low, low + 3**power)
        assert 2 <= len(ticks) <= 8
        assert all(left[1] != right[1] for left, right in pairwise(ticks))
        assert all(low <= place <= low + 3**power for place, _ in ticks)
    for low in range(101):
        for high in range(low, 101, 3):
            ticks = auc_ticks([low / 100, high / 100])
            assert 0 <= ticks[0][0] <= low / 100 <= high / 100 <= ticks[-1][0] <= 1


def test_forecasts_are_printed_and_charted_apart(replay):
    rng = np.random.default_rng(0)
    scores = rng.random(3000)
    rows = [
        {"score": score, "label": bool(rng.random() < score), "at": 1_700_000_000 + second}
        for second, score in enumerate(scores.tolist())
    ]
    tables = {"predictions": {"time": "at"}, "forecast": {"size": 500}}
    updates = replay(rows, None, "--report", "out.html", **tables).updates
    assert [it["scope"] for it in updates] == ["partition", "forecast"] * 3
    assert updates[-1]["auc"] == pytest.approx(5 / 6, abs=0.03)
    page = Path("out.html").read_text()
    assert f"not a measurement. Its recent error was {updates[-1]['recent_error']:.3f}" in page
    assert "The labels do not lag here as they would live" in page
