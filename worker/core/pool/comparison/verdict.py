"""A comparison's standing as it is published: its verdict, its fields, and its words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final, Literal

from worker.core.findings.words import count, percent
from worker.core.pool.reading import Standing
from worker.core.windows.names import WindowName, models_of
from worker.core.windows.update import iso_time

Verdict = Literal["worse", "undecided", "no_worse", "better"]
VERDICTS: Final[Mapping[str, int]] = {"worse": -1, "undecided": 0, "no_worse": 1, "better": 2}

_LEAST_CONCURRENT: Final = 0.25
_MOST_LATE: Final = 0.02  # of the information, which is about the events of the rarer class
_BASES: Final = {
    "paired": "that both scored (paired)",
    "split": "that one or the other scored, at the same times (split)",
}


def verdict_of(interval: Sequence[float] | None, margin: float) -> Verdict:
    low, high = interval or (-1, 1)
    if low > -margin:
        return "better" if low > 0 else "no_worse"
    return "worse" if high < -margin else "undecided"


def upheld(standing: Standing, before: Sequence[float] | None) -> Standing:
    """A "worse" stands until the difference passes the upper end that gave it, as the edge wavers.

    That is sound, since all the intervals hold together. A promotion goes by the latest alone.
    """
    if not (before and standing.interval and standing.aucs):
        return standing
    (champion, challenger), (low, high) = standing.aucs, standing.interval
    stands = challenger - champion < before[1] < -standing.margin <= high
    return standing._replace(interval=(low, before[1])) if stands else standing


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
        "warnings": list(_warnings(standing)),
    }


def evidence_text(fields: Mapping[str, Any]) -> str:
    """Two sentences, from an update's fields."""
    champion, challenger = repr(fields["champion"]), repr(fields["challenger"])
    if None in (fields["difference"], fields["champion_auc"], fields["challenger_auc"]):
        return f"There is no difference until {champion} and {challenger} have both classes."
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


def _warnings(standing: Standing) -> Iterator[str]:
    if standing.design == "split" and standing.concurrent < _LEAST_CONCURRENT:
        yield (
            f"Only {percent(standing.concurrent)} of the events can be used, as the two models "
            "seldom scored at the same times. Have them serve together, by clocks that agree. In "
            "shadow, give both predictions of an event the same ID."
        )
    if standing.late_corrections > _MOST_LATE * standing.information:
        yield (
            f"It lacks {count(standing.late_corrections, 'correction')} of labels that came too "
            "long after their events. To wait for those, set join.settle and a new kafka.group_id."
        )
