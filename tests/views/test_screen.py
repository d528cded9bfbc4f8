"""The board, and how it looks on terminals and in pipes."""

import io
import json
import re
from itertools import combinations_with_replacement

import pytest
from rich.cells import cell_len
from rich.console import Console

from tests.views.samples import HOSTILE, JOIN, SCORED, START_MS, alert, update
from worker.config.alerts import AlertSettings
from worker.kafka.commands.watch import Published
from worker.views.watch import board as boards
from worker.views.watch.board import MAX_POINTS, Board, Point
from worker.views.watch.chart import AucAxis, Chart
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen

BRAILLE = re.compile("[\u2801-\u28ff]")


def published(message):
    key = json.dumps([message["model"], message["segment"], message.get("partition")])
    return Published("alert" in message, key.encode(), json.dumps(message).encode())


def board_of(*messages, model=None):
    board = Board(model)
    board.take(map(published, messages))
    return board


def draw(screen, width=100, height=30):
    """The frame, with nothing removed but its colours."""
    console = Console(file=io.StringIO(), width=width, height=height, force_terminal=True)
    console.print(screen, crop=False)
    return re.sub(r"\x1b\[[\d;]*m", "", console.file.getvalue())


def breakdown(**fields):
    updates = [
        update(partition, 0.9 if second < 50 else 0.7, second, **fields)
        for second in range(100)
        for partition in (None, 0, 1)
    ]
    return [*updates, alert(second=55, **fields)]


def test_shows_the_pooled_auc_its_partitions_and_the_alert():
    frame = draw(Screen(board_of(*breakdown()), "auc-updates"))
    assert "AUC 0.7000  95% interval 0.6900-0.7100  fraud, all partitions" in frame
    assert re.findall(r"fraud +(\w+) +0\.7000", frame) == ["pooled", "0", "1"]
    assert "ALERT drop  fraud at 10:00:55: the AUC fell" in frame
    assert re.search("10:00:00 .* 10:01:39", frame)


def test_an_incident_is_one_line_and_the_worst_segments_come_first():
    aucs = {"fine": 0.9, "low": 0.7, "alerted": 0.85, "blamed": 0.95}
    updates = [update(auc=auc, segment={"os": name}) for name, auc in aucs.items()]
    causes = [{"segment": {"os": "blamed"}, "kind": "scores", "auc_change": -0.1}]
    first = alert(segment={"os": "alerted"}, sequence=4, incident=4)
    lead = alert(second=1, sequence=5, incident=4, causes=causes)
    frame = draw(Screen(board_of(update(), *updates, first, lead), "auc-updates"))
    assert re.findall(r"os=(\w+) +pooled", frame) == ["blamed", "alerted", "low", "fine"]
    assert frame.count("ALERT") == 1
    assert "ALERT drop  fraud at 10:00:01 (incident 4, with 1 more alert): the AUC fell" in frame


def test_the_line_is_at_the_height_of_its_value_inside_its_band():
    points = [Point(0, 0.9, 0.8, 1.0), Point(9.99, 0.9, 0.8, 1.0)]
    points += [Point(10, 0.7, 0.7, 0.7), Point(20, 0.7, 0.7, 0.7)]
    *rows, _, _ = Chart(points).lines(47, 9)
    assert [rows[0].plain[:5], rows[3].plain[:5], rows[6].plain[:5]] == [" 1.00", "     ", " 0.70"]
    assert [y for y, row in enumerate(rows) if BRAILLE.match(row.plain[10])] == [2]
    assert [y for y, row in enumerate(rows) if BRAILLE.match(row.plain[40])] == [6]
    shaded = [row.get_style_at_offset(Console(), 10).bgcolor is not None for row in rows]
    assert shaded == [False, True, True, True, False, False, False]
    assert rows[0].plain[10] + rows[4].plain[10] == "▄▀"


@pytest.mark.parametrize("rows", [3, 4, 7, 16, 50])
def test_the_scale_holds_any_range_and_its_labels_are_true(rows):
    for low, high in combinations_with_replacement([0, 0.013, 0.5, 0.699, 0.72, 0.905, 1], 2):
        scale = AucAxis.fit(low, high, rows)
        assert 0 <= scale.depth(high) <= scale.depth(low) <= rows
        labels = {row: label for row in range(rows) if (label := scale.label(row)) is not None}
        assert labels
        for row, label in labels.items():
            assert 0 <= round(label, 2) <= 1
            assert scale.depth(round(label, 2)) == pytest.approx(row + 0.5)


def test_a_long_history_is_bounded_and_keeps_a_single_dip():
    board = board_of(*(update(auc=0.5 if n == 777 else 0.9, second=n) for n in range(3000)))
    points = board.rows()[0].history.points
    assert len(points) <= MAX_POINTS
    assert points[-1].time_s - points[0].time_s == 2999
    assert BRAILLE.search(Chart(points).lines(40, 12)[-3].plain)


@pytest.mark.parametrize(
    ("width", "height"), [(1, 1), (10, 40), (26, 14), (40, 8), (80, 4), (80, 24), (200, 60)]
)
def test_fits_any_terminal(width, height):
    others = [update(model=f"模型 {n} " * n) for n in range(1, 40)]
    alerts = [alert(model=f"m{n}", message="long " * 99) for n in range(width % 7)]
    for messages in [], [update(auc=None)], [update(auc=1.0)], breakdown() + others + alerts:
        lines = draw(
            Screen(board_of(*messages), "title", AlertSettings(below=0.8)), width, height
        ).splitlines()
        assert len(lines) == height
        assert max(map(cell_len, lines)) <= width


