"""Simulated fraud and click traffic, and a run of it through the product's join and pool."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.alerts.group import separation
from worker.config import Settings
from worker.config.duration import DAY_MS
from worker.core.pool.stage import LocalPool
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route

START_MS = 1_735_689_600_000
SHARES = {
    "US": 0.35,
    "GB": 0.15,
    "DE": 0.1,
    "FR": 0.1,
    "BR": 0.1,
    "JP": 0.1,
    "IN": 0.06,
    "MX": 0.04,
}
REGIONS = {"US": "west", "BR": "west", "MX": "west", "GB": "west", "DE": "west"}
NETWORKS = {"visa": 0.55, "mastercard": 0.35, "amex": 0.1}
SEGMENTS = {name: name for name in ("country", "region", "network")}
FAULTS = {  # and the kind of cause that each is
    "noise": "ranking",
    "scores up": "scores",
    "scores down": "scores",
    "a hard one grows": "mix",
    "a new one": "mix",
}


@dataclass
class Events:
    """Columns. `routes` and `users` may be None."""

    times: np.ndarray
    scores: np.ndarray
    labels: np.ndarray
    routes: np.ndarray | None = None
    users: np.ndarray | None = None

    def __len__(self):
        return len(self.times)

    def __getitem__(self, rows):
        return Events(*(it if it is None else it[rows] for it in vars(self).values()))

    def records(self, first_id):
        count = len(self)
        routes = [b""] * count if self.routes is None else self.routes.tolist()
        users = [0] * count if self.users is None else self.users.tolist()
        columns = self.times.tolist(), self.scores.tolist(), self.labels.tolist(), routes, users
        records = []
        for number, (time, score, label, route, user) in enumerate(zip(*columns, strict=True)):
            id = b"%d" % (first_id + number)
            records.append(Record(PREDICTION, 0, time, id, score=score, route=route, user=user))
            records.append(Record(LABEL, 0, time, id, positive=label))
        return records


def payments(rng, count, start=0, fault=None, is_broken=False):
    """One a second. Countries differ in their rates of fraud, and the fault is Germany's.

    Its region has most of the traffic, so that holds all of any fall too.
    """
    shares = np.array(list(SHARES.values()))
    is_germany = np.array(list(SHARES)) == "DE"
    if fault == "a hard one grows" and not is_broken:
        shares[is_germany] = 0.01
    elif fault == "a new one" and not is_broken:
        shares[is_germany] = 0
    country = rng.choice(len(shares), count, p=shares / shares.sum())
    network = rng.choice(len(NETWORKS), count, p=list(NETWORKS.values()))
    risk = np.array([0, -0.3, 0, 0.2, 0.6, -0.6, 0.4, 0.3])[country] + 0.2 * (network == 2)
    labels = rng.random(count) < 0.1 * np.exp(risk)
    gaps, shifts, own = np.full(count, separation(0.9)), risk / 2, is_germany[country]
    if FAULTS.get(fault) == "mix" or (fault == "noise" and is_broken):
        gaps[own] = 0
    elif fault == "the whole model" and is_broken:
        gaps[:] = separation(0.8)
    elif is_broken:
        shifts[own] += 2.5 if fault == "scores up" else -2.5
    scores = rng.normal(size=count) + (labels - 0.5) * gaps + shifts
    routes = [
        pack_route("default", {"country": it, "region": REGIONS.get(it, "east"), "network": card})
        for it in SHARES
        for card in NETWORKS
    ]
    times = START_MS + 1000 * (start + np.arange(count))
    return Events(
        times, scores, labels, np.array(routes, object)[country * len(NETWORKS) + network]
    )


def clicks(rng, bursts=28, share=1.0):
    """A fortnight of 20,000 users in sessions, and five bots that click at random in bursts.

    With a `share`, that much of it.
    """
    users, span_ms = 20_000, 14 * DAY_MS * share
    activity = 1 / np.arange(1, users + 1) ** 0.9
    sessions = rng.choice(users, round(272_000 * share / 12), p=activity / activity.sum())
    bots = users + rng.integers(5, size=rng.poisson(bursts * share))
    lengths = np.r_[rng.geometric(1 / 12, len(sessions)), rng.geometric(1 / 1000, len(bots))]
    session = np.repeat(np.arange(len(lengths)), lengths)
    user = np.r_[sessions, bots][session]
    is_bot, count = user >= users, len(user)
    place = np.arange(count) - np.repeat(lengths.cumsum() - lengths, lengths)
    times = rng.uniform(0, span_ms, len(lengths))[session] + place * np.where(is_bot, 300, 20_000)
    logits = -3 + rng.normal(0, 0.6, users + 5)[user] + rng.normal(size=count)
    unseen = rng.normal(0, 0.6, users + 5)[user] + rng.normal(0, 0.5, len(lengths))[session]
    chances = np.where(is_bot, 0.25, 1 / (1 + np.exp(-logits - unseen)))
    events = Events(
        START_MS + times.astype(int), logits, rng.random(count) < chances, None, user + 1
    )
    return events[np.argsort(times)]


def blurred(rng, events, start):
    """From this row on, the scores get as much noise as takes 0.1 off the clicks' AUC."""
    scores = events.scores.copy()
    scores[start:] = -3 + (scores[start:] + 3 + rng.normal(0, 1.53, len(events) - start)) * 0.606
    return replace(events, scores=scores)


class Run:
    """One partition and the pool. Each label comes with its prediction."""

    def __init__(self, **tables):
        tables = {"join": {"max_delay": "1s"}, "output": {"every": 10**18}} | tables
        settings = Settings.model_validate(tables)
        self.processor, self.stage = Processor(settings, 0), LocalPool(settings, 1)
        self.sent, self.alerts, self.updates = 0, [], []

    def send(self, events):
        for start in range(0, len(events), 5000):
            some = events[start : start + 5000]
            self.processor.take(some.records(self.sent))
            self.processor.report()
            self.stage.take(self.processor.drain().reports)
            made = self.stage.pool.drain()
            self.alerts += made.alerts
            self.updates += made.updates
            self.sent += len(some)
        return self

    def pages(self):
        return [it for it in self.alerts if it["incident_state"] == "opened"]

    def fired(self, *kinds):
        """Those on the whole model."""
        own = [it for it in self.alerts if it["state"] == "firing" and not it["segment"]]
        return [it for it in own if it["alert"] in kinds]
