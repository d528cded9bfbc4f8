"""A simulated group: the product's pooled windows and pool, fed with random pairs."""

from math import sqrt
from statistics import NormalDist

import numpy as np

from benchmarks.alerts.pairs import PAIR_DTYPE, add_pairs
from worker.config import Settings
from worker.core.pool.records import Report
from worker.core.pool.stage import LocalPool
from worker.core.windows.edits import EditWriter
from worker.core.windows.names import WindowName, window_key

KEY = window_key(WindowName("default"))
COUNTS = dict.fromkeys(
    ["joined", "pending_predictions", "pending_labels", "expired_predictions", "expired_labels"], 0
)


def separation(auc):
    """How far apart two standard normal classes are at this AUC."""
    return sqrt(2) * NormalDist().inv_cdf(auc)


def draw(rng, pairs, auc, positive_rate):
    labels = rng.random(pairs) < positive_rate
    return labels, rng.standard_normal(pairs) + labels * separation(auc)


class Group:
    """Partitions take the pairs in turn, one each millisecond."""

    def __init__(self, rng, window, partitions, positive_rate, alerts):
        self.rng = rng
        self.positive_rate = positive_rate
        self.partitions = partitions
        self.step = window // 2
        size = window // partitions
        tables = {"window": {"size": size}, "output": {"every": 10**18}, "alerts": alerts}
        self.stage = LocalPool(Settings.model_validate(tables), partitions)
        self.stage.shard.on_reading = self.look
        self.pairs = 0
        self.looks = []  # (pairs so far, the pooled AUC)
        self.events = []  # (pairs so far, the alert)

    def look(self, reading):
        self.looks.append((reading.pairs_seen, reading.auc))
        self.stage.pool.take_reading(reading)
        self.events += [(reading.pairs_seen, alert) for alert in self.stage.pool.drain().alerts]

    def run(self, pairs, auc, breaks_at=None, broken_auc=None):
        """Send at least this many pairs. From `breaks_at` on they have the broken AUC."""
        while self.pairs < pairs:
            labels, scores = draw(self.rng, self.step, auc, self.positive_rate)
            if breaks_at is not None:
                broken = slice(max(0, breaks_at - self.pairs), None)
                scores[broken] += labels[broken] * (separation(broken_auc) - separation(auc))
            sent = np.zeros(self.step, PAIR_DTYPE)
            sent["score"], sent["weight"], sent["positive"] = scores, 1, labels
            sent["time_ms"], sent["scored_ms"] = self.pairs + np.arange(self.step), -1
            self.stage.take(
                self.report(n, sent[n :: self.partitions]) for n in range(self.partitions)
            )
            self.pairs += self.step

    def report(self, partition, pairs):
        edits = EditWriter()
        add_pairs(edits, edits.open_slot(KEY, self.pairs // self.partitions), pairs)
        return Report(partition, int(pairs["time_ms"][-1]), COUNTS, 0, 0, edits.drain())

    def fired(self, kind):
        """When alerts of this kind fired."""
        return [at for at, it in self.events if (it["alert"], it["state"]) == (kind, "firing")]
