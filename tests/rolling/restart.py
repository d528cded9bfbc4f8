"""A rolling restart of two workers with new settings, and traffic before, between and after.

Each worker is named after the partition that it holds while both run. Partition 0 hosts the pool.
While one is away the other holds both, unless they are static members. Those cause no rebalance,
so a partition's task then runs on through the other's restart.
"""

import json
import time
from dataclasses import dataclass
from itertools import chain, islice

from tests.integration.scattered import SIDES
from tests.oracle import Rules, Unusable, merge
from tests.rolling.changing import ChangingOracle
from tests.rolling.rounds import rounds

PARTITIONS = 0, 1
ROUNDS_BEFORE, ROUNDS_MIXED = 10, 4


@dataclass
class Stage:
    """A stretch in which the same workers run."""

    began: float  # in seconds since 1970
    setups: list  # by partition
    held: list  # by partition, `ChangingOracle.held` as it began
    stream_time: float  # likewise


class RollingRestart:
    """It keeps what a check needs: the stages, and the records as each partition read them."""

    def __init__(self, deployment, old, new, events, is_static):
        deployment.create_inputs(len(PARTITIONS))
        deployment.allow_stalls()
        deployment.rules = Rules(**dict.fromkeys(vars(old.rules)))  # the setups have them
        self.deployment, self.old, self.new, self.events = deployment, old, new, events
        self.stages = []
        self.changes = [{} for _ in PARTITIONS]
        self.oracles = self.new_oracles()
        self._halves = [rounds(deployment.ids(n), events, seed=n) for n in PARTITIONS]
        self._workers = {}
        self._is_static = is_static

    def new_oracles(self):
        return [ChangingOracle(self.old.rules, n, self.changes[n]) for n in PARTITIONS]

    def roll(self, first):
        """Restart this worker, and then the other. Yields after the traffic of each stage."""
        old, new, last = self.old, self.new, 1 - first
        self._begin_stage([old, old])
        self._send_backlog()
        self._start(old, first, last)
        yield self._flow(1)

        self._workers.pop(first).stop()
        yield self._flow_through(last)

        self._begin_stage([new if n == first else old for n in PARTITIONS])
        self._start(new, first)
        yield self._flow(ROUNDS_MIXED)

        self._workers.pop(last).stop()
        self._begin_stage([new, new])
        yield self._flow_through(first)

        self._start(new, last)
        self._flow(3 if self._is_static else 2)  # until its new predictions have labels
        self._send("predictions")  # so that the last forecast has all the labels
        yield

    def read(self, role):
        """The messages of one kind, in the old settings' topic and then in the new ones'."""
        suffixes = dict.fromkeys(it.output_suffix for it in (self.old, self.new))
        return [message for suffix in suffixes for message in self.deployment.read(role + suffix)]

    def _flow(self, rounds):
        self.deployment.wait_until_read()
        for side in SIDES * rounds:
            self._send(side)

    def _flow_through(self, only_worker):
        if not self._is_static:
            self._wait_for_holders([only_worker] * len(PARTITIONS))
            self._flow(1)

    def _send(self, side):
        """The next half of a round. It is read before the next is sent, which fixes their order."""
        messages = [next(halves) for halves in self._halves]
        self._produce(side, messages)
        for oracle, setup, own in zip(self.oracles, self.stages[-1].setups, messages, strict=True):
            self._note(oracle, setup.read(own, oracle.is_waiting))
        self.deployment.wait_until_read()

    def _send_backlog(self):
        halves = [list(islice(it, 2 * ROUNDS_BEFORE)) for it in self._halves]
        by_side = [[list(chain(*own[side::2])) for own in halves] for side in (0, 1)]
        for side, messages in zip(SIDES, by_side, strict=True):
            self._produce(side, messages)
        for oracle, *sides in zip(self.oracles, *by_side, strict=True):
            self._note(oracle, merge(*(self.old.read(it, oracle.is_waiting) for it in sides)))

    def _produce(self, side, by_partition):
        self.deployment.cluster.produce(
            {
                "topic": self.deployment.topic(side),
                "partition": partition,
                "key": fields.get("event_id"),
                "value": json.dumps(fields) if fields else Unusable().value,
                "timestamp": at,
            }
            for partition, messages in enumerate(by_partition)
            for at, fields in messages
        )

    def _note(self, oracle, records):
        for record in records:
            oracle.take(record)
            self.deployment.taken[oracle.partition].append(record)

    def _begin_stage(self, setups):
        for partition, before in enumerate(self.stages[-1].setups if self.stages else ()):
            if setups[partition] is not before:
                taken = len(self.deployment.taken[partition])
                self.changes[partition][taken] = setups[partition].rules
        held, now = [it.held() for it in self.oracles], max(it.now for it in self.oracles)
        self.stages.append(Stage(time.time(), setups, held, now))

    def _start(self, setup, *names):
        deployment = self.deployment
        for name in names:
            config = setup.config(deployment)
            # The range assignor deals partitions in the order of these IDs.
            keys = ["client.id", "group.instance.id"] if self._is_static else ["client.id"]
            client = deployment.config["kafka"]["client"] | dict.fromkeys(keys, str(name))
            config["kafka"] = config.get("kafka", {}) | {"client": client}
            self._workers[name] = deployment.start(state=f"state-{name}", **config)
        self._wait_for_holders(PARTITIONS)

    def _wait_for_holders(self, names):
        deployment, topic = self.deployment, self.deployment.topic("predictions")

        def holders():
            held = deployment.cluster.holders(deployment.group)
            return [held.get((topic, partition)) for partition in PARTITIONS]

        deployment.wait_until(lambda: holders() == list(map(str, names)), f"holders {names}")
