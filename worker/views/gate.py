"""The `gate` command: wait for a comparison's verdict, and make sure that it is current.

A verdict counts if it is of the config's two models, if both have had a labelled event of late, and
if it takes in all the records that the inputs held when it was first seen.
"""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from typing import Final

import structlog
from pydantic import ValidationError

from worker.config import Settings
from worker.config.duration import format_duration, format_roughly, parse_duration
from worker.core.findings.words import count
from worker.core.pool.comparison.verdict import verdict_of
from worker.core.pool.pace import label_silence_ms
from worker.errors import UsageError, WorkerError
from worker.kafka.commands.gate import Backlog
from worker.kafka.commands.watch import Tail
from worker.logs import RateLimit, one_line
from worker.views.watch.follow import RECENT_RECORDS
from worker.views.watch.messages import ComparisonMessage, Update, read_message

EXIT_CODES: Final = {"better": 0, "no_worse": 0, "worse": 3, "undecided": 4}

_POLL_S: Final = 0.2
# For reading the topics and for live workers' next commit, whatever the timeout.
_LEAST_S: Final = 10
_REMIND_S: Final = 60
_MOST_MODELS_NAMED: Final = 10

log = structlog.get_logger()


def gate(settings: Settings, name: str, timeout: str | None, max_age: str | None) -> int:
    """Print the verdict with its evidence, and return the exit code."""
    if name not in settings.comparisons:
        known = ", ".join(map(repr, settings.comparisons)) or "none"
        raise UsageError(f"the config has no comparison {name!r}; its [comparisons] has {known}")
    wait_s = math.inf if timeout is None else _duration_ms("--timeout", timeout) / 1000
    age_ms = label_silence_ms(settings) if max_age is None else _duration_ms("--max-age", max_age)
    watch, began, reminders = _Watch(settings, name, age_ms), time.monotonic(), RateLimit(_REMIND_S)
    verdict, obstacle = "undecided", None
    with closing(watch.obstacles()) as obstacles:
        for obstacle in obstacles:
            now = time.monotonic()
            if now >= max(began + wait_s, watch.patient_until):
                break
            if now >= watch.patient_until and reminders.allows():
                log.info("waiting", cause=obstacle)
        else:
            verdict, obstacle = watch.verdict(), None
    print(
        *map(one_line, [f"{name}: {verdict}", *filter(None, [obstacle]), *watch.evidence()]),
        sep="\n",
    )
    return EXIT_CODES[verdict]


class _Watch:
    """What the output topic has said of one comparison, and of how far the partitions have got."""

    def __init__(self, settings: Settings, name: str, max_age_ms: int) -> None:
        self._settings, self._name, self._max_age_ms = settings, name, max_age_ms
        self._table = settings.comparisons[name]
        self._latest: ComparisonMessage | None = None
        self._key: bytes | None = None
        self._rivals: ComparisonMessage | None = None  # of the same name, and other models
        self._models: set[str] = set()
        self._partitions: dict[int, Update] = {}  # each one's latest
        self._pooled = 0  # the pool's `_progress`
        self._has_connected = False
        self.patient_until = time.monotonic() + _LEAST_S

    def obstacles(self) -> Generator[str, None, None]:
        """Why there is no answer yet, several times a second, until there is one."""
        while True:
            try:
                yield from self._await_verdict()
                yield from self._await_workers()
                if not self._doubt():
                    return
            except WorkerError as failure:
                if isinstance(failure, UsageError) or not self._has_connected:
                    raise
                yield f"Kafka does not answer: {failure}."
                time.sleep(_POLL_S)

    def verdict(self) -> str:
        """By this config's margin, which need not be the workers'."""
        interval = self._latest.confidence_interval if self._latest else None
        return verdict_of(interval, self._table.margin)

    def evidence(self) -> list[str]:
        if self._latest is None:
            return []
        own = self._latest.model_copy(update={"margin": self._table.margin})
        return [own.evidence, *own.span_text(), *own.warnings]

    def _await_verdict(self) -> Iterator[str]:
        with closing(Tail(self._settings, RECENT_RECORDS)) as tail:
            self._has_connected = True
            yield from self._catch_up(tail)
            while doubt := self._doubt():
                self.patient_until = 0
                yield doubt
                self._read(tail)

    def _await_workers(self) -> Iterator[str]:
        self.patient_until = time.monotonic() + _LEAST_S
        with closing(Backlog(self._settings)) as backlog:
            while unread := backlog.unread():
                yield (
                    "The verdict is stale: the workers have yet to read "
                    f"{count(unread, 'record')}. See that they run, and keep up."
                )
                time.sleep(_POLL_S)
        with closing(Tail(self._settings, RECENT_RECORDS)) as tail:
            yield from self._catch_up(tail)
            due = list(self._partitions.values())
            while self._latest and (
                any(self._latest.time < it.time for it in due)
                or self._pooled < sum(map(_progress, due))
            ):
                yield "The verdict is stale: the pool is behind its partitions, as its log says."
                self._read(tail)

    def _catch_up(self, tail: Tail) -> Iterator[str]:
        while not tail.caught_up:
            yield f"{tail.trouble or 'The output topics are not yet read to their ends'}."
            self._read(tail)

    def _doubt(self) -> str | None:
        champion, challenger = self._table.champion, self._table.challenger
        if self._latest is None and self._rivals:
            return (
                f"The workers compare {self._rivals.challenger!r} with {self._rivals.champion!r}, "
                f"not {challenger!r} with {champion!r}. Give them this config."
            )
        if self._latest is None:
            named = ", ".join(map(repr, sorted(self._models))) or "none"
            return (
                "It has no update yet. That takes workers that have its config, and labels "
                f"for both {champion!r} and {challenger!r}. Models with recent updates: {named}."
            )
        age_ms = round(1000 * (datetime.now(UTC) - self._latest.last_event).total_seconds())
        if age_ms > self._max_age_ms:
            return (
                f"The verdict is stale: one of the models has had no labelled event for "
                f"{format_roughly(age_ms)}, and --max-age is {format_duration(self._max_age_ms)}."
            )
        return "The evidence is not yet enough." if self.verdict() == "undecided" else None

    def _read(self, tail: Tail) -> None:
        group_id = self._settings.kafka.group_id
        for record in tail.poll(_POLL_S):
            if record.value is None and (record.key, record.group_id) == (self._key, group_id):
                self._latest = None
            with suppress(ValidationError):  # anyone can write to the topics
                message = read_message(record.value or b"", record.is_alert)
                if message.group_id != group_id:
                    continue
                if isinstance(message, ComparisonMessage) and message.name_given == self._name:
                    self._take(record.key, message)
                elif isinstance(message, Update):
                    self._note_progress(message)

    def _note_progress(self, update: Update) -> None:
        if update.partition is None:
            self._pooled = max(self._pooled, _progress(update))
            return
        self._partitions[update.partition] = update
        if len(self._models) < _MOST_MODELS_NAMED:
            self._models.add(update.model or "")

    def _take(self, key: bytes | None, message: ComparisonMessage) -> None:
        if (message.champion, message.challenger) == (self._table.champion, self._table.challenger):
            self._key, self._latest, self._rivals = key, message, None
        else:
            self._rivals = message


def _progress(update: Update) -> int:
    """A count that each label raises, since an upload of them need not move stream time."""
    return sum(update.join.get(it, 0) for it in ("joined", "corrections", "late_corrections"))


def _duration_ms(option: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{option} {error}") from None
