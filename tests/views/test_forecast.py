"""`watch` shows a forecast beside the measured AUC, and never as one."""

import io
import json

from rich.console import Console

from tests.views.samples import PRECISION, forecast, update
from worker.kafka.commands.watch import Published
from worker.views.watch.board import Board, Point
from worker.views.watch.chart import Chart
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen


def screen_of(board):
    console = Console(file=io.StringIO(), width=120, height=24, color_system=None)
    console.print(Screen(board, "title"))
    return console.file.getvalue()


def test_it_has_a_line_of_its_own_until_it_retires():
    board, sent = Board(), {b"pooled": update(**PRECISION), b"forecast": forecast()}
    messages = board.take(
        Published(False, key, json.dumps(it).encode()) for key, it in sent.items()
    )
    assert plain_line(messages[0]).endswith(
        "precision=0.7000 recall=0.4000 false_positive_rate=0.1000"
    )
    assert " forecast model=fraud expected_auc=0.751 score_shift=0.250 " in plain_line(messages[1])
    screen = screen_of(board)
    assert "Forecast about 0.75, not measured. Recent error 0.012, score shift 0.250" in screen
    assert screen.replace("0.75 ┤", "").count("0.75") == 1
    assert "0.6000     0.7000  0.4000  0.1000" in screen
    board.take([Published(False, b"forecast", None)])
    assert "Forecast" not in screen_of(board)
    assert len(board.rows()) == 1


def test_it_is_charted_in_dots_and_goes_on_where_the_labels_have_stopped():
    measured = [Point(time, 0.9, 0.89, 0.91) for time in range(51)]
    expected = [Point(time, *[0.9 if time < 60 else 0.6] * 3) for time in range(101)]
    *rows, _, times = Chart(measured, forecast=expected).lines(57, 12)
    top, bottom = (
        next(it.plain[7:] for it in rows if label in it.plain) for label in ("0.90", "0.60")
    )
    dots = [[max(0, ord(cell) - 0x2800).bit_count() for cell in row] for row in (top, bottom)]
    assert dots[0][:25] + dots[0][31:] == [2] * 25 + [0] * 19
    assert dots[1][:29] + dots[1][31:] == [0] * 29 + [1] * 19
    assert times.plain.endswith("00:01:40")
