"""A comparison's standing as it is published: its verdict, its fields, and its words."""

from collections.abc import Mapping, Sequence
from typing import Any, Final, Literal

from worker.core.findings.words import count
from worker.core.pool.reading import Interval, Standing
from worker.core.windows.names import WindowName, models_of
from worker.core.windows.update import iso_time

Verdict = Literal["worse", "undecided", "no_worse", "better"]
VERDICTS: Final[Mapping[str, int]] = {"worse": -1, "undecided": 0, "no_worse": 1, "better": 2}

_BASES: Final = {
    "paired": "that both scored (paired)",
    "split": "that one or the other scored, at the same times (split)",
}


def verdict_of(interval: Sequence[float] | None, margin: float) -> Verdict:
    low, high = interval or (-1, 1)
    if low > -margin:
        return "better" if low > 0 else "no_worse"
    return "worse" if high < -margin else "undecided"


def since_look(standing: Standing, looked: Interval) -> Interval:
    """Its interval between looks, when it may lose a verdict but not gain one."""
    now, margin = at_look(standing, looked), standing.margin
    if verdict_of(now, margin) == verdict_of(looked, margin):
        return now
    return now and looked and (min(now[0], looked[0]), max(now[1], looked[1]))


def at_look(standing: Standing, looked: Interval) -> Interval:
    """Its interval. A "worse" stands until the difference passes the upper end that gave it.

    That is sound, since all the intervals hold together. A promotion goes by the latest alone.
    """
    if not (looked and standing.interval and standing.aucs):
        return standing.interval
    (champion, challenger), (low, high) = standing.aucs, standing.interval
    return low, looked[1] if challenger - champion < looked[1] < -standing.margin <= high else high


def fields_of(name: WindowName, standing: Standing) -> dict[str, Any]:
    """Those that its updates and its alert share."""
    champion, challenger = standing.aucs or (None, None)
    return models_of(name) | {
        "design": standing.design,
        "events": standing.events,
        "champion_auc": champion,
        "challenger_auc": challenger,
        "difference": standing.aucs and standing.aucs[1] - standing.aucs[0],
        "confidence_interval": standing.interval and list(standing.interval),
        "margin": standing.margin,
        "verdict": verdict_of(standing.interval, standing.margin),
        "last_event": iso_time(standing.entered_ms),
        "warnings": standing.warnings,
    }


def evidence_text(fields: Mapping[str, Any]) -> str:
    """Two sentences, from an update's fields."""
    champion, challenger = repr(fields["champion"]), repr(fields["challenger"])
    if None in (fields["difference"], fields["champion_auc"], fields["challenger_auc"]):
        return f"It has no events yet on which to compare {challenger} with {champion}."
    interval = "too few for an interval"
    if fields["confidence_interval"]:
        interval = "with a 95% interval of {:+.4f} to {:+.4f}".format(
            *fields["confidence_interval"]
        )
    margin = f" The margin is {fields['margin']:g}." if fields["margin"] else ""
    return (
        f"The AUC of {challenger} is {fields['challenger_auc']:.4f}, and that of {champion} is "
        f"{fields['champion_auc']:.4f}. The difference is {fields['difference']:+.4f}, on "
        f"{count(fields['events'], 'event')} {_BASES[fields['design']]}, {interval}.{margin}"
    )
