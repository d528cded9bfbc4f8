"""`make pauses`: how long a subscriber goes without updates when a worker or a broker is lost.

Traffic is live, and the workers and the three brokers have their default timeouts. A pause is the
longest time between two committed updates of one partition.

With `--join-after MINUTES` it times a rebalance instead: a second worker joins one that has run for
that long, and leaves again. That is on one broker, with the traffic of `aged.py`.
"""

import argparse
import json
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from signal import SIGCONT, SIGSTOP

from confluent_kafka import OFFSET_END, Consumer, TopicPartition

from tests import audit
from tests.chaos import aged
from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment
from worker.demo.broker import start_cluster

PARTITIONS, PAIRS_PER_S = 6, 200
LIMITS_S = {"worker": 10, "broker": 45}
KAFKAS_DEFAULTS = {
    "group.initial.rebalance.delay.ms": "3000",
    "group.min.session.timeout.ms": "6000",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "10000",
}
LEADERS_RETURN = {"leader.imbalance.check.interval.seconds": "2"}


class Scene:
    """A group under live traffic, and a subscriber that notes when each update arrives."""

    def __init__(self, group, workers):
        self.group, self.workers = group, workers
        self.places = [*range(group.partitions), None]  # None is the pool
        self.seen_at = defaultdict(list)
        self.ended = threading.Event()

    def begin(self, stack):
        for work in (self.send, self.subscribe):
            (thread := threading.Thread(target=work)).start()
            stack.callback(thread.join)
        stack.callback(self.ended.set)
        self.group.wait_for_members(len(self.workers))
        self.wait_until_steady(time.monotonic())

    def subscribe(self):
        own = {"group.id": "subscriber", "enable.auto.commit": False, "socket.timeout.ms": 3000}
        consumer = Consumer(self.group.cluster.config | own)
        consumer.assign([TopicPartition(self.group.topic("updates"), 0, OFFSET_END)])
        while not self.ended.is_set():
            for message in consumer.consume(100, 0.05):
                if not message.error():
                    self.seen_at[json.loads(message.value())["partition"]].append(time.monotonic())
        consumer.close()

    def wait_until_steady(self, since):
        """Until every partition and the pool have had updates for five seconds on end."""

        def is_steady():
            now = time.monotonic()
            recent = [[t for t in times if t > now - 5] for times in list(self.seen_at.values())]
            return now > since + 5 and sum(len(it) > 3 for it in recent) == len(self.places)

        wait_for(is_steady, "steady updates", patience_s=300)

    def measure(self, fault):
        """The pause of each partition, and of the pool."""
        began = time.monotonic()
        fault()
        self.wait_until_steady(time.monotonic() + 5)
        assert all(worker.running for worker in self.workers), self.group.logs()
        steps = {place: pairwise(self.seen_at[place][:]) for place in self.places}
        return {at: max(b - a for a, b in own if b > began) for at, own in steps.items()}


class Rebalances(Scene):
    """One worker with a past, and a second that comes and goes, each time with no directory."""

    def __init__(self, group, minutes):
        self.traffic = aged.AgedTraffic(group)
        self.traffic.run_the_past(minutes)
        super().__init__(group, [group.start()])

    def send(self):
        self.traffic.send_until(self.ended)

    def join(self):
        client = self.group.config["kafka"]["client"] | {"client.id": "second"}
        state = f"state-{len(self.group.workers)}"
        self.workers.append(self.group.start(state=state, kafka={"client": client}))
        self.group.wait_for_members(2)

    def leave(self):
        self.workers.pop().stop()

    def report(self):
        joining = self.measure(self.join)
        holders = self.group.cluster.holders(self.group.group)
        joined = self.group.topic(
            "shuffle" if self.group.config["join"]["repartition"] else "labels"
        )
        stay = {n for (topic, n), id in holders.items() if topic == joined and id != "second"}
        kinds = {"stay": stay, "move": set(range(aged.PARTITIONS)) - stay, "the pool": {None}}
        for name, pauses in ("joins", joining), ("leaves", self.measure(self.leave)):
            each = (f"{kind} {max(map(pauses.get, own)):.1f} s" for kind, own in kinds.items())
            print(f"A worker {name}: {', '.join(each)}", flush=True)


class Losses(Scene):
    def __init__(self, group, brokers):
        group.create_inputs(PARTITIONS)
        self.brokers = brokers
        super().__init__(group, [group.start(state=f"state-{n}", orders={}) for n in range(3)])

    def send(self):
        producer = self.group.cluster.producer
        for serial in count():
            if serial % 20 == 0 and self.ended.wait(20 / PAIRS_PER_S):
                return
            id, partition = str(serial), serial % PARTITIONS
            for side, field in ("predictions", "score"), ("labels", "label"):
                value = json.dumps({"event_id": id, field: serial // PARTITIONS % 2})
                producer.produce(self.group.topic(side), value, id, partition)
            producer.poll(0)

    def kill_worker(self, step, replace):
        victim = self.workers.pop(0)
        victim.order(kill_at=step)
        victim.wait_until_killed()
        if replace:
            self.workers.append(self.group.start(state=victim.state_dir, orders={}))

    def faults(self):
        """What each is done to, its name, the fault, and how it is undone."""
        for step, replace in (
            ("after_commit", True),
            ("after_offsets", True),
            ("after_offsets", False),
        ):
            name = f"killed {step.replace('_', ' ')}{', and restarted' * replace}"
            yield (
                "worker",
                name,
                lambda step=step, again=replace: self.kill_worker(step, again),
                None,
            )
        for broker in self.brokers:
            yield "broker", f"{broker.id} killed", broker.kill, broker.start
            freeze, thaw = (partial(broker.send_signal, it) for it in (SIGSTOP, SIGCONT))
            yield "broker", f"{broker.id} frozen", freeze, thaw
        yield "broker", "1 shut down", self.brokers[0].stop, self.brokers[0].start

    def report(self, only):
        too_long = False
        for victim, name, fault, undo in self.faults():
            if only not in (None, victim):
                continue
            pause_s = max(self.measure(fault).values())
            too_long |= pause_s > LIMITS_S[victim]
            print(f"{pause_s:5.1f} s  {victim} {name}", flush=True)
            if undo:
                undo()
                wait_for(self.group.cluster.is_whole, "the broker to lead again")
                self.wait_until_steady(time.monotonic())
        audit.check_sequences(self.group.updates())
        if too_long:
            sys.exit(f"{self.group.logs()}\nA pause was over its limit: {LIMITS_S} s")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos.pauses", description=__doc__)
    parser.add_argument("--repartition", action="store_true")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument("--only", choices=LIMITS_S)
    kinds.add_argument("--join-after", type=int, metavar="MINUTES")
    options = parser.parse_args()
    is_of_losses = options.join_after is None
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="auc-pauses-")))
        cluster = start_cluster(3 if is_of_losses else 1, KAFKAS_DEFAULTS | LEADERS_RETURN)
        brokers = stack.enter_context(cluster)
        group = stack.enter_context(
            Deployment(",".join(b.bootstrap_servers for b in brokers), home)
        )
        # One address, so the workers must find the others by themselves when it is away.
        group.config["kafka"] |= {"client": {}, "bootstrap_servers": brokers[0].bootstrap_servers}
        group.config["join"]["repartition"] = options.repartition
        group.config["output"] |= {"interval": "1s", "every": 1000}
        if is_of_losses:
            (losses := Losses(group, brokers)).begin(stack)
            losses.report(options.only)
        else:
            (rebalances := Rebalances(group, options.join_after)).begin(stack)
            for _ in range(3):
                rebalances.report()


if __name__ == "__main__":
    main()
