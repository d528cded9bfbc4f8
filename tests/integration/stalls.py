"""Steady traffic with odd times, and a check that neither the pool nor the join waits long for it.

The broker is behind the relay, where no partition is ever seen to be at its end.
"""

import json
import random
import time
from dataclasses import dataclass

import pytest
from sklearn.metrics import roc_auc_score

from tests import audit, traffic
from tests.integration.live import (
    LONGEST_DELAY_S,
    TICK_S,
    delays,
    flowing,
    pool_delays,
    timed_updates,
)
from tests.integration.scattered import SIDES
from tests.oracle import HOUR, MINUTE, Rules

SECONDS = 2 * LONGEST_DELAY_S
PAIRS_A_TICK = 2  # in each partition


@dataclass(frozen=True)
class Source:
    """What is odd about the records of one partition of the two inputs."""

    first_ahead_by: int = 0
    behind_by: tuple = (0, 0)  # by side
    is_filtered: tuple = (False, False)

    @property
    def has_pairs(self):
        return not any(self.is_filtered)


USUAL = Source()
AHEAD = Source(first_ahead_by=10 * MINUTE)
FILTERED = Source(is_filtered=(True, True))
BEHIND = Source(behind_by=(HOUR, HOUR))
LABELS_BEHIND = Source(behind_by=(0, HOUR))
LABELS_FILTERED = Source(is_filtered=(False, True))

in_both_modes = pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])


def ticks(deployment, sources, pairs):
    """Each input partition gets equally many records. Those that will join are added to `pairs`."""
    rng, ids = random.Random(0), [deployment.ids(n) for n in range(len(sources))]
    for tick in range(round(SECONDS / TICK_S)):
        messages, now = [], int(time.time() * 1000)
        for partition, source in list(enumerate(sources)) * PAIRS_A_TICK:
            id, label = next(ids[partition]), rng.random() < 0.4
            score = traffic.score_of(rng, label)
            pairs += [(label, score)] * source.has_pairs
            is_first = not tick and len(messages) < len(SIDES) * len(sources)
            ahead_by = source.first_ahead_by * is_first
            for side, fields in enumerate([{"score": score}, {"label": label}]):
                value = {"event_id": id, "source": partition, "drop": source.is_filtered[side]}
                messages.append(
                    {
                        "topic": deployment.topic(SIDES[side]),
                        "partition": partition,
                        "key": id,
                        "value": json.dumps(value | fields),
                        "timestamp": now + ahead_by - source.behind_by[side],
                    }
                )
        yield messages


def start_two_workers(deployment, partitions, repartition):
    deployment.create_inputs(partitions)
    deployment.use_relay()
    deployment.allow_stalls()
    deployment.rules = Rules(size=100_000, forecast=100)
    deployment.config["join"]["repartition"] = repartition
    deployment.config["predictions"]["segments"] = {"source": "source"}
    for side in SIDES:
        deployment.config[side]["filter"] = {"drop": False}
    for number in range(2):
        deployment.start(state=f"state-{number}")
    deployment.wait_for_members(2)
    summaries = deployment.topic("summaries")
    deployment.wait_until(lambda: all(deployment.cluster.ends(summaries)), "every task's start")


def joined_of(updates, source):
    """(time, count) of one input partition's pairs, in whichever partitions they were joined."""
    counts = {}
    for at, update in updates:
        if update["scope"] == "partition" and update["segment"] == {"source": str(source)}:
            counts[update["partition"]] = update["pairs_seen"]
            yield at, sum(counts.values())


def check_nothing_waits(deployment, sources, repartition, interval="1s"):
    """The pool is timed against the partitions, and the join against the input read furthest."""
    pairs, read = [], []
    deployment.config["output"]["interval"] = interval
    start_two_workers(deployment, len(sources), repartition)
    with flowing(deployment.cluster, ticks(deployment, sources, pairs)) as sending:
        while not sending.done():
            furthest = max(deployment.offsets())
            read.append((time.time(), furthest))
            time.sleep(0.1)
    until, sent = read[-1][0], max(deployment.ends())

    def is_all_in():
        last = {it["scope"]: it for it in deployment.updates() if not it["segment"]}
        predictions = sent * sum(not source.is_filtered[0] for source in sources)
        is_forecast = last.get("forecast", {}).get("predictions_seen") == predictions
        return is_forecast and last.get("pooled", {}).get("pairs_seen", 0) == len(pairs) and last

    last = deployment.wait_until(is_all_in, "the pool to have everything")
    updates = timed_updates(deployment)
    waits = {f"the pool for partition {n}": it for n, it in pool_delays(updates, until).items()}
    for number, source in enumerate(sources):
        if source.has_pairs:
            joined = list(joined_of(updates, number))
            waits[f"the join for input {number}"] = delays(read, joined, until)
    if pairs:
        exact = roc_auc_score(*zip(*pairs, strict=True))
        assert abs(last["pooled"]["auc"] - exact) < audit.ROUNDING, f"{last} misses {exact}"
    else:  # then only the forecast shows what the join has taken
        taken = [(at, it["predictions_seen"] / len(sources)) for at, it in updates]
        waits["the forecast"] = delays(read, taken, until)
    audit.check_sequences([update for _, update in updates])
    longest = {what: round(max(each), 1) for what, each in waits.items()}
    print("Longest delays, in seconds:", longest)
    assert max(longest.values()) <= LONGEST_DELAY_S, longest
