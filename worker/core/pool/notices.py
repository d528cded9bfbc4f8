"""Notices: the few events that `notify.urls` are told of, kept until each endpoint has them.

An incident has one as it opens and one as it closes. Between those it has one when its cause
changes or labels confirm it, but no sooner than a day of stream time after its last.
"""

from collections.abc import Mapping
from hashlib import sha256
from typing import Final, NamedTuple

from pydantic import SecretStr

from worker.config import Settings
from worker.config.duration import DAY_MS
from worker.core.pool.alerts import leads_of, part_of
from worker.core.pool.rules.rule import Alert
from worker.core.pool.rules.table import RULES
from worker.core.pool.state import PoolState, Told

MOST_KEPT: Final = 10_000  # for an endpoint that stays down, the oldest are then dropped


class Notice(NamedTuple):
    """An event that is to be sent. The numbers rise by one."""

    number: int
    event: Alert


def digest_of(url: SecretStr) -> str:
    """What stands for a URL in stored state."""
    return sha256(url.get_secret_value().encode()).hexdigest()[:16]


class Notices:
    """The pool's outbox. A new endpoint gets what is still kept."""

    def __init__(self, settings: Settings, state: PoolState) -> None:
        self._state, stream = state, state.stream
        kept_from = min(state.notices, default=stream.notices + 1) - 1
        delivered = {
            it: stream.delivered.get(it, kept_from) for it in map(digest_of, settings.notify.urls)
        }
        if delivered != stream.delivered:
            stream.delivered = delivered
            state.unsaved.add(("stream",))
        if not delivered:
            state.unsaved.update(("told", incident) for incident in state.told)
            state.told.clear()
        self._forget_delivered()
        for fired in leads_of(state.alerts.open.values()):
            if fired["incident"] not in state.told:  # an earlier release's may name no group
                self.hear({"group_id": settings.kafka.group_id, **fired}, stream.time_ms)

    def hear(self, event: Alert, time_ms: int) -> None:
        state = self._state
        if not state.stream.delivered:
            return
        told = state.told.get(event["incident"])
        if told is None or event["incident_state"] == "closed":
            self._send(event, time_ms)
        elif event["state"] == "firing":
            names_cause = "causes" in event or "metric" in event or event["model"] is None
            names_cause |= not (told.cause or _is_measured(event))
            confirms = _is_measured(event) and not (told.is_measured or told.held)
            if confirms or (names_cause and _cause_of(event) != told.cause):
                told.held = event
        else:
            if told.held and _about(told.held) == _about(event):
                told.held = None
            own = [it for it in state.alerts.open.values() if it["incident"] == event["incident"]]
            if all(it["segment"] and _is_measured(it) for it in own):
                told.cause = ""  # small segments' windows hold a fault long after it is mended
        state.unsaved.add(("told", event["incident"]))
        self.pass_time(time_ms)

    def pass_time(self, time_ms: int) -> None:
        for told in list(self._state.told.values()):
            if told.held and time_ms >= told.time_ms + DAY_MS:
                self._send(told.held, time_ms)

    def undelivered(self) -> dict[str, list[Notice]]:
        notices = [Notice(*it) for it in sorted(self._state.notices.items())]
        delivered = self._state.stream.delivered.items()
        return {it: [each for each in notices if each.number > last] for it, last in delivered}

    def acknowledge(self, delivered: Mapping[str, int]) -> None:
        stream = self._state.stream
        for digest, last in stream.delivered.items():
            if last < delivered.get(digest, 0) <= stream.notices:
                stream.delivered[digest] = delivered[digest]
                self._state.unsaved.add(("stream",))
                self._forget_delivered()

    def _send(self, event: Alert, time_ms: int) -> None:
        state, incident = self._state, event["incident"]
        state.stream.notices += 1
        state.notices[state.stream.notices] = event
        before = state.told.pop(incident, None)
        if event["incident_state"] != "closed":
            is_measured = _is_measured(event) or bool(before and before.is_measured)
            state.told[incident] = Told(time_ms, _cause_of(event), is_measured)
        state.unsaved.update((("stream",), ("told", incident), ("notice", state.stream.notices)))
        if len(state.notices) > MOST_KEPT:
            self._forget_delivered()

    def _forget_delivered(self) -> None:
        state, stream = self._state, self._state.stream
        last = max(
            min(stream.delivered.values(), default=stream.notices), stream.notices - MOST_KEPT
        )
        for number in [it for it in state.notices if it <= last]:
            del state.notices[number]
            state.unsaved.add(("notice", number))


def _cause_of(event: Alert) -> str:
    """The segment or the class that it blames or is about, if any. For the stream, its rule."""
    if event["model"] is None:
        return str(event["alert"])
    blamed = next(iter(event.get("causes", ())), event)
    return str(blamed.get("segment", {}) | part_of(blamed))


def _about(event: Alert) -> tuple[object, ...]:
    return event["alert"], event["segment"], part_of(event)


def _is_measured(event: Alert) -> bool:
    return RULES[event["alert"]].watches == "pairs"
