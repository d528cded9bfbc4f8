"""The report's classes, confusion matrix and calibration curve, against scikit-learn and SciPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import confusion_matrix, roc_auc_score

from tests.pool.schemas import ALERT, UPDATE
from tests.replay.test_report import report, rows_of, text_of  # noqa: F401 (a fixture)
from tests.views.samples import alert, of_classes
from worker.core.windows.names import WindowName
from worker.views.report import History, Outcomes, history
from worker.views.report.calibration import groups_of

# ruff: noqa: F811

NAMES = ["billing", "<script>x</script>", "login", "never"]


def tickets(names, pairs, present):
    """The last of those present is mistaken for the first, in the second half."""
    rng = np.random.default_rng(1)
    labels = rng.integers(0, present, pairs)
    seen = np.where((labels == present - 1) & (np.arange(pairs) >= pairs / 2), 0, labels)
    scores = np.exp(rng.normal(size=(pairs, len(names))) + 3 * np.eye(len(names))[seen])
    scores, weights = scores / scores.sum(1, keepdims=True), rng.integers(1, 4, pairs)
    rows = [
        {"score": row, "label": names[label], "w": weight}
        for row, label, weight in zip(scores.tolist(), labels, weights.tolist(), strict=True)
    ]
    return labels, scores, weights, rows


def scored(labels, scores, weights=None):
    weights = np.ones(len(labels)) if weights is None else weights
    return "score,label,w\n" + "".join(map("{},{:d},{}\n".format, scores, labels, weights))


def matrix_of(page):
    table = page.find(".//table[@class='matrix']")
    shares = [
        [float(it.replace("<1", "0") or 0) for it in row[1:]]
        for row in rows_of(table)
        if row[1] != "absent"
    ]
    return [row[0] for row in rows_of(table)], np.array(shares)


def curve_of(page):
    return page.find(".//figure[@class='calibration']")


def test_the_table_the_matrix_and_the_curve_are_of_the_last_window(report):
    *arrays, rows = tickets(NAMES, 3000, present=3)
    labels, scores, weights = (it[-1000:] for it in arrays)
    result, page = report(
        rows,
        predictions={"classes": NAMES, "weight": "w"},
        window={"size": 1000, "epsilon": 0.1},
        alerts={"below": 0.9, "ranges": {"log_loss": [0, 0.6]}},
    )
    aucs = [roc_auc_score(labels == it, scores[:, it], sample_weight=weights) for it in range(3)]
    listed = rows_of(page.find(".//section[@id='model-1']//table"))
    assert [(row[0], row[1], row[-1]) for row in listed] == [
        (NAMES[it], f"{aucs[it]:.4f}", str(sum(labels == it))) for it in np.argsort(aucs)
    ]
    text = " ".join(text_of(page.find("body")).split())
    assert "and so from the mean: never" in text
    assert "The AUC is exact" in text
    assert "for its lowest class, login" in text
    assert "class = login" in text
    assert "Negatives" not in text
    assert page.find(".//script") is None

    names, shares = matrix_of(page)
    expected = confusion_matrix(labels, scores.argmax(1), sample_weight=weights, normalize="true")
    assert names == NAMES
    assert shares == pytest.approx(100 * expected[:3], abs=0.5)
    top, right = (
        np.average(it, weights=weights) for it in (scores.max(1), scores.argmax(1) == labels)
    )
    assert f"is {top:.1%} on average, and its class is right for {right:.1%}" in text

    assert result.last["scope"] == "pooled"
    for update in result.updates:
        UPDATE.validate(update)
    events = result.logged("alert")
    assert {it.get("class") or it.get("metric") for it in events} >= {"login", "log_loss"}
    for event in events:
        ALERT.validate({k: v for k, v in event.items() if k not in ("event", "level", "timestamp")})


def test_of_a_hundred_classes_the_worst_are_in_view_and_the_page_is_small(report):
    names = [f"c{it}" for it in range(100)]
    labels, scores, _, rows = tickets(names, 3000, present=100)
    _, page = report(rows, predictions={"classes": names}, window={"size": 1500})
    shown, folded, _ = page.findall(".//section[@id='model-1']//table")
    assert (rows_of(shown)[0][0], len(rows_of(shown)), len(rows_of(folded))) == ("c99", 12, 88)
    headings, shares = matrix_of(page)
    assert headings[-2:] == ["c99", "88 others"]
    places = np.array([headings.index(it) if it in headings else 12 for it in names])
    truth, top = places[labels[1500:]], places[scores[1500:].argmax(1)]
    assert shares == pytest.approx(100 * confusion_matrix(truth, top, normalize="true"), abs=0.51)
    assert Path("out.html").stat().st_size < 200_000


def test_with_no_pool_there_is_only_the_mean(report):
    rows = tickets(NAMES, 200, present=4)[-1]
    result, page = report(rows, predictions={"classes": NAMES}, output={"pooled": False})
    assert {it["scope"] for it in result.updates} == {"partition"}
    assert f"Mean AUC of the last window {result.last['auc']:.4f}" in text_of(page)
    assert "remove output.pooled = false" in text_of(page)


def test_a_window_of_one_class_has_no_mean(report):
    _, page = report(tickets(NAMES, 20, present=1)[-1], predictions={"classes": NAMES})
    assert "The AUC needs two classes" in text_of(page)
    assert rows_of(page)[0][:2] == ["billing", "n/a"]


@pytest.mark.parametrize("output", [{}, {"pooled": False}, {"metrics": ["calibration"]}])
def test_a_click_model_that_doubles_lies_under_the_diagonal_on_log_scales(report, output):
    rng = np.random.default_rng(2)
    chances = 1 / (1 + np.exp(rng.normal(6, 1.3, 20_000)))
    labels, scores = rng.random(20_000) < chances, 2 * chances
    weights = rng.integers(1, 4, 20_000)
    tables = {"predictions": {"weight": "w"}, "window": {"size": 20_000}, "output": output}
    result, page = report(scored(labels, scores, weights), **tables)
    said, found = (np.average(it, weights=weights) for it in (scores, labels))
    text = text_of(curve_of(page))
    assert f"predict {100 * said:#.3g}% positives, and there are {100 * found:#.3g}%" in text
    assert "log scales" in text
    across = [float(dot.get("cx")) for dot in curve_of(page).iter("circle")]
    assert len(across) >= 4
    assert min(np.diff(across)) > 10
    assert result.last.get("calibration") == (
        pytest.approx(said / found) if "metrics" in output else None
    )


@pytest.mark.parametrize(
    ("scores", "dots"),
    [([0, 0, 1, 1], 2), ([0] * 4, 1), ([1] * 4, 1), ([5e-324, 0, 0, 1e-300], 2), ([0, 1, 1, 2], 0)],
)
def test_odd_scores_give_a_curve_only_if_they_are_probabilities(report, scores, dots):
    _, page = report(scored([0, 1, 0, 1], scores))
    assert len(page.findall(".//figure[@class='calibration']//circle")) == dots
    assert not re.search(r"\b(nan|inf)\b", Path("out.html").read_text())


@pytest.mark.parametrize("output", [{}, {"metrics": ["brier"]}])
def test_the_curve_decays_with_the_window(report, output):
    rows = "score,label,at\n0.9,1,1740000000\n0.3,0,1740003600\n"
    _, page = report(rows, predictions={"time": "at"}, window={"half_life": "1h"}, output=output)
    assert "predict 50.0% positives, and there are 33.3%" in text_of(curve_of(page))


def test_a_group_has_its_share_and_wilsons_interval():
    scores = np.repeat([0.2, 0.5, 0.8], 100)
    came_true = np.arange(300) % 100 < np.repeat([0, 40, 90], 100)
    expected = [
        (score, count / 100, *binomtest(count, 100).proportion_ci(method="wilson"))
        for score, count in [(0.2, 0), (0.5, 40), (0.8, 90)]
    ]
    groups = groups_of(Outcomes(scores, came_true, np.full(300, 7.0)))
    assert np.array(groups) == pytest.approx(np.array(expected), abs=1e-6)


def test_alerts_that_differ_by_class_resolve_apart():
    past = History()
    for number, (name, state) in enumerate([("a", "firing"), ("b", "firing"), ("a", "resolved")]):
        past.add_alert(alert(state, sequence=number, **{"class": name}), 0)
    assert [it.resolved is None for it in past.alerts] == [False, True]
    assert past.alerted(WindowName("fraud"), "class") == {"b"}


def test_classes_past_the_limit_keep_their_last_figures(monkeypatch):
    monkeypatch.setattr(history, "MAX_CLASS_TRACES", 1)
    past = History()
    for auc in 0.9, 0.6:
        past.add_update(of_classes({"a": auc, "b": auc}))
    trends = [[it.auc for it in trace.points()] for trace in past.classes_of("router").values()]
    assert trends == [[0.9, 0.6], [0.6]]
