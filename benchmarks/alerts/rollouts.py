"""The experiments on comparisons: simulated rollouts, through the product's join and pool."""

from dataclasses import dataclass

import numpy as np

from benchmarks.alerts.group import separation
from benchmarks.alerts.traffic import START_MS
from worker.config import Settings
from worker.core.pool.stage import LocalPool
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.core.windows.update import epoch_ms

MODELS = "old", "new"
ROUTES = [pack_route(model, {}) for model in MODELS]
COMPARISON = {"rollout": {"champion": "old", "challenger": "new"}}
SWING, SWING_EVENTS = 0.04, 30_000  # of both models' AUCs, and its period
USERS = 5000
STEP = 2000

_AUCS = np.linspace(0.5, 0.9999, 2000)
_GAPS = [separation(auc) for auc in _AUCS]


@dataclass(frozen=True)
class Rollout:
    """One event a second. With no `canary` share, the challenger runs in shadow."""

    gain: float = 0.0
    canary: float | None = None
    auc: float = 0.9
    positives: float = 0.1
    ramps: bool = False  # the canary's share rises to a half while the quality is best
    times_out: bool = False  # the challenger, on the hardest fifth of the events
    has_users: bool = False  # who differ in how well they are ranked, and by whom a canary goes

    def draw(self, rng, start, count, users):
        """Labels, each model's scores or NaN, and users."""
        swing = np.sin(2 * np.pi * (start + np.arange(count)) / SWING_EVENTS)
        aucs = self.auc + min(SWING, (1 - self.auc) / 2) * swing + [[0], [self.gain]]
        labels, shared = rng.random(count) < self.positives, rng.normal(size=count)
        noise = np.sqrt(0.9) * shared + np.sqrt(0.1) * rng.normal(size=(2, count))
        gaps, lot, user = np.interp(aucs, _AUCS, _GAPS), rng.random(count), np.zeros(count, int)
        if self.has_users:
            who = rng.choice(USERS, count // 10, p=users["activity"]).repeat(10)
            gaps, lot, user = gaps * users["ease"][who], users["lot"][who], users["digest"][who]
        scores = noise + (labels - 0.5) * gaps
        if self.canary:
            is_canary = lot < np.where(self.ramps & (swing > 0.5), 0.5, self.canary)
            scores[1 - is_canary, np.arange(count)] = np.nan
        elif self.times_out:
            scores[1, np.where(labels, -shared, shared) > 0.84] = np.nan
        return labels, scores, user


def users_of(rng):
    activity = 1 / np.arange(1, USERS + 1) ** 0.7
    return {
        "activity": activity / activity.sum(),
        "ease": rng.uniform(0.4, 1.6, USERS),
        "lot": rng.random(USERS),
        "digest": rng.integers(1, 2**32, USERS),
    }


def records_of(start, labels, scores, users):
    records = []
    columns = labels.tolist(), scores.T.tolist(), users.tolist()
    for number, (label, both, user) in enumerate(zip(*columns, strict=True), start):
        id, time = b"%d" % number, START_MS + 1000 * number
        for route, score in zip(ROUTES, both, strict=True):
            if score == score:
                records.append(Record(PREDICTION, 0, time, id, score=score, route=route, user=user))
        records.append(Record(LABEL, 0, time, id, positive=label))
    return records


def first_verdict(rng, rollout, most):
    """The first that is not "undecided", and the number of events that had come by then."""
    tables = {"predictions": {"model": "model"}, "comparisons": COMPARISON, "window": {"size": 1}}
    settings = Settings.model_validate(tables | {"output": {"every": 10**18}})
    stage, users, phase = LocalPool(settings, 1), users_of(rng), rng.integers(SWING_EVENTS)
    for start in range(phase, phase + most, STEP):
        processor = Processor(settings, 0)  # which need remember nothing
        processor.take(records_of(start, *rollout.draw(rng, start, STEP, users)))
        processor.report()
        stage.take(processor.drain().reports)
        for update in stage.pool.drain().updates:
            if update["scope"] == "comparison" and update["verdict"] != "undecided":
                seconds = (epoch_ms(update["time"]) - START_MS) // 1000
                return update["verdict"], seconds - phase + 1
    return "undecided", np.inf


def equal(rng, scale, title, rollout, events, runs):
    runs = max(1, round(runs * scale))
    verdicts = [first_verdict(rng, rollout, events)[0] for _ in range(runs)]
    better, worse = (verdicts.count(it) / runs for it in ("better", "worse"))
    return [title, f"{events:,}", runs, f"{better:.1%}", f"{worse:.1%}"], better + worse <= 0.05


def unequal(rng, scale, title, rollout, floor, runs):
    runs, right = max(1, round(runs * scale)), "better" if rollout.gain > 0 else "worse"
    found = [first_verdict(rng, rollout, 2 * floor) for _ in range(runs)]
    delays = np.array([events if verdict == right else np.inf for verdict, events in found])
    median, most = (np.quantile(delays, it, method="higher") for it in (0.5, 0.95))
    cells = f"{floor:,}", f"{np.mean(delays <= floor):.1%}", f"{median:,.0f}", f"{most:,.0f}"
    return [title, runs, *cells], most <= floor
