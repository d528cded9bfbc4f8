"""Find out which groups write to the output topics, for `check` and for a running worker."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Final

import orjson
import structlog

from worker.config import Settings
from worker.config.duration import DAY_MS
from worker.core.findings.groups import Writer, colliding_keys
from worker.errors import UsageError, WorkerError
from worker.kafka.clients import REQUEST_TIMEOUT_S
from worker.kafka.commands.watch import Published, Tail
from worker.kafka.failures import explained
from worker.logs import RateLimit

_RECENT_RECORDS: Final = 5000  # of each partition
_RECENT_MS: Final = 7 * DAY_MS
_POLL_S: Final = 0.05
# Groups that start together have yet to publish, so the first looks come soon after each other.
_FIRST_GAP_S: Final = 5.0
_LONGEST_GAP_S: Final = 600.0
_REMIND_S: Final = 3600
_CLOSE_S: Final = 2.0

log = structlog.get_logger()


def recent_writers(settings: Settings) -> set[Writer]:
    """By the latest messages of the last week. Raises `UsageError` if it may not read them."""
    writers: set[Writer | None] = set()
    since_ms, deadline = time.time() * 1000 - _RECENT_MS, time.monotonic() + REQUEST_TIMEOUT_S
    with (
        explained("read the output topics"),
        closing(Tail(settings, _RECENT_RECORDS, needs_updates=False)) as tail,
    ):
        while not tail.caught_up and time.monotonic() < deadline:
            writers.update(_writer_of(it) for it in tail.poll(_POLL_S) if it.written_ms > since_ms)
    return {writer for writer in writers if writer}


def _writer_of(record: Published) -> Writer | None:
    with suppress(orjson.JSONDecodeError):
        match orjson.loads(record.value or b""):
            case {"schema": 1, "model": str() | None as model, **rest}:
                group_id = rest.get("group_id")
                return Writer(group_id if type(group_id) is str else None, record.is_alert, model)
    return None


@contextmanager
def warning_of_collisions(
    settings: Settings, has_joined: Callable[[], bool], *, is_brief: bool
) -> Iterator[None]:
    """Look now and then, in a thread. A brief run also looks at its end, if in doubt."""
    lookout = _Lookout(settings, has_joined)
    lookout.start()
    try:
        yield
    finally:
        lookout.closing.set()
        lookout.join(_CLOSE_S)  # no longer, since a broker may be away
    if is_brief and lookout.is_unsure and not lookout.is_alive():
        lookout.look()


class _Lookout(threading.Thread):
    """A thread that looks, ever more rarely, for other groups that publish under the same keys."""

    def __init__(self, settings: Settings, has_joined: Callable[[], bool]) -> None:
        super().__init__(name="lookout", daemon=True)
        self.closing = threading.Event()
        self.is_unsure = True  # until a look has warned, or has seen no other group
        self._settings = settings
        self._has_joined = has_joined
        self._may_read = True
        self._reminders = RateLimit(_REMIND_S)

    def run(self) -> None:
        while not self._has_joined():  # until then, any fault is the member's to report
            if self.closing.wait(_POLL_S):
                return
        gap_s = 0.0
        while self._may_read and not self.closing.wait(gap_s):
            self.look()
            gap_s = min(max(_FIRST_GAP_S, 3 * gap_s), _LONGEST_GAP_S)

    def look(self) -> None:
        try:
            # Messages that name no group may be this one's, from before an upgrade.
            writers = {it for it in recent_writers(self._settings) if it.group_id}
        except UsageError as refusal:
            self._may_read = self.is_unsure = False
            log.info("not looking for other groups on the output topics", cause=str(refusal))
            return
        except WorkerError:  # the member's own clients report an outage
            return
        finally:
            gc.collect()  # only that closes the look's admin client, and a worker seldom collects
        findings = list(colliding_keys(self._settings, writers))
        others = {it.group_id for it in writers} - {self._settings.kafka.group_id}
        self.is_unsure = bool(others) and not findings
        for finding in findings if findings and self._reminders.allows() else ():
            log.warning(finding.text, **finding.log_fields())
