"""`auc-worker report`: what a group has published since some time, as all that a report shows."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any, Final

import orjson
from pydantic import ValidationError

from worker.config import Settings
from worker.config.duration import HOUR_MS
from worker.config.start import start_time_ms
from worker.core.windows.update import epoch_ms
from worker.errors import UsageError, WorkerError
from worker.kafka.clients import REQUEST_TIMEOUT_S
from worker.kafka.commands.watch import Tail
from worker.views.report.axes import plain_time
from worker.views.report.history import History
from worker.views.report.page import ReplayOutcome
from worker.views.watch.messages import read_message

_LATEST_RECORDS: Final = 5000
_POLL_S: Final = 0.05
_NEEDED: Final = {"scope"}, {"sequence", "since", "message"}  # in an update, and in an alert


def recent_outcome(settings: Settings, since: str) -> ReplayOutcome:
    """`since` is as `kafka.start`. It is in stream time, so a duration ends at the last update."""
    if not settings.output.pooled:
        raise UsageError("the report shows pooled windows, so remove output.pooled = false")
    now_ms = int(time.time() * 1000)
    try:
        start_time_ms(since.strip(), now_ms)
    except ValueError:
        raise UsageError("--since must be a duration such as 7d, or an ISO time") from None
    latest = [epoch_ms(it["time"]) for it in _read(settings, Tail(settings, _LATEST_RECORDS))]
    last_ms = min(now_ms, max(latest, default=now_ms))
    from_ms = start_time_ms(since.strip(), last_ms)
    # A message is written no sooner than its stream time, but for records from the future.
    tail = Tail(settings, written_from_ms=max(0, from_ms - settings.join.max_future))
    history, counts, alerts = History(), dict[str, int](), []
    for message in _read(settings, tail):
        if "alert" in message:
            alerts.append(message)
        elif epoch_ms(message["time"]) >= from_ms and message["scope"] != "partition":
            history.add_update(message)
            counts = message.get("join", counts)
    history.note_unjudged(trace.latest for trace in history.traces.values())
    for alert in _since(alerts, from_ms):
        history.add_alert(alert, alert.get("pairs_seen"))
    notes = [f"From {plain_time(from_ms)} to {plain_time(last_ms)} UTC, in stream time."]
    if now_ms - last_ms > HOUR_MS:
        notes.append("Its last update is over an hour old: the group is behind, idle or stopped.")
    return ReplayOutcome(settings, [], True, counts, notes, history, None)


def _since(alerts: list[dict[str, Any]], from_ms: int) -> list[dict[str, Any]]:
    """All the events of each incident that had not closed by then."""
    last = {it.get("incident", it["since"]): it for it in alerts}  # earlier releases have none
    over = {
        incident
        for incident, it in last.items()
        if it.get("incident_state", it["state"]) in ("closed", "resolved")
        and epoch_ms(it["time"]) < from_ms
    }
    return [it for it in alerts if it.get("incident", it["since"]) not in over]


def _read(settings: Settings, tail: Tail) -> Iterator[dict[str, Any]]:
    """The group's own messages, up to the topics' ends."""
    own, heard_at = (None, settings.kafka.group_id), time.monotonic()
    with closing(tail):
        while not tail.caught_up:
            for record in tail.poll(_POLL_S):
                heard_at = time.monotonic()
                with suppress(ValidationError):  # anyone can write to the topics
                    if read_message(record.value or b"", record.is_alert).group_id in own:
                        message = orjson.loads(record.value or b"")
                        if message.keys() >= _NEEDED[record.is_alert]:
                            yield message
            if time.monotonic() - heard_at > REQUEST_TIMEOUT_S:
                raise WorkerError("the output topics send nothing; see that every broker is up")
