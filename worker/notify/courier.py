"""The courier: a thread for each endpoint, which sends it the committed notices in their order."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Final

import structlog

from worker.config.notify import NotifySettings
from worker.core.pool.notices import Notice, digest_of
from worker.logs import RateLimit

_FIRST_RETRY_S: Final = 0.5
_LONGEST_RETRY_S: Final = 30.0
_REMIND_S: Final = 600

log = structlog.get_logger()


class Courier:
    """What delivers one worker's notices. None of its methods waits for an endpoint."""

    def __init__(self) -> None:
        self.delivered: dict[str, int] = {}  # by an endpoint's digest, its last notice's number
        self._waiting: Mapping[str, Sequence[Notice]] = {}
        self._threads: dict[str, threading.Thread] = {}
        self._failing: set[str] = set()

    def offer(self, settings: NotifySettings, waiting: Mapping[str, Sequence[Notice]]) -> None:
        """These replace the last ones, so it is silent once the pool has moved away."""
        self._waiting = waiting
        for number, url in enumerate(settings.urls if any(waiting.values()) else ()):
            digest = digest_of(url)
            thread = self._threads.get(digest)
            if self._next(digest) and not (thread and thread.is_alive()):
                thread = threading.Thread(target=self._run, args=(settings, number), daemon=True)
                self._threads[digest] = thread
                thread.start()

    def has_tried_all(self) -> bool:
        """Whether each endpoint has got all its notices, or is failing."""
        return all(it in self._failing or not self._next(it) for it in self._waiting)

    def _next(self, digest: str) -> Notice | None:
        last = self.delivered.get(digest, 0)
        return next((it for it in self._waiting.get(digest, ()) if it.number > last), None)

    def _run(self, settings: NotifySettings, number: int) -> None:
        from worker.notify.endpoint import Endpoint, Undelivered  # its libraries are slow to load

        endpoint, digest = Endpoint(number, settings.urls[number]), digest_of(settings.urls[number])
        retry_s, reminders = _FIRST_RETRY_S, RateLimit(_REMIND_S)
        while notice := self._next(digest):
            fields = {"to": endpoint.name, "incident": notice.event["incident"]}
            try:
                endpoint.send(notice.event)
            except Undelivered as failure:
                self._failing.add(digest)
                if reminders.allows():
                    remedy = "try it with `auc-worker check --notify`; it is sent again until then"
                    log.warning("notification failed", **fields, cause=str(failure), remedy=remedy)
                time.sleep(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
            else:
                self._failing.discard(digest)
                self.delivered[digest], retry_s = notice.number, _FIRST_RETRY_S
                log.info("notified", **fields, state=notice.event["incident_state"])
