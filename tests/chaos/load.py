"""The traffic of a chaos run: a backlog, and labels that are kept back to be sent live.

The backlog is messy, and its partitions' clocks differ. It ends with the predictions of the live
labels, which are an hour later in every partition but one. Live, each partition of the join reads
just one input partition, so the order of its records is known whatever happens.
"""

import random
from dataclasses import replace
from itertools import chain

from tests import traffic
from tests.chaos import comparisons
from tests.chaos.batched import Repartitioned, with_batches
from tests.chaos.incidents import planted
from tests.integration.harness import PROTOCOLS
from tests.oracle import HOUR, MINUTE, SECOND, Label, Prediction

EVENTS_PER_FAULT = 170  # in each partition; an event is about three records
PARTITIONS = 4
FILTERED, BEHIND = 1, 2  # live, the partition with only filtered labels, and the slow clock's
PARTITION_SKEWS = 0, 30 * SECOND, -2 * MINUTE, 0
SOURCE_SKEWS = 0, -20 * SECOND, 0, 0, 0, 0, 20 * SECOND  # four of predictions, three of labels


def configure(deployment, protocol):
    deployment.config["kafka"]["client"] = dict(PROTOCOLS[protocol])
    deployment.config["state"]["memory_mb"] = 0.2  # so that the join table is on disk
    deployment.config["comparisons"] = comparisons.TABLES
    deployment.config["output"]["interval"] = "300ms"
    deployment.rules = replace(deployment.rules, settle=protocol == "consumer", every=50)
    deployment.rules = replace(deployment.rules, average_precision=True, threshold=0.5, forecast=99)
    is_scattered = isinstance(deployment, Repartitioned)
    if protocol == "classic":
        segments = "pooled" if is_scattered else "all"
        deployment.rules = replace(deployment.rules, pooled_size=250, segments=segments)
    deployment.orders = {"constants": {"worker.core.pool.placement._PARTITIONS_PER_SHARD": 2}}
    deployment.create_inputs((PARTITIONS, 3) if is_scattered else PARTITIONS)
    deployment.use_relay()


def load(deployment, faults, seed, live_pairs=1):
    """Send the backlog, and return each partition's labels for later."""
    events, rng = EVENTS_PER_FAULT * (faults + 2), random.Random(seed)
    is_scattered = isinstance(deployment, Repartitioned)
    sources = (scattered_sources if is_scattered else direct_sources)(deployment, events, seed)
    censors = deployment.rules.censors
    sources = [list(comparisons.with_worse_canary(it)) for it in sources]
    sources = [with_batches(list(planted(it, n, censors)), rng) for n, it in enumerate(sources)]
    end = max(getattr(record, "time", None) or 0 for record in chain(*sources))
    kept_back = []
    for partition in range(PARTITIONS):
        predictions, labels = traffic.clean(
            live_pairs,
            seed=partition,
            start=end + SECOND + HOUR * (partition != BEHIND),
            ids=deployment.ids_joined_in(partition),
        )
        sources[partition] += predictions
        kept_back.append([] if partition == FILTERED else labels)
    if is_scattered:
        deployment.send_sources(sources)
    else:
        for partition in range(PARTITIONS):
            deployment.send(*sources[partition::PARTITIONS], partition)
    return kept_back


def direct_sources(deployment, events, seed):
    """Each partition's predictions, and then each one's labels."""
    sides = [
        traffic.messy(
            events,
            deployment.rules,
            seed=f"{seed} {partition}",
            start=traffic.START + skew,
            ids=deployment.ids(partition),
            routes=comparisons.routes,
        )
        for partition, skew in enumerate(PARTITION_SKEWS)
    ]
    return list(chain(*zip(*sides, strict=True)))


def scattered_sources(deployment, events, seed):
    options = {"seed": seed, "gap": SECOND // PARTITIONS, "routes": comparisons.routes}
    sources = deployment.spread(*traffic.messy(events * PARTITIONS, deployment.rules, **options))
    return [
        [
            replace(it, time=it.time + skew) if isinstance(it, Prediction | Label) else it
            for it in own
        ]
        for own, skew in zip(sources, SOURCE_SKEWS, strict=True)
    ]
