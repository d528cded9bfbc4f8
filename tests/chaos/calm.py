"""Live labels for a group under faults, and the pool's delay in the calm after each.

The pool rightly waits for a partition that is down or behind. So its delay is measured only in a
stretch in which every partition is seen to keep up with its input.
"""

import time
from collections import deque
from contextlib import contextmanager
from itertools import islice

from tests.chaos.batched import Filtered
from tests.chaos.load import FILTERED
from tests.integration.cluster import PATIENCE_S
from tests.integration.live import LONGEST_DELAY_S, flowing, pool_delays, timed_updates

TICK_S = 1 / 30  # between a partition's labels
PAIRS_PER_FAULT = 750  # in each partition, of which a calm usually needs under half
PAIRS_IN_A_FAULT = 100
LONGEST_RUN_S = 4 * 3600
KEEPING_UP_S = 3  # from a record's arrival to its commit


class LiveLabels:
    """Each partition gets a label at every tick: a real one if any is allowed, else a filtered."""

    def __init__(self, deployment, labels):
        self._deployment = deployment
        self._labels = [deque(own) for own in labels]
        self._ticks = self._real_until = 0
        self._inputs = len(deployment.cluster.partitions(deployment.topic("labels")))
        self.longest_delays_s = []  # of the pool, in each calm

    @contextmanager
    def flowing(self):
        """The oracle then gets what the topic holds: a broker's loss can make a producer repeat."""
        deployment, topic = self._deployment, self._deployment.topic("labels")
        starts = deployment.cluster.ends(topic)
        homes = {it.id.encode(): (n, it) for n, own in enumerate(self._labels) for it in own}
        ticks = islice(iter(self._tick, None), round(LONGEST_RUN_S / TICK_S))
        with flowing(deployment.cluster, ticks, TICK_S):
            yield
        for message in deployment.cluster.read(topic):
            if message.offset() >= starts[message.partition()]:
                partition, record = homes.get(message.key(), (message.partition(), Filtered()))
                deployment.taken[partition].append(record)

    def allow(self, pairs=PAIRS_IN_A_FAULT):
        self._real_until = self._ticks + pairs

    def time_the_pool(self):
        """Wait for a calm that is long enough to show a delay over the limit, and allow none."""
        deadline = time.monotonic() + 2 * PATIENCE_S
        while not (delays := self._delays_if_calm()):
            assert time.monotonic() < deadline, "the partitions never kept up for long"
        longest = {partition: round(max(each), 1) for partition, each in delays.items()}
        self.longest_delays_s.append(max(longest.values()))
        assert max(longest.values()) <= LONGEST_DELAY_S, f"the pool's delays were {longest} s"

    def _delays_if_calm(self):
        deployment = self._deployment
        self.allow(0)
        if not self._keeps_up():
            return None
        began, (offset,) = time.time(), deployment.cluster.ends(deployment.topic("updates"))
        self.allow(len(self._labels[0]))
        with_pairs, all_began = set(range(deployment.partitions)) - {FILTERED}, None
        while not all_began or time.time() < all_began + LONGEST_DELAY_S + 0.5:
            assert self._labels[0], "the labels ran out before a calm was long enough"
            if not self._keeps_up():
                return None
            if not all_began:
                updated = {it["partition"] for _, it in timed_updates(deployment, offset)}
                all_began = updated >= with_pairs and time.time()
        until = time.time()
        self.allow(0)
        return pool_delays(timed_updates(deployment, offset), until, began)

    def _keeps_up(self):
        """Whether each stage of the join soon commits what there is now. It must do so at last."""
        deployment, waits_s = self._deployment, []
        for topics in deployment.stages():
            began = time.monotonic()
            deployment.wait_until_committed(topics)
            waits_s.append(time.monotonic() - began)
        return max(waits_s) < KEEPING_UP_S

    def _tick(self):
        deployment, messages = self._deployment, []
        is_allowed = self._ticks < self._real_until
        self._ticks += 1
        for partition, labels in enumerate(self._labels):
            source = partition % self._inputs
            record = labels.popleft() if labels and is_allowed else Filtered()
            messages += deployment.messages("labels", source, [record])
        return messages
