"""How many labels of each class are lost, whether that is beyond chance, and how to say it."""

from collections import Counter
from typing import Final, NamedTuple

from worker.config import Settings
from worker.core.findings.words import percent
from worker.core.record import FIRST_CLASS

HARMLESS_SHARE: Final = 0.01
ENOUGH_LOST: Final = 5

_DEVIATIONS: Final = 3


class Losses(NamedTuple):
    """Counts of the labels that made a pair and of those that did not, by `Record.label`."""

    kept: Counter[int]
    lost: Counter[int]

    @property
    def share(self) -> float:
        return self.lost.total() / (self.kept.total() + self.lost.total())

    def is_harmful(self, least: int = 0) -> bool:
        """Whether a class, or all together, lose clearly over 1%, and at least so many labels."""
        parts = [(self.kept[it], lost) for it, lost in self.lost.items()]
        parts.append((self.kept.total(), self.lost.total()))
        return any(lost >= least and bounds(kept, lost)[0] > HARMLESS_SHARE for kept, lost in parts)

    def worst_class(self) -> int | None:
        """One that loses clearly more than the rest: their intervals must not even overlap."""
        gaps = {
            it: bounds(self.kept[it], self.lost[it], 2.5)[0] - bounds(*self._without(it), 2.5)[1]
            for it in self.lost
        }
        worst = max(gaps, key=gaps.__getitem__, default=None)
        return worst if worst is not None and gaps[worst] > HARMLESS_SHARE else None

    def by_class(self, settings: Settings, counted: bool = True) -> str:
        """The end of a sentence, and perhaps one more on the harm."""

        def part(name: str, kept: float, lost: float) -> str:
            counts = f" ({lost:,.0f} of {kept + lost:,.0f})" * counted
            return f"{percent(lost / (kept + lost))} of {name}{counts}" if kept + lost else ""

        worst, names = self.worst_class(), settings.predictions.class_names
        if not names:
            parts = [
                part(name, self.kept[it], self.lost[it])
                for it, name in ((1, "the positives"), (0, "the negatives"))
            ]
        elif worst is None:
            return f"{self.lost.total():,.0f} of {self.kept.total() + self.lost.total():,.0f}."
        else:
            parts = [
                part(f"class {names[worst - FIRST_CLASS]!r}", self.kept[worst], self.lost[worst]),
                part("the others", *self._without(worst)),
            ]
        text = f"{' and '.join(filter(None, parts))}."
        if self.lost[1] and not names and settings.join.on_timeout == "negative":
            return f"{text} Their predictions count as negatives."
        if worst is None:
            return text
        return (
            f"{text} One class loses more than the other{'s' * bool(names)}, so the AUC is biased."
        )

    def _without(self, label: int) -> tuple[float, float]:
        return self.kept.total() - self.kept[label], self.lost.total() - self.lost[label]


def bounds(kept: float, lost: float, deviations: float = _DEVIATIONS) -> tuple[float, float]:
    """Wilson's interval for the share that is lost."""
    total, square = kept + lost, deviations**2
    if total <= 0:
        return 0, 1
    middle = (lost + square / 2) / (total + square)
    reach = deviations * (max(lost, 0) * max(kept, 0) / total + square / 4) ** 0.5
    return middle - reach / (total + square), middle + reach / (total + square)
