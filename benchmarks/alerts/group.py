"""A simulated group: the product's windows, summaries and pool, fed with random pairs."""

from math import sqrt
from statistics import NormalDist

from auc_engine import SlidingAUC
from worker.config import Settings
from worker.core.pool import Pool, summary_gap
from worker.core.pool.records import SummaryRecord
from worker.core.windows.update import WindowName

NAME = WindowName("default")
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
    """Partitions get equal traffic, and summary record as often as a worker's do."""

    def __init__(self, rng, window, partitions, positive_rate, alerts):
        self.rng = rng
        self.positive_rate = positive_rate
        size = window // partitions
        tables = {"window": {"size": size}, "output": {"every": 1}, "alerts": alerts}
        self.settings = Settings.model_validate(tables)
        self.windows = [SlidingAUC(size) for _ in range(partitions)]
        self.pool = Pool(self.settings, partitions)
        self.pairs = 0
        self.looks = []  # (pairs so far, the pooled AUC)
        self.events = []  # (pairs so far, the alert)

    def run(self, pairs, auc, breaks_at=None, broken_auc=None):
        """Send at least this many pairs. From `breaks_at` on they have the broken AUC."""
        partitions = len(self.windows)
        while self.pairs < pairs:
            gap = summary_gap(len(self.windows[0]), self.settings)
            labels, scores = draw(self.rng, gap * partitions, auc, self.positive_rate)
            if breaks_at is not None:
                broken = slice(max(0, breaks_at - self.pairs), None)
                scores[broken] += labels[broken] * (separation(broken_auc) - separation(auc))
            self.pairs += len(labels)
            for partition, window in enumerate(self.windows):
                window.update_many(labels[partition::partitions], scores[partition::partitions])
                summary = window.summary().to_bytes()
                self.pool.take(
                    SummaryRecord(partition, 0, COUNTS, 0, 0, NAME, window.pairs_seen, summary)
                )
            output = self.pool.drain()
            self.looks += [(self.pairs, update["auc"]) for update in output.updates]
            self.events += [(self.pairs, alert) for alert in output.alerts]

    def fired(self, kind):
        """When alerts of this kind fired."""
        return [at for at, it in self.events if (it["alert"], it["state"]) == (kind, "firing")]
