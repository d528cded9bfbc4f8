"""Run the worker's command line with faults wrapped around its Kafka clients.

    python -m tests.integration.launcher '{"kill_at": "after_offsets"}' run --config FILE

The worker has no hooks for tests, so this replaces confluent_kafka's classes before importing it.
Orders come as one JSON object on the command line, and later as JSON lines on standard input.

    kill_at, freeze_at, term_at   a step at which to raise SIGKILL, SIGSTOP or SIGTERM, once
    skip                          let the step pass this many times first
    only_with                     count steps only in transactions that wrote to this topic
    input_rate, journal_rate      the most records to read in a second
    small_batches                 commit every hundred records or so, which `input_rate` implies
    hold                          partitions that deliver nothing, as "labels" or "journal/0"
    unfenced                      commit offsets with no proof of membership: a deliberate bug
    stuck                         the next offsets block for ever, as librdkafka's sometimes do
    file_limit                    the most bytes that any file may grow to, as on a full disk
    open_files                    the soft and the hard limit on descriptors
    clock_shift_s                 move the wall clock
    tell_peers                    the seconds between looks at which ports it is connected to
    constants                     smaller limits, as {"module.NAME": value}, to save sending more

What it does and sees goes to the worker's log, as events whose names start with "launcher".
"""

import faulthandler
import importlib
import json
import os
import resource
import signal
import socket
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

import confluent_kafka

COMMIT_STEPS = ("after_begin", "after_produce", "after_offsets", "before_commit", "after_commit")
RESTORE_STEPS = ("restore_begun", "mid_restore")
SIGNALS = {"kill_at": signal.SIGKILL, "freeze_at": signal.SIGSTOP, "term_at": signal.SIGTERM}

INPUTS = "-predictions", "-labels"

# Under a rate limit, inputs are read in bursts, and small fetches share each among the partitions.
# The fetcher can sleep for a second between bursts, so plan on no more than one a second.
BURST = 100
SMALL_FETCHES = {
    "max.partition.fetch.bytes": 1_500,
    "queued.min.messages": BURST,
    "fetch.min.bytes": 1,
}
# A burst then counts as a backlog, in which the worker works on while a commit is open.
SMALL_BATCHES = {
    "worker.kafka.group.loop._BATCH": BURST,
    "worker.kafka.group.loop._COMMIT_RECORDS": BURST,
    # Or an input that is ahead would use up the rate, and starve the one that the join waits for.
    "worker.kafka.group.loop._HELD_RECORDS": 0,
    "worker.kafka.group.loop._HELD_AT_LEAST": 2 * BURST,
    "worker.kafka.tasks.repartition._AHEAD_EACH": range(BURST, BURST),
}

KafkaConsumer = confluent_kafka.Consumer
orders = {}


def report(event, **fields):
    os.write(2, json.dumps({"event": f"launcher {event}", **fields}).encode() + b"\n")


def reach(step, prepare=None):
    for order, number in SIGNALS.items():
        if orders.get(order) != step:
            continue
        if orders.get("skip"):
            orders["skip"] -= 1
            return
        del orders[order]
        if prepare:
            prepare()
        report(order, step=step)
        os.kill(os.getpid(), number)


class Producer(confluent_kafka.Producer):
    def _reach(self, step, prepare=None):
        if orders.get("only_with") in (None, *self._written):
            reach(step, prepare)

    def _deliver(self):
        # Records that never left the process would test nothing.
        self.flush(5)

    def begin_transaction(self):
        super().begin_transaction()
        self._written = set()
        self._reach("after_begin")

    def produce(self, topic, *arguments, **options):
        if not self._written and topic.endswith("-updates"):
            reach("before_first_update")  # the brokers know nothing of this transaction yet
        super().produce(topic, *arguments, **options)
        self._written.add(topic)
        self._reach("after_produce", self._deliver)

    def send_offsets_to_transaction(self, offsets, membership, *timeout):
        if orders.pop("stuck", False):
            threading.Event().wait()
        if orders.get("unfenced"):
            membership = Consumer.outsider.consumer_group_metadata()
        super().send_offsets_to_transaction(offsets, membership, *timeout)
        self._reach("after_offsets", self._deliver)

    def commit_transaction(self, *timeout):
        self._reach("before_commit", self._deliver)
        super().commit_transaction(*timeout)
        self._reach("after_commit")


class Turns:
    """Each burst is fetched afresh, in librdkafka's order, so the same partitions could fill all.

    One that is passed over too often gets the next burst to itself, if its broker answers in time.
    """

    MOST_PASSED_OVER = 8
    LONGEST_S = 1.5

    def __init__(self):
        self._passed_over = Counter()
        self._at_end = set()
        self._favoured, self._until = None, 0.0

    def excludes(self, partition):
        is_anothers = time.monotonic() < self._until and partition != self._favoured
        return is_anothers and partition.topic.endswith(INPUTS)

    def note_ends(self, messages):
        for message in messages:
            error = message.error()
            if not error:
                self._at_end.discard(partition_of(message))
            elif error.code() == confluent_kafka.KafkaError._PARTITION_EOF:
                self._at_end.add(partition_of(message))

    def note_burst(self, messages, fetching, next_at):
        self._passed_over.update(it for it in fetching - self._at_end if it.topic.endswith(INPUTS))
        for served in {partition_of(message) for message in messages if not message.error()}:
            del self._passed_over[served]
        self._until = 0.0
        for partition, bursts in self._passed_over.most_common(1):
            if bursts >= self.MOST_PASSED_OVER:
                self._favoured, self._until = partition, next_at + self.LONGEST_S
                del self._passed_over[partition]


def partition_of(message):
    return confluent_kafka.TopicPartition(message.topic(), message.partition())


