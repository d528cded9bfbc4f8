"""A `predictions.user` with so few values that the rules which take users in turn are blind."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final

from worker.config import Settings
from worker.core.findings.finding import Finding
from worker.core.findings.words import count

_TOO_FEW: Final = 32  # each waits for that many others, in `pool/shard/turns.py`
_ENOUGH_PREDICTIONS: Final = 2000


@dataclass(slots=True)
class Users:
    """The users of some predictions, until there are known to be enough."""

    predictions: int = 0
    digests: set[int] = field(default_factory=set)

    def add(self, digest: int) -> None:
        self.predictions += 1
        if digest and len(self.digests) <= _TOO_FEW:
            self.digests.add(digest)


def few_users(settings: Settings, parts: Iterable[Users]) -> Finding | None:
    predictions, digests = 0, set[int]()
    for part in parts:
        predictions, digests = predictions + part.predictions, digests | part.digests
    is_short = predictions >= _ENOUGH_PREDICTIONS and len(digests) <= _TOO_FEW
    if not (settings.predictions.user and is_short):
        return None
    harm = (
        f"No one user may decide an alert, so it takes over {_TOO_FEW} for score_shift, "
        "sudden_drop or the forecast to see anything, and below and drop count each as one pair."
        if digests
        else "So nothing limits a bot's weight, and the interval takes all pairs as independent."
    )
    return Finding(
        "few_users",
        "predictions.user",
        f"In {predictions:,} predictions, predictions.user has {count(len(digests), 'value')}. "
        + harm,
        "Point predictions.user at a field with many values, such as a session's ID, or remove it.",
    )
