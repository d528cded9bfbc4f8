"""Hold what the demo read back to what it sent. The AUC here shares no code with the engine."""

from collections import Counter
from collections.abc import Iterable
from typing import Final

import numpy as np
from numpy.typing import NDArray

from worker.config.settings import WindowSettings
from worker.demo.traffic import Traffic
from worker.views.watch.messages import AlertMessage, ForecastMessage, Shown, Update

_ROUNDING: Final = 1e-12


def exact_auc(labels: NDArray[np.int8], scores: NDArray[np.float64]) -> float | None:
    """By the definition: the share of (positive, negative) pairs in order, with ties as half."""
    positives, negatives = scores[labels == 1], np.sort(scores[labels == 0])
    if not (len(positives) and len(negatives)):
        return None
    below = np.searchsorted(negatives, positives, "left").sum()
    not_above = np.searchsorted(negatives, positives, "right").sum()
    return int(below + not_above) / (2 * len(positives) * len(negatives))


class Audit:
    """A check of the updates that come back against the traffic that was sent.

    `faults` lists whatever was lost, repeated or wrong. Windows go by partition, or None, and
    then by country, or by "" for the whole model.
    """

    def __init__(self, traffic: Traffic, window: WindowSettings) -> None:
        self.faults: list[str] = []
        self.updates = 0
        self._forecasts = 0
        self._traffic = traffic
        self._window = window
        homes = traffic.partitions()
        self._rows = {int(number): np.flatnonzero(homes == number) for number in np.unique(homes)}
        self._latest: dict[tuple[int | None, str], Update] = {}
        self._open_alerts: Counter[object] = Counter()

    @property
    def is_complete(self) -> bool:
        """Whether every window has published its last pair."""
        return all(self.pairs_seen(scope) >= self._sent(scope) for scope in [*self._rows, None])

    def pairs_seen(self, scope: int | None) -> int:
        return self._latest[scope, ""].pairs_seen if (scope, "") in self._latest else 0

    def take(self, messages: Iterable[Shown]) -> None:
        for message in messages:
            if isinstance(message, Update):
                self._take_update(message)
            elif isinstance(message, ForecastMessage):
                if message.sequence != self._forecasts + 1:
                    self.faults.append(f"forecast {message.sequence} followed {self._forecasts}")
                self._forecasts = message.sequence
            elif isinstance(message, AlertMessage):
                alert = message.alert, message.subject
                self._open_alerts[alert] += 1 if message.state == "firing" else -1
                if self._open_alerts[alert] not in (0, 1):
                    self.faults.append(f"alert {message.alert} was {message.state} out of turn")

    def conclude(self) -> list[str]:
        """Check the final state, and return it as the lines of a table."""
        lines = [f"{'':<12}{'sent':>10}{'joined':>10}  {'last update':<20}recomputed"]
        for scope in [*self._rows, None]:
            sent, seen = self._sent(scope), self.pairs_seen(scope)
            if seen != sent:
                self.faults.append(f"{_name(scope)} joined {seen:,} of {sent:,} pairs")
            last = self._latest.get((scope, ""))
            exact = last and self._exact(self._windows_in(last))
            auc = last and last.auc
            lines.append(f"{_name(scope):<12}{sent:>10,}{seen:>10,}  {auc!s:<20}{exact}")
        return lines

    def _take_update(self, update: Update) -> None:
        scope, key = update.partition, (update.partition, update.segment.get("country", ""))
        due = self._latest[key].sequence + 1 if key in self._latest else 1
        if update.sequence != due:
            self.faults.append(f"{_name(scope)} sent update {update.sequence} in place of {due}")
        self._latest[key] = update
        self.updates += 1
        exact = self._exact(self._windows_in(update))
        if not _is_within(update.auc, self._allowed(exact, is_pooled=scope is None)):
            self.faults.append(f"{_name(scope)} said {update.auc} where the AUC is {exact}")
        held = sum(map(len, self._windows_in(update)))
        if scope is None and held != min(update.pairs_seen, self._window.pooled_size or 0):
            self.faults.append(f"pooled update {update.sequence} covers {held:,} pairs")

    def _allowed(self, exact: float | None, *, is_pooled: bool) -> tuple[float, float] | None:
        """The paper's guarantee. With no epsilon it leaves no room."""
        if exact is None:
            return None
        epsilon = 0 if is_pooled else self._window.epsilon or 0
        error = epsilon * (1 - exact if self._window.flipped else exact) / 2
        return exact - error, exact + error

    def _windows_in(self, update: Update) -> list[NDArray[np.intp]]:
        """Which pairs are the model's latest depends on their arrival, so the update must say."""
        if update.partition is not None:
            spans = [(update.partition, update.pairs_seen, self._window.size or 0)]
        else:
            spans = [(it.partition, it.pairs_seen, it.pairs or 0) for it in update.partitions]
        rows = self._rows
        if (country := update.segment.get("country")) and self._traffic.countries is not None:
            rows = {n: own[self._traffic.countries[own] == country] for n, own in rows.items()}
        return [rows[number][max(0, seen - held) : seen] for number, seen, held in spans]

    def _exact(self, windows: list[NDArray[np.intp]]) -> float | None:
        rows = np.concatenate([np.empty(0, np.intp), *windows])
        return exact_auc(self._traffic.labels[rows], self._traffic.scores[rows])

    def _sent(self, scope: int | None) -> int:
        return len(self._traffic.labels if scope is None else self._rows[scope])


def _name(scope: int | None) -> str:
    return "pooled" if scope is None else f"partition {scope}"


def _is_within(value: float | None, bounds: tuple[float, float] | None) -> bool:
    if value is None or bounds is None:
        return value is None and bounds is None
    return bounds[0] - _ROUNDING <= value <= bounds[1] + _ROUNDING
