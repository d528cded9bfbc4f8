"""What one comparison costs in a backlog, with the challenger in shadow and as a 10% canary."""

import numpy as np
import orjson
from sklearn.metrics import roc_auc_score

from benchmarks.streaming.bench import Bench, expect, print_table
from benchmarks.streaming.drain import LABEL_LAG, PAIRS, speed_kept
from benchmarks.streaming.traffic import Traffic, labels, millionths, now_ms

MODELS = {"predictions.model": "model"}
COMPARED = MODELS | {"comparisons.rollout.champion": "old", "comparisons.rollout.challenger": "new"}


class TwoModels(Traffic):
    """The challenger's score is the champion's with one decimal, which ranks a little worse."""

    def __init__(self, bench: Bench, is_shadow: bool) -> None:
        super().__init__(bench)
        self.design, self._bench = "paired" if is_shadow else "split", bench
        events, lag = np.arange(bench.scaled(PAIRS)), bench.scaled(LABEL_LAG)
        times_ms = now_ms() - len(events) - lag + events
        sent = events.repeat(2) if is_shadow else events
        self._send(
            self.predictions_topic, b'{"event_id":"%b",%b}', self._fields, sent, times_ms[sent]
        )
        self.predictions_sent = len(sent)
        self.send_labels(events, times_ms + lag)
        self.flush()

    def _fields(self, events: np.ndarray) -> list[bytes]:
        is_new = np.arange(len(events)) % 2 if self.design == "paired" else events % 10 == 0
        return [
            b'"model":"new","score":0.%d' % (score // 100_000)
            if new
            else b'"model":"old","score":0.%06d' % score
            for new, score in zip(is_new.tolist(), millionths(events).tolist(), strict=True)
        ]

    def check(self, group, settings: dict) -> None:
        updates = [orjson.loads(it.value()) for it in self._bench.read(group.updates_topic)]
        last = {it["scope"]: it for it in updates}
        expect("The pairs joined", last["pooled"]["join"]["joined"], self.predictions_sent)
        if settings == COMPARED:
            events = self.labelled_events()
            rough = roc_auc_score(labels(events), millionths(events) // 100_000)
            low, high = last["comparison"]["confidence_interval"]
            expect(
                f"Whether it is {self.design}", last["comparison"]["design"] == self.design, True
            )
            expect("The events compared", last["comparison"]["events"], len(events))
            expect(
                "The difference", (low + high) / 2, rough - self.exact_auc(events), (high - low) / 2
            )
        group.remove()


def measure(bench: Bench) -> None:
    rows = []
    for title, is_shadow in ("In shadow", True), ("A 10% canary", False):
        inputs = TwoModels(bench, is_shadow)
        kept = speed_kept(bench, inputs, MODELS, COMPARED, check=inputs.check)
        rows.append([title, f"{inputs.records_sent:,}", kept])
        bench.delete_topics(inputs.name)
    print_table(
        "The speed kept with one comparison", ["Challenger", "Records", "Side by side"], rows
    )
