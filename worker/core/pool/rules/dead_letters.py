"""The `dead_letters` alert: most of a topic's latest records cannot be used.

It goes by counts alone, since dead letters have no time. Partitions report in turn, so each verdict
reaches back to the last report of every one that is active: one bad partition cannot make it flap.
"""

from dataclasses import dataclass, field
from typing import Final, NamedTuple

from worker.config import Settings
from worker.core.pool.checks import Count, require
from worker.core.pool.rules.rule import Alert, Case, Heartbeat, StreamRule, Verdict

_SIDES: Final = ("predictions", "labels")
_MIN_RECORDS: Final = 50
_IDLE_AFTER_ROUNDS: Final = 4


class Arrivals(NamedTuple):
    """One side's records in one partition, since its last report."""

    partition: Count
    dead: Count
    records: Count


@dataclass
class DeadLettersRule(StreamRule):
    """Too many of either side's records are dead letters. It stays open while either is bad."""

    name = "dead_letters"
    is_ceiling = True
    threshold_format = ".1%"

    reports: tuple[list[Arrivals], list[Arrivals]] = field(default_factory=lambda: ([], []))

    def __post_init__(self) -> None:
        require(all(it.dead <= it.records for side in self.reports for it in side), "a count")

    @classmethod
    def is_on(cls, case: Case) -> bool:
        return case.settings.alerts.dead_letters < 1

    @classmethod
    def is_due(cls, beat: Heartbeat) -> bool:
        return beat.is_in_order

    @classmethod
    def value_and_limit(cls, fired: Alert) -> tuple[float, float]:
        return fired["dead_letters"] / fired["records"], fired["threshold"]

    def judge(self, beat: Heartbeat, case: Case) -> Verdict | None:
        before = beat.previous.decoded if beat.previous else ((0, 0), (0, 0))
        for reports, new, old in zip(self.reports, beat.report.decoded, before, strict=True):
            dead, records = new[0] - old[0], new[1] - old[1]
            if 0 <= dead <= records and records:
                reports.append(Arrivals(beat.report.partition, dead, records))
                del reports[: -max(_MIN_RECORDS, _IDLE_AFTER_ROUNDS * beat.partitions)]
        settings, firing_side = case.settings, case.fired.get("side") if case.fired else None
        limit = settings.alerts.dead_letters
        latest = {side: _latest(it) for side, it in zip(_SIDES, self.reports, strict=True)}
        for side, (dead, records) in latest.items():
            if records >= _MIN_RECORDS and dead > records * (limit / 2 if firing_side else limit):
                return None if firing_side else _verdict(True, side, dead, records, settings)
        return _verdict(False, firing_side, *latest[firing_side], settings) if firing_side else None


def _latest(reports: list[Arrivals]) -> tuple[int, int]:
    unheard, dead, records = {report.partition for report in reports}, 0, 0
    for report in reversed(reports):
        unheard.discard(report.partition)
        dead, records = dead + report.dead, records + report.records
        if records >= _MIN_RECORDS and not unheard:
            break
    return dead, records


def _verdict(firing: bool, side: str, dead: int, records: int, settings: Settings) -> Verdict:
    share = f"{dead:,} of the latest {records:,} {side}"
    message = f"Now {share} are dead letters."
    if firing:
        message = (
            f"{share} are dead letters. Their reason is in a header, in the topic "
            f"{settings.output.dead_letter_topic}; check the paths under [{side}]."
        )
    evidence = {"side": side, "dead_letters": dead, "records": records}
    return Verdict(firing, message, evidence | {"threshold": settings.alerts.dead_letters})
