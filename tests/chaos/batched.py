"""Deployments whose messages are batches, from which a filter leaves out some items."""

import json
import random
from dataclasses import dataclass, replace

from tests.integration.harness import Deployment, encode
from tests.integration.scattered import ScatteredDeployment
from tests.oracle import Ignored, Label, Prediction

FILTER = {"rows[*].is_real": True}
PATHS = {
    "predictions": {
        "id": "rows[*].event_id",
        "score": "rows[*].score",
        "model": "rows[*].model",
        "segments": {"country": "rows[*].country"},
        "filter": FILTER,
    },
    "labels": {"id": "rows[*].event_id", "label": "rows[*].label", "filter": FILTER},
}


@dataclass(frozen=True)
class Filtered(Ignored):
    """An item that would be a usable record, but for the filter."""


def item_of(record):
    if isinstance(record, Filtered):
        return {"event_id": "test", "score": 0.5, "model": "default", "label": 1, "is_real": False}
    return json.loads(encode(record)) | {"is_real": True}


def with_batches(records, rng):
    """The same records with filtered ones among them, and with stretches that share one time."""
    changed, left, time = [], 0, None
    for record in records:
        if isinstance(record, Prediction | Label):
            if not left and rng.random() < 0.03:
                left, time = rng.randint(2, 15), record.time
            if left:
                record, left = replace(record, time=time), left - 1
        changed += [record, *[Filtered()] * (rng.random() < 0.05)]
    return changed


class Batching:
    """A mixin that puts some neighbours of one time in one message, which keeps their order."""

    def create_inputs(self, *arguments):
        super().create_inputs(*arguments)
        self._rng = random.Random(0)
        for side, paths in PATHS.items():
            self.config[side] |= paths

    def messages(self, side, partition, records):
        batches = self._batches(records)
        messages = super().messages(side, partition, [batch[0] for batch in batches])
        for batch, message in zip(batches, messages, strict=True):
            if isinstance(batch[0], Prediction | Label | Filtered):
                message["value"] = json.dumps({"rows": list(map(item_of, batch))})
            yield message

    def _batches(self, records):
        batches, open_at = [], None
        for record in records:
            time = record.time if isinstance(record, Prediction | Label) else None
            fits = open_at and (time == open_at or isinstance(record, Filtered))
            if fits and (len(batches[-1]) > 1 or self._rng.random() < 0.25):
                batches[-1].append(record)
            else:
                batches.append([record])
                open_at = time
        return batches


class Direct(Batching, Deployment):
    """Partition N of both inputs is joined in place."""


class Repartitioned(Batching, ScatteredDeployment):
    """The items of a message go to whichever partitions their IDs name."""