def test_a_narrow_table_keeps_the_auc_and_both_ends_of_a_name():
    long = update(model="fraud-" + "x" * 50, segment={"os": "ios"})
    assert re.search(
        r"> fraud-x*…x* os=ios +pooled +0\.9000\n", draw(Screen(board_of(long), ""), 40)
    )


def test_whole_models_come_first_and_an_earlier_day_is_dated():
    later = update(model="later", second=86_400)
    board = board_of(update(0), update(segment={"os": "ios"}), update(), later, alert())
    frame = draw(Screen(board, ""), 140)
    assert re.findall(r"^[> ] (\w.*?) +(pooled|0) ", frame, re.MULTILINE) == [
        ("fraud", "pooled"),
        ("later", "pooled"),
        ("fraud os=ios", "pooled"),
        ("fraud", "0"),
    ]
    assert "fraud at 2026-01-05 10:00: the AUC fell" in frame


def test_hostile_names_stay_text():
    messages = breakdown(model=HOSTILE, segment={HOSTILE: HOSTILE})
    messages.append(alert(alert=HOSTILE, message=HOSTILE))
    frame = draw(Screen(board_of(*messages), HOSTILE), width=400)
    lines = [plain_line(message) for message in Board().take(map(published, messages))]
    for text in frame.replace("\n", ""), *lines:
        assert text.isprintable()
        assert r"[red]x[/]\x1b[2J" in text
        assert r"\u202e:smile:" in text


def test_the_age_is_that_of_the_newest_pair_however_fresh_the_update(monkeypatch):
    now_s = START_MS / 1000 + 3 * 86_400 + 7200
    board = board_of(update(second=3 * 86_400, **SCORED), update(0))
    frame = draw(Screen(board, "", clock=lambda: now_s))
    assert "Scored from 2026-01-05 08:00 to 2026-01-05 09:59 UTC, 3d2h ago" in frame
    assert re.findall(r"0\.9100 +(\w+ +)?(\w+) +4,980", frame) == [
        ("1h59m     ", "3d2h"),
        ("", "unknown"),
    ]
    monkeypatch.setattr("time.time", lambda: now_s)
    assert plain_line(board.rows()[0].latest).endswith(
        " scored_from=2026-01-05T08:00:00.000Z scored_to=2026-01-05T09:59:00.000Z age=3d2h"
        " dead_letters=9"
    )


def test_no_row_shows_counters_that_are_out_of_date():
    def dead_letters(*messages):
        board = board_of(
            update(0), update(), update(segment={"os": "ios"}), *messages, model="fraud"
        )
        return [row.latest.join.get("dead_letters") for row in board.rows()]

    assert dead_letters() == [9, 9, 9]
    assert dead_letters(update(model="ads", join=JOIN | {"dead_letters": 500})) == [500, 500, None]


def test_plain_lines():
    messages = [update(3, segment={"os": "a b"}), update(auc=None), alert("resolved")]
    assert list(map(plain_line, Board().take(map(published, messages)))) == [
        '2026-01-05T10:00:00.000Z update model=fraud segment="os=a b" partition=3 auc=0.9000'
        " interval=0.8900-0.9100 positives=4980 negatives=5020 pairs_seen=42000",
        "2026-01-05T10:00:00.000Z update model=fraud partition=pooled auc=none"
        " interval=none positives=4980 negatives=5020 pairs_seen=42000",
        "2026-01-05T10:00:00.000Z RESOLVED model=fraud alert=drop state=resolved"
        ' message="the AUC fell"',
    ]


def test_a_resolved_alert_leaves_and_others_stay():
    board = board_of(alert(), alert(alert="below"), alert("resolved", second=9))
    assert [open_alert.alert for open_alert in board.open_alerts.values()] == ["below"]
    board.take([published(alert("resolved", second=12, alert="below"))])
    assert "No open alerts. The last was below on fraud, from 10:00:00 to 10:00:12." in draw(
        Screen(board, "")
    )


def test_a_tombstone_retires_its_window():
    board = board_of(update(model="old"), update(model="new"))
    board.take([published(update(model="old"))._replace(value=None), Published(False, b"?", None)])
    assert [row.latest.model for row in board.rows()] == ["new"]


def test_foreign_records_are_counted_and_skipped():
    wrong = [update(schema=2), update(auc=7), update(time="noon"), update(positives=-1)]
    wrong += [update(time="0001-01-01T00:00:00+23:00"), update(auc=float("nan"))]
    junk = [Published(False, None, value) for value in (b"", b"\xff", b"[" * 9999, b"{}")]
    board = Board()
    assert board.take([*map(published, wrong), *junk]) == []
    assert (board.unreadable, board.rows()) == (10, [])


def test_moving_down_scrolls_the_table_and_changes_the_chart():
    screen = Screen(board_of(*(update(model=f"m{n:02}", auc=n / 100) for n in range(1, 61))), "")
    screen.move(49)
    frame = draw(screen)
    assert "AUC 0.5000" in frame
    assert re.search(r"> m50 +pooled", frame)
    assert re.search(r"rows 4\d-5\d of 60", frame)


def test_one_model_can_be_chosen():
    board = board_of(update(), update(model="ads"), alert(), model="ads")
    assert ([row.latest.model for row in board.rows()], board.open_alerts) == (["ads"], {})


def test_partitions_do_not_crowd_out_pooled_windows(monkeypatch):
    monkeypatch.setattr(boards, "MAX_ROWS", 2)
    board = board_of(update(0), update(1), update(2), update())
    assert [row.latest.partition for row in board.rows()] == [None, 0, 1]
    assert board.overflowed
