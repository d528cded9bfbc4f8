"""Classes and the further metrics, in `watch` and in Prometheus's series."""

import re

import pytest
from rich.cells import cell_len

from tests.views.samples import (
    FURTHER,
    HOSTILE,
    PRECISION,
    SCORED,
    alert,
    busy_status,
    of_classes,
    status_with_classes,
    update,
)
from tests.views.test_screen import BRAILLE, board_of, draw
from worker.views.catalogue import PREFIX
from worker.views.collector import StatusCollector
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen

AUCS = {"login": 0.95, "tax": 0.5, "rare": None, "billing": 0.8}


def on_class(name, state="firing"):
    message = f"Model 'router', class {name!r}: It fell."
    causes = [{"class": name, "kind": "ranking", "auc_change": -0.1}]
    return alert(state, model="router", message=message, causes=causes, **{"class": name})


def series_of(status, name=""):
    samples = [it for family in StatusCollector(lambda: status).collect() for it in family.samples]
    return [it for it in samples if it.name.startswith(PREFIX + name)]


def test_watch_puts_the_worst_classes_first_and_names_the_absent():
    frame = draw(Screen(board_of(of_classes(AUCS), on_class("billing")), "t"), 80, 24)
    assert "Mean AUC 0.9000" in frame
    assert "Worst classes:  billing 0.800  tax 0.500  login 0.950\nAbsent:  rare\n" in frame
    assert "ALERT drop  router class=billing at 10:00:00: It fell." in frame


@pytest.mark.parametrize(("auc", "headline"), [(0.9, "Mean AUC 0.9000  r"), (None, "has two cl")])
def test_a_partition_with_classes_has_pairs_and_no_missing_class(auc, headline):
    own = update(0, auc, model="router", negatives=0, confidence_interval=None)
    board = board_of(own, of_classes(AUCS))
    screen = Screen(board, "t")
    screen.move(1)
    text = draw(screen) + "".join(plain_line(row.latest) for row in board.rows())
    assert headline in text
    assert " pairs=4980 " in text
    assert " lowest_class=tax lowest_class_auc=0.5000 absent_classes=1" in text
    assert not re.search("positives|negatives|both classes|too few", text)


def test_a_group_of_two_classes_beside_it_keeps_its_words():
    one_sided = update(auc=None, negatives=0, group_id="b")
    frame = draw(Screen(board_of(of_classes(AUCS, group_id="a"), one_sided), "t"), 140)
    assert "until the window has both classes" in frame
    assert re.search("pairs +positives +negatives", frame)


def test_alerts_that_differ_by_class_or_metric_open_and_close_apart():
    ranges = [alert(alert="range", metric=it) for it in ("log_loss", "calibration")]
    fired = [on_class("tax"), on_class("login"), alert(model="router"), *ranges]
    board = board_of(*fired, on_class("tax", "resolved"), ranges[0] | {"state": "resolved"})
    assert [plain_line(it).split(" alert=")[0][25:] for it in board.open_alerts.values()] == [
        "ALERT model=router class=login",
        "ALERT model=router",
        "ALERT model=fraud metric=calibration",
    ]


def test_every_metric_at_once_fits_80_columns_beside_the_chart_and_the_usual_table():
    frames = [
        draw(Screen(board_of(*(update(second=it, **fields) for it in (0, 9))), "t"), 80, 24)
        for fields in (PRECISION | SCORED, PRECISION | SCORED | FURTHER)
    ]
    assert len({re.search("  model .*\n.*", frame)[0] for frame in frames}) == 1
    assert BRAILLE.search(frames[1])
    assert "log loss 12.5000  Brier 0.001230  calib. 2.1250" in frames[1]
    assert "mean user AUC 0.6600" in frames[1]


@pytest.mark.parametrize(("width", "height"), [(1, 1), (20, 8), (40, 12), (80, 24), (200, 60)])
def test_a_hundred_hostile_classes_fit_any_terminal(width, height):
    aucs = {f"{it}{HOSTILE}界": it / 100 if it % 3 else None for it in range(100)}
    board = board_of(of_classes(aucs, **FURTHER), on_class(f"5{HOSTILE}界"))
    lines = draw(Screen(board, "t"), width, height).splitlines()
    assert len(lines) <= height
    assert all(cell_len(line) <= width and line.isprintable() for line in lines)
    assert plain_line(board.rows()[0].latest).isprintable()


def test_classes_that_do_not_fit_are_counted():
    frame = draw(Screen(board_of(of_classes({f"c{it}": 0.9 for it in range(100)})), "t"), 80, 24)
    assert len(re.findall(r"c\d+ 0\.900", frame)) + int(re.search(r"\+(\d+) more", frame)[1]) == 100


def test_no_series_is_repeated():
    keys = [(it.name, *it.labels.items()) for it in series_of(status_with_classes())]
    assert len(keys) == len(set(keys))
    assert len(series_of(status_with_classes(), "alert_firing")) == 5


def test_only_whole_models_have_series_for_their_classes():
    samples = series_of(status_with_classes(), "class_")
    assert [(it.name.removeprefix(PREFIX), *it.labels.values(), it.value) for it in samples] == [
        ("class_auc", "router", "tax", 0.5),
        ("class_auc", "router", HOSTILE, 0.9),
        ("class_pairs", "router", "tax", 50),
        ("class_pairs", "router", HOSTILE, 50),
        ("class_pairs", "router", "rare", 0),
    ]
    pairs = series_of(status_with_classes(), "window_pairs")
    assert [(it.labels.get("class"), it.value) for it in pairs] == [
        (None, 4980),
        (None, 100),
        (None, 100),
    ]


def test_other_alerts_keep_their_released_labels():
    samples = [it for it in series_of(busy_status()) if it.labels.get("alert") == "drop"]
    assert {tuple(it.labels) for it in samples} == {
        ("alert", "model", "segment", "segment_value"),
        ("alert", "model", "segment", "segment_value", "side"),
    }
