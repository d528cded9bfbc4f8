"""`make pauses`: how long a subscriber goes without updates when a worker or a broker is lost.

Traffic is live, and the workers and the three brokers have their default timeouts. A pause is the
longest time between two committed updates of one partition.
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
    def __init__(self, group, brokers):
        self.group, self.brokers = group, brokers
        self.seen_at = defaultdict(list)  # by partition; None is the pool
        self.ended = threading.Event()
        self.workers = [group.start(state=f"state-{n}", orders={}) for n in range(3)]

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
            return now > since + 5 and sum(len(it) > 3 for it in recent) == PARTITIONS + 1

        wait_for(is_steady, "steady updates")

    def measure(self, fault):
        began = time.monotonic()
        fault()
        self.wait_until_steady(time.monotonic() + 5)
        assert all(worker.running for worker in self.workers), self.group.logs()
        steps = (step for times in list(self.seen_at.values()) for step in pairwise(times[:]))
        return max(later - earlier for earlier, later in steps if later > began)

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


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos.pauses", description=__doc__)
    parser.add_argument("--repartition", action="store_true")
    parser.add_argument("--only", choices=LIMITS_S)
    options, too_long = parser.parse_args(), False
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="auc-pauses-")))
        brokers = stack.enter_context(start_cluster(3, KAFKAS_DEFAULTS | LEADERS_RETURN))
        group = stack.enter_context(
            Deployment(",".join(b.bootstrap_servers for b in brokers), home)
        )
        group.create_inputs(PARTITIONS)
        # One address, so the workers must find the others by themselves when it is away.
        group.config["kafka"] |= {"client": {}, "bootstrap_servers": brokers[0].bootstrap_servers}
        group.config["join"]["repartition"] = options.repartition
        group.config["output"] |= {"interval": "1s", "every": 1000}
        scene = Scene(group, brokers)
        for work in (scene.send, scene.subscribe):
            (thread := threading.Thread(target=work)).start()
            stack.callback(thread.join)
        stack.callback(scene.ended.set)
        group.wait_for_members(3)
        scene.wait_until_steady(time.monotonic())
        for victim, name, fault, undo in scene.faults():
            if options.only not in (None, victim):
                continue
            pause_s = scene.measure(fault)
            too_long |= pause_s > LIMITS_S[victim]
            print(f"{pause_s:5.1f} s  {victim} {name}", flush=True)
            if undo:
                undo()
                wait_for(group.cluster.is_whole, "the broker to lead again")
                scene.wait_until_steady(time.monotonic())
        audit.check_sequences(group.updates())
        if too_long:
            sys.exit(f"{group.logs()}\nA pause was over its limit: {LIMITS_S} s")


if __name__ == "__main__":
    main()
