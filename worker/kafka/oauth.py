"""OAUTHBEARER tokens, from the function that `kafka.oauth_callback` names.

A worker has several clients, and opens more as it runs. They all share one token.
"""

import threading
import time
from functools import cache
from typing import Any, Final

import structlog

from worker.config.user_code import FAILURES, load_function
from worker.errors import UsageError, WorkerError

_RETRY_S: Final = 10.0

log = structlog.get_logger()


class Tokens:
    """A client's `oauth_cb`. Making one fetches the first token, or raises `WorkerError`."""

    def __init__(self, name: str, config: str) -> None:
        self._name = name
        self._function = load_function("kafka.oauth_callback", name, ["config"], secret=True)
        self._lock = threading.Lock()
        self._renew_at = 0.0
        self._latest: tuple[Any, ...] = ()
        self._fetch(config)

    def __call__(self, config: str) -> tuple[Any, ...]:
        with self._lock:
            if time.time() >= self._renew_at:
                try:
                    self._fetch(config)
                except WorkerError as error:
                    log.warning("no new OAuth token", cause=str(error))
                    # No client can be made without a live token. They ask again before its end.
                    token, _, *rest = self._latest
                    self._latest = (token, time.time() + _RETRY_S, *rest)
                    self._renew_at = time.time() + _RETRY_S / 2
            return self._latest

    def _fetch(self, config: str) -> None:
        try:
            answer = self._function(config)
        except FAILURES as error:  # its text may quote a secret
            raise WorkerError(
                f"kafka.oauth_callback: {self._name} raised {type(error).__name__}"
            ) from None
        if not _is_token(answer):
            raise UsageError(
                f"kafka.oauth_callback: {self._name} must return (token, expiry), with the expiry "
                "in seconds since 1970, and may add a principal and a dict of extensions"
            )
        now, expires_at = time.time(), answer[1]
        if not now < expires_at < 100 * now:
            raise UsageError(
                f"kafka.oauth_callback: {self._name} gave the expiry {expires_at}, "
                "which is not a coming time in seconds since 1970"
            )
        self._latest, self._renew_at = tuple(answer), (now + expires_at) / 2


@cache
def shared_tokens(name: str, config: str) -> Tokens:
    return Tokens(name, config)


def _is_token(answer: object) -> bool:
    kinds = (str, int | float, str, dict)
    return (
        isinstance(answer, tuple | list)
        and 2 <= len(answer) <= len(kinds)
        and all(isinstance(part, kind) for part, kind in zip(answer, kinds, strict=False))
    )
