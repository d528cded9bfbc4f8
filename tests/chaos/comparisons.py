"""The comparisons of a chaos run: in shadow and in a split, and the check of their looks."""

from dataclasses import replace

from tests import traffic
from tests.oracle import Prediction

TABLES = {
    "shadow": {"champion": "default", "challenger": "challenger", "margin": 0.02},
    "split": {"champion": "challenger", "challenger": "canary"},
}
_OF_A_LOOK = "time", "design", "events", "difference", "confidence_interval", "verdict"


def routes(rng):
    """A third model has some events to itself."""
    both = traffic.two_models_by_country(rng)
    return [both[0] | {"model": "canary"}] if rng.random() < 0.15 else both


def with_worse_canary(records):
    for record in records:
        is_canary = isinstance(record, Prediction) and record.model == "canary"
        yield replace(record, score=abs(record.score - 0.4)) if is_canary else record


def check_looks(actual, expected):
    """Each of an undisturbed run's must be there, in order. The clock adds others between them."""
    looks = 0
    for name in TABLES:
        ours, theirs = (
            [[it[key] for key in _OF_A_LOOK] for it in updates if it.get("name") == name]
            for updates in (actual, expected)
        )
        assert theirs, f"comparison {name} had no look, so nothing was checked"
        rest, looks = iter(ours), looks + len(theirs)
        for look in theirs:
            assert look in rest, f"comparison {name} lacks the look {look}"
    return looks
