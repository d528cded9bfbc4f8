"""The signals that end a process unless it handles them, which it does to end in good order."""

import signal
from collections.abc import Callable
from typing import Final, NoReturn

# Not those of a crash, after which nothing can be trusted, nor those that profilers use.
_ENDING: Final = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGPWR")


class Ended(BaseException):
    """A signal has ended the process. Unlike `SystemExit`, a user's function does not raise it."""

    def __init__(self, number: signal.Signals) -> None:
        self.exit_code = 128 + number


def unwind(number: signal.Signals) -> NoReturn:
    raise Ended(number)


def on_ending_signal(handle: Callable[[signal.Signals], object]) -> None:
    """One that is ignored, as SIGHUP is under `nohup`, stays so."""
    for number in signal.Signals:
        if number.name in _ENDING and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda received, _: handle(signal.Signals(received)))
