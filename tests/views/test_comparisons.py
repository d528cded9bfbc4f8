"""Comparisons in `watch`, and the time that each model's window covers."""

import io
import json

import pytest
from rich.console import Console

from tests.pool.schemas import UPDATE
from tests.views.samples import HOSTILE, SCORED, comparison, update
from worker.kafka.commands.watch import Published
from worker.views.watch.board import Board
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen


def board_of(name="rollout", model=None):
    board, sent = Board(model), [(b"pooled", update(**SCORED))]
    for second in range(1, 50):
        interval = [0.01 - 0.03 / second**0.5, 0.01 + 0.03 / second**0.5]
        sent.append((b"rollout", comparison(second, name=name, confidence_interval=interval)))
    board.take(Published(False, key, json.dumps(it).encode()) for key, it in sent)
    return board


def text_of(screen, width=100, height=30):
    console = Console(file=io.StringIO(), width=width, height=height, color_system=None)
    console.print(screen)
    return console.file.getvalue()


def test_it_is_charted_first_and_the_windows_come_below_it():
    UPDATE.validate(comparison())
    screen = Screen(board := board_of(), "title")
    text = text_of(screen)
    assert "rollout  better  The AUC of 'fraud:4' is 0.9100" in text
    assert "> rollout: fraud:4 against fraud  better  +0.0100 (+0.0057 to +0.0143)" in text
    assert (
        text.index("+.010 ┤") < text.index("    0 ┤") < text.index(" covers ") < text.index("1h59m")
    )
    assert text.count("> ") == 1
    screen.move(1)
    assert "AUC 0.9000" in text_of(screen)
    assert "  rollout: fraud:4 against" in text_of(screen)
    line = plain_line(board.contests()[0].latest)
    assert " comparison model=fraud:4 name=rollout champion=fraud verdict=better " in line
    board.take([Published(False, b"rollout", None)])
    assert "rollout" not in text_of(screen)


@pytest.mark.parametrize("size", [(20, 5), (40, 12), (80, 24), (200, 60)])
def test_any_name_stays_text_on_any_screen(size):
    lines = text_of(Screen(board_of(HOSTILE), "title"), *size).splitlines()
    assert len(lines) == size[1]
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize(("model", "shown"), [("fraud", 1), ("fraud:4", 1), ("ads", 0)])
def test_it_goes_with_either_model(model, shown):
    assert len(board_of(model=model).contests()) == shown
