"""`alerts.score_shift`: Kolmogorov and Smirnov's distance of the latest scores from earlier ones.

The earlier ones are all that were calm, as a histogram. Each renewal of the window joins them
unless it is over the limit. Those that are over it are tested together, so that a small shift shows
in time.

By Smirnov's bound, noise adds more than 3 errors with a chance of 3 in 10^8. There is a test for
each 100 predictions at most, so a shift right at the limit fires about once in 10^9 of them.
"""

from dataclasses import dataclass, field
from math import inf, nextafter, sqrt
from operator import sub
from typing import Annotated, Final, Self

import numpy as np
from pydantic import Field, FiniteFloat

from worker.core.pool.reading import Shift
from worker.core.pool.shard.rows import Rows
from worker.core.pool.shard.users import Users

SIZE: Final = 400  # predictions

_BINS: Final = 32
_UNITS: Final = 1e9  # of a share, since fewer digits take less room
_CALM_GAP, _WARY_GAP = SIZE // 2, SIZE // 4
_ERRORS_TO_FIRE: Final = 3.0
_ERRORS_TO_RESOLVE: Final = 1.5

_Amount = Annotated[FiniteFloat, Field(ge=0)]


@dataclass(slots=True)
class _Spread:
    """Some scores: the shares that are at or under each edge, and how many they effectively are."""

    under: list[_Amount] = field(default_factory=list)
    size: _Amount = 0
    acted_on: _Amount = 0  # the share that reaches the threshold, of `acted_size`
    acted_size: _Amount = 0

    def __add__(self, new: Self) -> "_Spread":
        if not self.size:
            return new
        size, acted_size = self.size + new.size, self.acted_size + new.acted_size
        both, share = zip(self.under, new.under, strict=True), new.size / size
        under = [(_UNITS * (old + share * (own - old)) + 0.5) // 1 / _UNITS for old, own in both]
        acted = self.acted_on * self.acted_size + new.acted_on * new.acted_size
        return _Spread(under, size, acted / (acted_size or 1), acted_size)


@dataclass(slots=True)
class ShiftTest:
    """One window's earlier scores, and the run of renewals that would change its alert."""

    edges: list[FiniteFloat] = field(default_factory=list)
    earlier: _Spread = field(default_factory=_Spread)
    run_so_far: _Spread = field(default_factory=_Spread)
    threshold: float | None = None  # that `acted_on` goes by
    is_firing: bool = False
    is_wary: bool = False

    def __post_init__(self) -> None:
        if any(
            it.size and len(it.under) != len(self.edges) for it in (self.earlier, self.run_so_far)
        ):
            raise ValueError("a histogram of scores is malformed")

    @property
    def gap(self) -> int:
        return _WARY_GAP if self.is_wary else _CALM_GAP

    def run(
        self, latest: Rows, limit: float, threshold: float | None, is_renewed: bool
    ) -> Shift | None:
        """The shift, if the alert is to fire or resolve, and at each renewal while it lasts."""
        if threshold != self.threshold:
            self.threshold, self.earlier.acted_size, self.run_so_far.acted_size = threshold, 0, 0
        if not self.earlier.size:
            if is_renewed and len(latest):
                levels = np.linspace(0, 1, _BINS)
                edges = np.quantile(latest.table()["score"], levels, method="inverted_cdf")
                lowest = np.nextafter(edges[0], -np.finfo(float).max)
                self.edges = np.unique([lowest, *edges]).tolist()
                self.earlier = self._spread_of(latest)
            return None
        if not (now := self._spread_of(latest)).size:
            return None
        run = self.run_so_far + now if is_renewed else now
        if self.is_firing:
            return self._test_calm(now, run, limit) if is_renewed else None
        self.is_wary = self._distance(now) > limit
        for spread in now, run:
            error = sqrt(1 / spread.size + 1 / self.earlier.size)
            if self._distance(spread) > limit + _ERRORS_TO_FIRE * error:
                self.is_firing, self.is_wary, self.run_so_far = True, False, _Spread()
                return self._shift(spread)
        if is_renewed and self._distance(run) <= limit + 0.5 / sqrt(self.earlier.size):
            self.earlier, self.run_so_far = self.earlier + run, _Spread()
        elif is_renewed:
            self.run_so_far = run
        return None

    def _test_calm(self, now: _Spread, run: _Spread, limit: float) -> Shift:
        """The earlier scores' noise counts in its favour, or a low limit would never resolve."""
        allowed = limit + _ERRORS_TO_RESOLVE / sqrt(self.earlier.size)
        distance = self._distance(run)
        self.is_firing = distance + _ERRORS_TO_RESOLVE / sqrt(run.size) >= allowed
        self.run_so_far = run if self.is_firing and distance < allowed else _Spread()
        return self._shift(now if self.is_firing else run)

    def _spread_of(self, rows: Rows) -> _Spread:
        if not (under := rows.shares_under(self.edges)):
            return _Spread()
        size = Users(rows).effective_size()
        if self.threshold is None:
            return _Spread(under, size)
        (spared,) = rows.shares_under([nextafter(self.threshold, -inf)])
        return _Spread(under, size, 1 - spared, size)

    def _gaps(self, spread: _Spread) -> list[float]:
        return list(map(sub, self.earlier.under, spread.under))

    def _distance(self, spread: _Spread) -> float:
        return min(1.0, max(map(abs, self._gaps(spread)), default=0))

    def _shift(self, spread: _Spread) -> Shift:
        earlier, gaps = self.earlier, self._gaps(spread)
        shares = min(1.0, earlier.acted_on), min(1.0, spread.acted_on)
        return Shift(
            self.is_firing,
            self._distance(spread),
            round(spread.size),
            round(earlier.size),
            max(gaps) > -min(gaps),
            shares if earlier.acted_size and spread.acted_size else None,
        )
