"""One partition's traffic, in rounds: predictions for ten seconds, and then labels for ten.

A label comes two rounds after its prediction, so some always wait while a worker restarts. Each
message has fields that only some setups read.
"""

import random
from collections import defaultdict
from itertools import count

from tests import traffic
from tests.oracle import SECOND

HALF = 10 * SECOND


def rounds(ids, events, seed):
    """Yields each half of each round, as a list of (time, fields). No fields make a dead letter."""
    rng, labels = random.Random(seed), defaultdict(list)
    for number in count():
        predictions = []
        for slot in range(events):
            time = traffic.START + 2 * number * HALF + slot * HALF // events
            # Every partition's half ends at one time, with a record that no filter drops.
            is_plain = slot == events - 1
            kind = "real" if is_plain or rng.random() < 0.95 else "test"
            shared, positive = {"event_id": next(ids), "kind": kind}, rng.random() < 0.4
            scores = {path: traffic.score_of(rng, positive) for path in ("score", "new_score")}
            route = {"model": "fraud", "country": rng.choice(["fi", "jp"])}
            predictions.append((time, shared | scores | route))
            fates = {(2,): 88, (): 4, (3,): 4, (2, 3): 4}  # usual, lost, late and corrected
            (delays,) = [(2,)] if is_plain else rng.choices(list(fates), list(fates.values()))
            for delay in delays:
                label = positive == (delay == delays[-1])
                fields = shared | {"label": label, "new_label": label != (rng.random() < 0.02)}
                labels[number + delay].append((time + (2 * delay + 1) * HALF, fields))
        predictions.insert(1, (predictions[0][0], {}))
        yield predictions
        yield sorted(labels.pop(number, []), key=lambda it: it[0])
