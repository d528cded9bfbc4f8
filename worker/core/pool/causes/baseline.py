"""A model's baseline: the profiles of a recent window in which it was well, to explain a fall by.

The pool judges, but only the shard has the pairs. So whenever a look finds a model clearly under
its baseline, its reading carries the causes, in case a rule fires.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Final

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from worker.core.pool.causes.attribution import Period, causes_of, classes_to_blame
from worker.core.pool.causes.profile import BINS, EMPTY, Profile, Scales, edges_of, shares_of
from worker.core.pool.causes.sample import Floats, Sample
from worker.core.pool.checks import Count, Share
from worker.core.pool.pace import Look
from worker.core.pool.reading import Cause, Clustering, Figures, Reading
from worker.core.pool.rules.auc import critical_value, level_of, variance_floor
from worker.core.pool.rules.reference import CLEARLY, Reference
from worker.core.pool.shard.mean import Overlap
from worker.core.pool.shard.users import Users
from worker.core.windows.names import limits_of

_WINDOWS_BETWEEN: Final = 4
_LEAST_PAIRS_BETWEEN: Final = 20_000

_Size = Annotated[FiniteFloat, Field(gt=0)]
_Edges = Annotated[list[FiniteFloat], Field(max_length=BINS - 1)]
_CLEARLY_IN_A_CLASS: Final = 3  # standard errors


@dataclass(slots=True)
class Baseline:
    """What a model's window keeps of it. Each segment's keeps its own `Profile`."""

    reference: Reference = field(default_factory=Reference)  # learnt as `alerts.drop` does
    taken_at: Count = 0  # the window's `pairs_seen`
    edges: list[_Edges] = field(default_factory=list)  # by column; none if it lacked a class
    sizes: tuple[_Size, _Size] = 1, 1
    classes: dict[str, tuple[Share, Share]] = field(default_factory=dict)  # AUC and variance


# All that a labelled window stores of its looks.
KEPT: Final = TypeAdapter(
    tuple[list[Clustering | None], Baseline | None, Profile | None, Overlap | None]
)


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
        self.whole: list[Sample] = []  # this and each part by column
        self.parts: list[list[Sample]] = [[] for _ in self.windows]
        for own in zip(*(it.by_class() for it in rows), strict=True):
            fair = map(Users(own[0]).weigh, own) if shard.settings.predictions.user else own
            for samples, each in zip((self.whole, *self.parts), fair, strict=True):
                samples.append(Sample.of(each))
        self.totals = {at: t for at, it in enumerate(self.whole) if (t := it.totals()).all()}

    def sizes(self) -> Floats:
        """Those of the classes' mean, whose errors count twice as if they were two classes'."""
        rarity = np.sum([1 / self.whole[column].sizes() for column in self.totals], axis=0)
        sizes: Floats = len(self.totals) ** 2 / rarity / min(len(self.totals), 2)
        return sizes

    def classes(self) -> dict[str, tuple[float, float]]:
        found = {}
        for column, name in enumerate(self.model.classes):
            if column in self.totals:
                auc, variance = self.whole[column].auc_and_variance()
                floor = variance_floor(round(self.whole[column].sizes().min()))
                found[name] = auc, min(1.0, variance + floor)
        return found

    def keep(self, baseline: Baseline) -> None:
        if self.totals:
            baseline.edges = [
                edges_of(it).tolist() if column in self.totals and self.windows else []
                for column, it in enumerate(self.whole)
            ]
            baseline.sizes, baseline.classes = tuple(self.sizes().tolist()), self.classes()
            # Pairs from before causes were looked for are left out, so renew it as those leave.
            is_whole = len(self.whole[0].scores) == self.model.held
            baseline.taken_at, self.model.unsaved = self.model.pairs_seen if is_whole else 0, True
            each = zip((self.model, *self.windows), (self.whole, *self.parts), strict=True)
            for window, samples in each if (scales := self._scales(baseline)) else ():
                window.profile, window.unsaved = Profile.of(samples, scales), True

    def causes(self, baseline: Baseline) -> list[Cause] | None:
        classes = classes_to_blame(baseline.classes, self.classes())
        segments = self._segments_to_blame(baseline)
        if segments is None and classes is None:
            return None
        return sorted([*(classes or ()), *(segments or ())], key=lambda it: it.auc_change)

    def _scales(self, baseline: Baseline) -> Scales:
        edged = {column: np.array(it) for column, it in enumerate(baseline.edges) if it}
        return {
            column: (edged[column], it) for column, it in self.totals.items() if column in edged
        }

    def _segments_to_blame(self, baseline: Baseline) -> list[Cause] | None:
        if not (self.model.profile and self.windows and (scales := self._scales(baseline))):
            return None
        profiles = [it.profile or EMPTY for it in self.windows]
        then = [it.shares() for it in (self.model.profile, *profiles)]
        now = [shares_of(it, scales) for it in (self.whole, *self.parts)]
        before = Period(then[0], np.array(then[1:]), np.array(baseline.sizes))
        after = Period(now[0], np.array(now[1:]), self.sizes())
        names = [it.name.segment for it in self.windows]
        details = [(it.auc, part) for it, part in zip(profiles, self.parts, strict=True)]
        return causes_of(before, after, names, details)


def with_causes(reading: Reading, model: Any, shard: Any) -> Reading:
    """Add those of any fall to the reading of a model's window, or else renew its baseline."""
    baseline, limits = model.baseline, limits_of(shard.settings, reading.name)
    causes_in = cache(lambda pairs: _View(model, shard, pairs).causes(baseline))

    falls = reading.falls
    if latest := max((fall.pairs for fall in falls if fall.is_firing), default=0):
        reading = reading._replace(causes_of_falls=causes_in(latest))
    if not reading.is_look or (now := level_of(reading.as_judged(), limits)) is None:
        return reading
    look = Look.at(reading.pairs_seen, model.held, shard.settings.window)
    usual = baseline.reference.level or now
    usual = usual._replace(auc=min(usual.auc, limits.reference or 1))
    is_fallen = usual.errors_above(now) >= CLEARLY or _has_fallen_class(reading, baseline)
    baseline.reference.outgrow(now)
    baseline.reference.learn(now, look, critical_value(look.gap, now.rarer))
    if is_fallen:
        return reading._replace(causes=causes_in(model.held))
    gap = min(baseline.taken_at, max(_WINDOWS_BETWEEN * look.length, _LEAST_PAIRS_BETWEEN))
    if not (falls or 0 <= reading.pairs_seen - baseline.taken_at < gap):
        _View(model, shard, model.held).keep(baseline)
    return reading


def _has_fallen_class(reading: Reading, baseline: Baseline) -> bool:
    """One among many may fall far, and hardly move their mean."""
    for name, (auc, variance) in baseline.classes.items():
        own = reading.classes.get(name, Figures())
        now = own.fair or own
        error = (variance + (now.variance or 1)) ** 0.5
        if now.auc is not None and auc - now.auc > _CLEARLY_IN_A_CLASS * error:
            return True
    return False
