"""The `watch` command: show how things stand, then follow the topics until stopped."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from typing import Final

import structlog
from rich.console import Console

from worker.config import Settings
from worker.core.findings.finding import Finding
from worker.core.findings.unjudged import unjudged_windows
from worker.core.windows.update import iso_time
from worker.kafka.commands.watch import Tail
from worker.views.watch.board import MAX_ROWS, Board
from worker.views.watch.lines import plain_line
from worker.views.watch.messages import Shown, Update
from worker.views.watch.screen import Screen
from worker.views.watch.terminal import can_draw, full_screen, until_stopped

RECENT_RECORDS: Final = 20_000

_POLL_S: Final = 0.1
_JUDGE_S: Final = 1.0

log = structlog.get_logger()


def follow(settings: Settings, *, model: str | None, from_start: bool, once: bool) -> None:
    console, board = Console(), Board(model, settings.kafka.group_id)
    with until_stopped() as cleanup:
        tail = Tail(settings, None if from_start else RECENT_RECORDS)
        cleanup.enter_context(closing(tail))
        if once or not can_draw(console):
            _print_lines(settings, tail, board, once)
        else:
            title = f"{settings.output.topic}   ↑↓ choose a window   q quit"
            screen = Screen(board, title, settings.alerts)
            refresh = cleanup.enter_context(full_screen(console, screen))
            _draw(settings, tail, board, screen, refresh)


def _draw(
    settings: Settings, tail: Tail, board: Board, screen: Screen, refresh: Callable[[], None]
) -> None:
    heard_at, judged_at = None, 0.0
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
        screen.status = ". ".join([*_problems(settings, tail, board), freshness]) + "."
        if is_live and time.monotonic() - judged_at > _JUDGE_S:
            judged_at = time.monotonic()
            screen.warnings = [f"{it.text} {it.advice}" for it in unjudged(settings, board)]
        refresh()


def _print_lines(settings: Settings, tail: Tail, board: Board, once: bool) -> None:
    reported: set[str] = set()

    def poll() -> list[Shown]:
        nonlocal reported
        messages = board.take(tail.poll(_POLL_S))
        problems = set(_problems(settings, tail, board))
        for problem in problems - reported:
            log.warning(problem)
        reported = problems
        return messages

    while not tail.caught_up:
        poll()
    updates = [row.latest for row in board.rows()]
    forecasts = [outlook.latest for outlook in board.outlooks()]
    contests = [contest.latest for contest in board.contests()]
    _print([*updates, *forecasts, *contests, *chain(*board.incidents())])
    for finding in unjudged(settings, board):
        log.warning(finding.text, **finding.log_fields())
    while not once:
        _print(poll())


def unjudged(settings: Settings, board: Board) -> Iterator[Finding]:
    """Each group's windows with too few pairs. A remedy takes that group's own settings."""
    by_group: defaultdict[str | None, list[Update]] = defaultdict(list)
    for row in board.rows():
        if row.latest.partition is None:
            by_group[row.latest.group_id].append(row.latest)
    for group_id, updates in by_group.items():
        for finding in unjudged_windows(settings, (update.contents for update in updates)):
            advice = "For the remedy, give `watch` that group's config."
            other = finding._replace(text=f"Group {group_id!r}: {finding.text}", advice=advice)
            yield finding if board.is_own(updates[0]) else other


def _print(messages: list[Shown]) -> None:
    if messages:
        print("\n".join(map(plain_line, messages)), flush=True)


def _problems(settings: Settings, tail: Tail, board: Board) -> list[str]:
    problems = [tail.trouble] if tail.trouble else []
    silences = settings.alerts.silences_after(board.now_s * 1000 or time.time() * 1000)
    for model, until_s in silences.items() if tail.caught_up else ():
        whose = f"Model {model!r} is" if model else "All alerts are"
        problems.append(f"{whose} silenced until {iso_time(round(until_s * 1000))}")
    if board.unreadable:
        problems.append("Skipped records that are not updates or alerts of schema 1")
    if board.overflowed:
        problems.append(f"There are over {MAX_ROWS:,} windows: choose a model with --model")
    return problems
