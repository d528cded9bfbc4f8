"""Play the traffic on a stage, kill a worker on the way, and show what comes back."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final, Protocol

from rich.console import Console

from worker.core.windows.update import iso_time
from worker.demo.audit import Audit
from worker.demo.stages import Stage
from worker.demo.traffic import Schedule, Traffic
from worker.views.watch.board import Board
from worker.views.watch.lines import plain_line
from worker.views.watch.messages import AlertMessage, ForecastMessage, Shown, Update
from worker.views.watch.screen import Screen
from worker.views.watch.terminal import can_draw, full_screen

PATIENCE_S: Final = 90  # with no update, before what is missing counts as lost

_KILL_AT: Final = 0.2  # as a share of the traffic
_TICK_S: Final = 0.1
_LINES: Final = 40  # about how many updates a pipe gets


class View(Protocol):
    """Where the demo's captions and results are shown."""

    def announce(self, caption: str, time_ms: int, mark: str | None = None) -> None: ...

    def show(self, messages: list[Shown], progress: float) -> None: ...


def play(
    stage: Stage, traffic: Traffic, seconds: float, board: Board, view: View, audit: Audit
) -> None:
    """Return when every pair is accounted for, or when no more seem to come."""
    schedule = Schedule(traffic, seconds)
    heard_at = time.monotonic()
    acts, victims = list(traffic.acts), stage.workers[:1]
    while not audit.is_complete and time.monotonic() - heard_at < PATIENCE_S:
        stage.send(schedule.due())
        while acts and acts[0].start <= schedule.predicted:
            view.announce(acts.pop(0).caption, schedule.time_ms)
        messages = board.take(stage.poll(_TICK_S))
        audit.take(messages)
        for alert in messages:
            if isinstance(alert, AlertMessage) and alert.incident_state in ("opened", "closed"):
                caption = f"Page: incident {alert.incident} {alert.incident_state}"
                where = f", on {alert.title}" * (alert.incident_state == "opened")
                view.announce(caption + where, schedule.time_ms, "page" if where else None)
        view.show(messages, schedule.progress)
        if messages or schedule.progress < 1:
            heard_at = time.monotonic()
        # A pooled update means that there is state for the other worker to restore.
        if victims and schedule.progress >= _KILL_AT and audit.pairs_seen(None):
            victim = victims.pop()
            victim.kill()
            caption = f"Killed {victim.name} with SIGKILL; the other takes over its partitions"
            view.announce(caption, schedule.time_ms, f"{victim.name} killed")


@contextmanager
def open_view(screen: Screen, events: int) -> Iterator[View]:
    """The live screen, whose last frame stays afterwards; or, for a pipe, a few plain lines."""
    console = Console()
    if not can_draw(console):
        yield _Lines(events)
        return
    with full_screen(console, screen) as refresh:
        yield _Live(screen, refresh)
    screen.status = ""
    console.print(screen, height=max(12, min(console.height - 12, 30)))


class _Live:
    """A `View` that redraws the screen of `watch`."""

    def __init__(self, screen: Screen, refresh: Callable[[], None]) -> None:
        self._screen = screen
        self._refresh = refresh
        self._caption = ""

    def announce(self, caption: str, time_ms: int, mark: str | None = None) -> None:
        self._caption = caption
        if mark:
            self._screen.marks.append((time_ms / 1000, mark))

    def show(self, messages: list[Shown], progress: float) -> None:
        self._screen.status = f"{progress:.0%} sent. {self._caption}."
        self._refresh()


class _Lines:
    """A `View` that prints plain lines."""

    def __init__(self, events: int) -> None:
        self._pairs_per_line = max(1, events // _LINES)
        self._last_line = self._last_forecast = -1

    def announce(self, caption: str, time_ms: int, mark: str | None = None) -> None:
        print(f"{iso_time(time_ms)} {caption}.", flush=True)

    def show(self, messages: list[Shown], progress: float) -> None:
        for message in messages:
            if isinstance(message, Update):
                line = message.pairs_seen // self._pairs_per_line
                if message.partition is not None or message.segment or line == self._last_line:
                    continue
                self._last_line = line
            elif isinstance(message, ForecastMessage):
                line = message.predictions_seen // (2 * self._pairs_per_line)
                if message.auc is None or line == self._last_forecast:
                    continue
                self._last_forecast = line
            print(plain_line(message), flush=True)