class Consumer(confluent_kafka.Consumer):
    has_joined = False  # earlier reads of the journal only check it, and are left alone
    outsider = None  # has the group's name but never joins, so the broker checks nothing of it

    def __init__(self, config, **options):
        is_member = config.keys() & {"partition.assignment.strategy", "group.remote.assignor"}
        if is_member and orders.get("input_rate"):
            config = config | SMALL_FETCHES
        super().__init__(config, **options)
        self._group = {key: config[key] for key in ("bootstrap.servers", "group.id")}
        self._reads = None  # "input" or "journal"; the pool's reader is neither
        self._next_burst_at = 0.0
        self._turns = Turns()
        self._held = set()
        self._paused = set()  # by the worker itself

    def subscribe(self, *arguments, on_revoke, **options):
        def revoke(*arguments):
            on_revoke(*arguments)
            reach("after_revoke")

        if orders.get("unfenced"):
            Consumer.outsider = KafkaConsumer(self._group)
        self._reads, Consumer.has_joined = "input", True
        super().subscribe(*arguments, on_revoke=revoke, **options)

    def memberid(self):
        return "never asked" if orders.get("unfenced") else super().memberid()

    def assign(self, partitions):
        super().assign(partitions)
        self._assigned(partitions)

    def incremental_assign(self, partitions):
        super().incremental_assign(partitions)
        self._assigned(partitions)

    def _assigned(self, partitions):
        self._hold()
        if self.has_joined and any(it.topic.endswith("-journal") for it in partitions):
            self._reads = "journal"
            reach("restore_begun")

    def pause(self, partitions):
        super().pause(partitions)
        self._paused.update(partitions)
        for partition in partitions:
            report("saw a pause", topic=partition.topic, partition=partition.partition)

    def resume(self, partitions):
        super().resume([partition for partition in partitions if partition not in self._held])
        self._paused.difference_update(partitions)

    def _hold(self):
        def is_held(partition):
            names = partition.topic, f"{partition.topic}/{partition.partition}"
            return any(name.endswith(endings) for name in names) or self._turns.excludes(partition)

        endings = tuple(orders.get("hold", ()) if self.has_joined else ())
        if time.monotonic() < self._next_burst_at:
            endings += INPUTS
        assigned = set(self.assignment())
        wanted = set(filter(is_held, assigned))
        lifted = (self._held & assigned) - wanted
        super().pause(list(wanted - self._held))
        super().resume(list(lifted - self._paused))
        self._held = (self._held | wanted) - lifted

    def consume(self, num_messages=1, timeout=-1):
        self._hold()
        if self._reads == "journal":
            return self._consume_journal(num_messages, timeout)
        rate = self._reads == "input" and orders.get("input_rate")
        messages = super().consume(BURST if rate else num_messages, timeout)
        read = sum(not message.error() and message.topic().endswith(INPUTS) for message in messages)
        if rate:
            self._turns.note_ends(messages)
        if read and rate:
            self._next_burst_at = time.monotonic() + read / rate
            fetching = set(self.assignment()) - self._paused - self._held
            self._turns.note_burst(messages, fetching, self._next_burst_at)
        if read and orders.get("hold"):
            report("saw input read", records=read)
        return messages

    def _consume_journal(self, num_messages, timeout):
        rate = orders.get("journal_rate")
        messages = super().consume(max(1, rate // 10) if rate else num_messages, timeout)
        if read := [message for message in messages if not message.error()]:
            report("saw the journal read", bytes=sum(map(len, read)))
            reach("mid_restore")
            time.sleep(len(read) / rate if rate else 0)
        return messages


def obey(order):
    orders.update(order)
    if "open_files" in order:
        resource.setrlimit(resource.RLIMIT_NOFILE, order["open_files"])
    if "file_limit" in order:
        hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        resource.setrlimit(resource.RLIMIT_FSIZE, (order["file_limit"], hard_limit))


def listen():
    # Unbuffered, since a thread blocked in a buffered read aborts the interpreter at its exit.
    for line in open(0, "rb", buffering=0):  # noqa: SIM115
        obey(json.loads(line))
    os.kill(os.getpid(), signal.SIGKILL)  # the test is gone


def tell_peers():
    told = set()
    while True:
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):  # most are no connections
                borrowed = socket.socket(fileno=descriptor)
                try:
                    peer, family = borrowed.getpeername(), borrowed.family
                finally:
                    borrowed.detach()
                # Looking up a name opens a netlink socket, whose peer looks like port 0.
                if family in (socket.AF_INET, socket.AF_INET6) and peer not in told:
                    told.add(peer)
                    report("saw a peer", port=peer[1])
        time.sleep(orders["tell_peers"])


def main():
    faulthandler.register(signal.SIGUSR1)  # shows where a worker hangs
    obey(json.loads(sys.argv.pop(1)))
    threading.Thread(target=listen, daemon=True).start()
    if "tell_peers" in orders:
        threading.Thread(target=tell_peers, daemon=True).start()
    confluent_kafka.Producer, confluent_kafka.Consumer = Producer, Consumer
    true_time_ns = time.time_ns
    time.time_ns = lambda: true_time_ns() + orders.get("clock_shift_s", 0) * 10**9
    time.time = lambda: time.time_ns() / 1e9

    has_small_batches = orders.get("small_batches") or orders.get("input_rate")
    constants = (SMALL_BATCHES if has_small_batches else {}) | orders.get("constants", {})
    for path, value in constants.items():
        module, _, name = path.rpartition(".")
        assert hasattr(importlib.import_module(module), name), f"{path} is gone"
        setattr(sys.modules[module], name, value)

    from worker.cli import main as run

    run()


if __name__ == "__main__":
    main()
