"""Take over the terminal, draw a screen and read keys, and give the terminal back as it was."""

import os
import re
import select
import signal
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Final

from rich.console import Console

from worker.views.watch.screen import Screen

_FRAME_S: Final = 0.2
_KEY: Final = re.compile(rb"\x1b[\[O]([AB]|[56]~)|([jkq])")
_MOVES: Final = {b"A": -1, b"k": -1, b"B": 1, b"j": 1, b"5~": -10, b"6~": 10}


def can_draw(console: Console) -> bool:
    return console.file.isatty() and not console.is_dumb_terminal and "utf" in console.encoding


@contextmanager
def full_screen(console: Console, screen: Screen) -> Iterator[Callable[[], None]]:
    """Yield a function to call often. It draws when that is due, and `q` acts as Ctrl-C."""
    with _keyboard() as pressed, console.screen() as canvas:
        due = 0.0

        def refresh() -> None:
            nonlocal due
            for key in pressed():
                if key == b"q":
                    signal.raise_signal(signal.SIGINT)
                else:
                    screen.move(_MOVES[key])
                    due = 0.0
            if time.monotonic() >= due:
                canvas.update(screen)
                due = time.monotonic() + _FRAME_S

        yield refresh


@contextmanager
def _keyboard() -> Iterator[Callable[[], list[bytes]]]:
    if sys.stdin is None or not sys.stdin.isatty():
        yield list
        return
    keyboard = sys.stdin.fileno()

    def pressed() -> list[bytes]:
        typed = os.read(keyboard, 1024) if select.select([keyboard], [], [], 0)[0] else b""
        return [arrow or letter for arrow, letter in _KEY.findall(typed)]

    before = termios.tcgetattr(keyboard)
    try:
        tty.setcbreak(keyboard)
        yield pressed
    finally:
        with suppress(termios.error):  # the terminal was closed
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)


@contextmanager
def until_stopped() -> Iterator[ExitStack]:
    """End the block quietly on Ctrl-C, SIGTERM or a hang-up, and then unwind the stack.

    No signal can cut that clean-up short.
    """
    running = True

    def stop(*_: object) -> None:
        nonlocal running
        if running:
            running = False
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN):  # nohup
                cleanup.callback(signal.signal, number, signal.signal(number, stop))
        try:
            yield cleanup
        except KeyboardInterrupt:
            pass
        finally:
            running = False
