"""Real processors and a pool, with no broker, on traffic whose true AUC is known."""

from itertools import count
from math import sqrt
from statistics import NormalDist

import numpy as np

from tests.pool.schemas import ALERT
from tests.pool.stored_stage import StoredStage
from worker.config import Settings
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route

START = 1_735_689_600_000
SECOND, HOUR, DAY = 1000, 3_600_000, 86_400_000


def draw(rng, pairs, auc, positive_rate=0.5):
    """(labels, scores): each class's scores are normal, as far apart as gives this AUC."""
    labels = rng.random(pairs) < positive_rate
    scores = rng.normal(size=pairs) + labels * sqrt(2) * NormalDist().inv_cdf(auc)
    return labels.tolist(), scores.tolist()


class Rig:
    def __init__(self, partitions=2, seed=0, **tables):
        self.tables = {"window": {"size": 1000}, "output": {"every": 50}} | tables
        self.settings = Settings.model_validate(self.tables)
        self.processors = [Processor(self.settings, partition) for partition in range(partitions)]
        self.stored = StoredStage(self.settings, partitions)
        self.rng = np.random.default_rng(seed)
        self.now = START
        self.ids = (str(number).encode() for number in count())
        self.fed, self.updates, self.alerts, self.retired = [], [], [], []

    @property
    def pool(self):
        return self.stored.stage.pool

    def pairs(self, pairs, auc, *, positive_rate=0.5, weights=(1, 1), gap=SECOND, **options):
        """Events that are labelled at once. `weights` are the negatives' and the positives'."""
        labels, scores = draw(self.rng, pairs, auc, positive_rate)
        self.send(labels, scores, [weights[label] for label in labels], gap, **options)

    def send(self, labels, scores, weights=None, gap=SECOND, model="default", segment=(), to=None):
        route, records = pack_route(model, dict(segment)), []
        for label, score, weight in zip(labels, scores, weights or [1] * len(labels), strict=True):
            self.now += gap
            id = next(self.ids)
            fields = {"score": score, "weight": weight, "route": route}
            fields["user"] = 1 + int(id) if self.settings.predictions.user else 0
            records += [
                Record(PREDICTION, 0, self.now, id, **fields),
                Record(LABEL, 0, self.now, id, positive=bool(label)),
            ]
        self.take(records, to)

    def take(self, records, to=None):
        """Records go to partitions by their ID, or all to one, and their reports to the pool."""
        reports = []
        for processor in self.processors if to is None else [self.processors[to]]:
            mine = records
            if to is None:
                mine = [
                    r
                    for r in records
                    if int(r.event_id) % len(self.processors) == processor.partition
                ]
            processor.take(mine)
            processor.report()
            reports += processor.drain().reports
        self.feed(reports)

    def has_unpublished(self):
        before = len(self.updates)
        self.stored.stage.publish_changed()
        self.commit()
        return len(self.updates) > before

    def feed(self, reports):
        self.fed.append(reports)
        self.stored.stage.take(reports)
        self.commit()

    def publish(self):
        """What `output.interval` does. Returns the last update."""
        for processor in self.processors:
            processor.publish_changed()
            self.feed(processor.drain().reports)
        self.stored.stage.publish_changed()
        self.commit()
        return self.updates[-1]

    def commit(self):
        output = self.pool.drain()
        for alert in output.alerts:
            ALERT.validate(alert)
        self.updates += output.updates
        self.alerts += output.alerts
        self.retired += output.retired
        self.stored.commit()

    def restart(self, **tables):
        """A new pool takes over the saved state, perhaps with other settings."""
        self.stored.restart(Settings.model_validate(self.tables | tables))
        self.commit()

    def events(self):
        return [(alert["alert"], alert["state"]) for alert in self.alerts]
