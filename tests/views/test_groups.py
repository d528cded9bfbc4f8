"""`watch` keeps apart the groups that share its topics."""

import re

import pytest

from tests.views.samples import JOIN, alert, forecast, update
from tests.views.test_screen import board_of, draw, published
from worker.views.watch.board import Board
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen


def groups_with_alerts(board):
    return [it.group_id for it in board.open_alerts.values()]


def test_one_groups_resolved_leaves_the_others_alert():
    since = alert()["time"]
    board = board_of(
        update(group_id="a", auc=0.9),
        update(group_id="b", auc=0.6),
        alert(group_id="a"),
        alert(group_id="b"),
        *[alert("resolved", second=9, group_id="a", since=since)] * 2,
    )
    assert groups_with_alerts(board) == ["b"]
    assert [board.is_alerted(row.latest) for row in board.rows()] == [False, True]
    frame = draw(Screen(board, ""))
    assert re.findall(r"(\w): fraud +pooled +(\S+)", frame) == [("a", "0.9000"), ("b", "0.6000")]
    assert "ALERT drop  b: fraud at 10:00:00" in frame
    assert plain_line(board.rows()[1].latest).endswith(" group_id=b")


def test_the_configs_group_comes_first_and_a_lone_one_goes_unnamed():
    board = Board(group_id="b")
    board.take([published(update(group_id="a", model="ads"))])
    assert "  ads, all partitions" in draw(Screen(board, ""))
    board.take([published(update(group_id="b"))])
    assert "b: fraud, all partitions" in draw(Screen(board, ""))


def test_counters_forecasts_and_tombstones_stay_with_their_group():
    board = board_of(
        update(0, group_id="a"),
        update(0, group_id="b", join=JOIN | {"dead_letters": 500}),
        update(group_id="b", join=JOIN | {"dead_letters": 500}),
    )
    board.take([published(forecast(group_id="b"))._replace(key=b"forecast")])
    updates = [row.latest for row in board.rows()]
    assert [(it.join["dead_letters"], bool(board.outlook_of(it))) for it in updates] == [
        (500, True),
        (9, False),
        (500, True),
    ]
    board.take([published(update(0))._replace(value=None, group_id="b")])
    left = [(row.latest.group_id, row.latest.partition) for row in board.rows()]
    assert left == [("b", None), ("a", 0)]


@pytest.mark.parametrize(("before", "after"), [(None, "a"), ("a", None)])
def test_an_alert_that_spans_an_upgrade_resolves(before, after):
    board = board_of(alert(group_id=before), alert("resolved", 5, group_id=after, since=None))
    assert groups_with_alerts(board) == [before]
    board.take([published(alert("resolved", 9, group_id=after, since=alert()["time"]))])
    assert groups_with_alerts(board) == []


def test_a_window_goes_on_through_a_rolling_upgrade():
    groups = [None, None, "a", None, "a"]
    (row,) = board_of(*(update(second=n, group_id=it) for n, it in enumerate(groups))).rows()
    assert (row.latest.group_id, row.latest.sequence) == ("a", 5)
