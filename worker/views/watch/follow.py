"""The `watch` command: show how things stand, then follow the topics until stopped."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Final

import structlog
from rich.console import Console

from worker.config import Settings
from worker.kafka.commands.watch import Tail
from worker.views.watch.board import MAX_ROWS, Board
from worker.views.watch.lines import plain_line
from worker.views.watch.messages import Shown
from worker.views.watch.screen import Screen
from worker.views.watch.terminal import can_draw, full_screen, until_stopped

RECENT_RECORDS: Final = 20_000

_POLL_S: Final = 0.1

log = structlog.get_logger()


def follow(settings: Settings, *, model: str | None, from_start: bool, once: bool) -> None:
    console, board = Console(), Board(model)
    with until_stopped() as cleanup:
        tail = Tail(settings, None if from_start else RECENT_RECORDS)
        cleanup.enter_context(closing(tail))
        if once or not can_draw(console):
            _print_lines(tail, board, once)
        else:
            title = f"{settings.output.topic}   ↑↓ choose a window   q quit"
            screen = Screen(board, title, settings.alerts)
            _draw(tail, board, screen, cleanup.enter_context(full_screen(console, screen)))


def _draw(tail: Tail, board: Board, screen: Screen, refresh: Callable[[], None]) -> None:
    heard_at = None
    while True:
        is_live = tail.caught_up
        if board.take(tail.poll(_POLL_S)) and is_live:
            heard_at = time.monotonic()
        if not is_live:
            freshness = "Reading earlier updates"
        elif heard_at is None:
            freshness = "Nothing new since this view started"
        else:
            freshness = f"The last update came {time.monotonic() - heard_at:,.0f} s ago"
        screen.status = ". ".join([*_problems(tail, board), freshness]) + "."
        refresh()


def _print_lines(tail: Tail, board: Board, once: bool) -> None:
    reported: set[str] = set()

    def poll() -> list[Shown]:
        nonlocal reported
        messages = board.take(tail.poll(_POLL_S))
        problems = set(_problems(tail, board))
        for problem in problems - reported:
            log.warning(problem)
        reported = problems
        return messages

    while not tail.caught_up:
        poll()
    updates = [row.latest for row in board.rows()]
    forecasts = [outlook.latest for outlook in board.forecasts.values()]
    _print([*updates, *forecasts, *board.open_alerts.values()])
    while not once:
        _print(poll())


def _print(messages: list[Shown]) -> None:
    if messages:
        print("\n".join(map(plain_line, messages)), flush=True)


def _problems(tail: Tail, board: Board) -> list[str]:
    problems = [tail.trouble] if tail.trouble else []
    if board.unreadable:
        problems.append("Skipped records that are not updates or alerts of schema 1")
    if board.overflowed:
        problems.append(f"There are over {MAX_ROWS:,} windows: choose a model with --model")
    return problems
