"""A model's baseline: the profiles of a recent window in which it was well, to explain a fall by.

The pool judges, but only the shard has the pairs. So whenever a look finds a model clearly under
its baseline, its reading carries the causes, in case a rule fires.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Final

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from worker.core.pool.causes.attribution import Period, causes_of
from worker.core.pool.causes.profile import BINS, EMPTY, Profile, edges_of, shares_of
from worker.core.pool.causes.sample import Floats, Sample, effective_size
from worker.core.pool.checks import Count
from worker.core.pool.pace import Look
from worker.core.pool.reading import Cause, Clustering, Reading
from worker.core.pool.rules.auc import critical_value, level_of
from worker.core.pool.rules.reference import CLEARLY, Reference
from worker.core.pool.shard.users import Users
from worker.core.windows.names import limits_of

_WINDOWS_BETWEEN: Final = 4
_LEAST_PAIRS_BETWEEN: Final = 20_000

_Size = Annotated[FiniteFloat, Field(gt=0)]


@dataclass(slots=True)
class Baseline:
    """What a model's window keeps of it. Each segment's keeps its own `Profile`."""

    reference: Reference = field(default_factory=Reference)  # learnt as `alerts.drop` does
    taken_at: Count = 0  # the window's `pairs_seen`
    edges: Annotated[list[FiniteFloat], Field(max_length=BINS - 1)] = field(default_factory=list)
    sizes: tuple[_Size, _Size] = 1, 1


# All that a labelled window stores of its looks.
KEPT: Final = TypeAdapter(tuple[Clustering | None, Baseline | None, Profile | None])


class _View:
    """A model's latest pairs, and those of them that each of its segments has."""

    def __init__(self, model: Any, shard: Any, pairs: int) -> None:
        self.model, firsts = model, model.first_serials(pairs)
        self.windows = [
            window
            for name, window in shard.by_name.items()
            if name.segment and name._replace(segment=None) == model.name
        ]
        rows = [it.rows(shard.now_ms, firsts) for it in (model, *self.windows)]
        if shard.settings.predictions.user:
            rows = list(map(Users(rows[0]).weigh, rows))
        self.whole, *self.parts = map(Sample.of, rows)
        self.totals = self.whole.totals()

    def sizes(self) -> Floats:
        whole = self.whole
        return np.array([effective_size(whole.weights[whole.classes == it]) for it in (0, 1)])

    def keep(self, baseline: Baseline) -> None:
        if self.totals.all():
            edges = edges_of(self.whole)
            baseline.edges, baseline.sizes = edges.tolist(), tuple(self.sizes().tolist())
            # Pairs from before causes were looked for are left out, so renew it as those leave.
            is_whole = len(self.whole.scores) == self.model.held
            baseline.taken_at = self.model.pairs_seen if is_whole else 0
            for window, sample in zip(
                (self.model, *self.windows), (self.whole, *self.parts), strict=True
            ):
                window.profile, window.unsaved = Profile.of(sample, edges, self.totals), True

    def causes(self, baseline: Baseline) -> list[Cause] | None:
        if not (self.model.profile and baseline.edges and self.windows and self.totals.all()):
            return None
        profiles, edges = [it.profile or EMPTY for it in self.windows], np.array(baseline.edges)
        then = [it.shares() for it in (self.model.profile, *profiles)]
        now = [shares_of(it, edges, self.totals) for it in (self.whole, *self.parts)]
        before = Period(then[0], np.array(then[1:]), np.array(baseline.sizes))
        after = Period(now[0], np.array(now[1:]), self.sizes())
        names = [it.name.segment for it in self.windows]
        details = [(it.auc, part) for it, part in zip(profiles, self.parts, strict=True)]
        return causes_of(before, after, names, details)


def with_causes(reading: Reading, model: Any, shard: Any) -> Reading:
    """Add those of any fall to the reading of a model's window, or else renew its baseline."""
    baseline, limits = model.baseline, limits_of(shard.settings, reading.name)
    if (fall := reading.fall) and fall.is_firing:
        causes = _View(model, shard, fall.pairs).causes(baseline)
        reading = reading._replace(fall=fall._replace(causes=causes))
    if not reading.is_look or (now := level_of(reading.as_judged(), limits)) is None:
        return reading
    look = Look.at(reading.pairs_seen, model.held, shard.settings.window)
    usual = baseline.reference.level or now
    usual = usual._replace(auc=min(usual.auc, limits.reference or 1))
    is_fallen = usual.errors_above(now) >= CLEARLY
    baseline.reference.outgrow(now)
    baseline.reference.learn(now, look, critical_value(look.gap, now.rarer))
    if is_fallen:
        return reading._replace(causes=_View(model, shard, model.held).causes(baseline))
    gap = min(baseline.taken_at, max(_WINDOWS_BETWEEN * look.length, _LEAST_PAIRS_BETWEEN))
    if not (reading.fall or 0 <= reading.pairs_seen - baseline.taken_at < gap):
        _View(model, shard, model.held).keep(baseline)
    return reading
