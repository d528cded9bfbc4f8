"""Real worker processes on a real broker, with every committed update held to the oracle.

    def test_something(deployment):                   # the fixture in conftest.py
        deployment.create_inputs(partitions=2)
        deployment.send_messy(events=500)
        deployment.run_to_end()
        deployment.check()

The order of live records depends on their arrival. So send while no worker runs, or send one
side at a time and `wait_until_read` in between.
"""

import json
import uuid
from collections import Counter, defaultdict
from contextlib import ExitStack
from itertools import count
from operator import ge

from confluent_kafka import murmur2

from tests import audit, traffic
from tests.comparison_audit import check_comparisons
from tests.forecast_audit import check_forecasts
from tests.integration.cluster import PATIENCE_S, Cluster, wait_for
from tests.integration.process import ROOT, Worker
from tests.integration.relay import Relay
from tests.oracle import SECOND, Ignored, Label, Prediction, Rules, Unusable, merge, name_of

__all__ = ["PROTOCOLS", "QUICK_DOUBT", "ROOT", "RULES", "Deployment", "encode"]

RULES = Rules(max_delay=60 * SECOND, grace=5 * SECOND, size=100, every=20)

# So that dead workers are noticed soon.
CLIENT = {"transaction.timeout.ms": 4000}
PROTOCOLS = {
    "classic": {**CLIENT, "session.timeout.ms": 3000, "heartbeat.interval.ms": 300},
    "consumer": {**CLIENT, "group.protocol": "consumer"},
}

# Orders for a worker that will find a partition shorter than it should be.
QUICK_DOUBT = {"constants": {"worker.kafka.restore.client._CONFIRM_S": 0.2}}

QUICK_COMPACTION = {
    "segment.ms": "200",
    "min.cleanable.dirty.ratio": "0.001",
    "delete.retention.ms": "200",
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    return json.dumps(value)


def encode(record):
    """The value of the message that carries one of the oracle's records."""
    match record:
        case Prediction():
            fields = {"score": record.score, "model": record.model, "weight": record.weight}
            fields |= {"user": record.user} if record.user else {}
            fields |= {"decision": "block"} if record.is_censored else {}
            return json.dumps({"event_id": record.id, **fields, **dict(record.segments)})
        case Label():
            return json.dumps({"event_id": record.id, "label": int(record.positive)})
        case Unusable():
            return record.value
    return None


class Deployment:
    """One group with its topics, its workers and the records that it was sent."""

    def __init__(self, bootstrap_servers, directory, group=None):
        self.cluster = Cluster(bootstrap_servers)
        self.directory = directory
        self.group = group or f"test-{uuid.uuid4().hex[:12]}"
        self.rules = RULES
        self.partitions = 0
        self.workers = []
        self.relay = None
        self._cleanup = ExitStack()
        self.orders = None  # for every worker: see launcher.py
        self.approximate = 0  # the updates up to here are from a release that merged summaries
        self.taken = defaultdict(list)  # by partition, in the order that a worker must take them
        self.time = traffic.START  # of the newest record sent
        self._serials = count()
        self.config = defaultdict(
            dict,
            kafka={
                "bootstrap_servers": bootstrap_servers,
                "group_id": self.group,
                "client": dict(PROTOCOLS["classic"]),
            },
            predictions={"topic": self.topic("predictions")},
            labels={"topic": self.topic("labels")},
            output={
                "topic": self.topic("updates"),
                "dead_letter_topic": self.topic("dead-letters"),
                "alert_topic": self.topic("alerts"),
                "interval": "100ms",
            },
        )

    def topic(self, role):
        return f"{self.group}-{role}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        self._cleanup.close()
        self.cluster.close()
        if topics := [name for name in self.cluster.topics() if name.startswith(self.group)]:
            self.cluster.delete(*topics)

    # Input

    def create_inputs(self, partitions=1):
        """Also the output topic, uncompacted, so that every update stays there to be checked."""
        self.partitions = partitions
        self.cluster.create(self.topic("predictions"), partitions)
        self.cluster.create(self.topic("labels"), partitions)
        self.cluster.create(self.topic("updates"), 1)

    def read_routes(self):
        """Have workers read the fields that `traffic.two_models_by_country` fills."""
        self.config["predictions"] |= {"model": "model", "segments": {"country": "country"}}

    def ids(self, partition):
        """New IDs that a Java producer would put in this partition."""
        ids = (f"event-{serial}" for serial in self._serials)
        return (id for id in ids if murmur2(id.encode(), self.partitions) == partition)

    def ids_joined_in(self, partition):
        return self.ids(partition)

    def messages(self, side, partition, records):
        for record in records:
            time = getattr(record, "time", None) or self.time
            if not isinstance(record, Unusable):
                self.time = max(self.time, time)
            yield {
                "topic": self.topic(side),
                "partition": partition,
                "key": getattr(record, "id", None) or next(self.ids(partition)),
                "value": encode(record),
                "timestamp": time,
            }

    def send(self, predictions=(), labels=(), partition=0):
        self.cluster.produce(self.messages("predictions", partition, predictions))
        self.cluster.produce(self.messages("labels", partition, labels))
        self.taken[partition] += merge(predictions, labels)

    def send_messy(self, events, seed=0, **options):
        """Continue every partition with this many events of `traffic.messy`."""
        start = self.time
        for partition in range(self.partitions):
            own, ids = f"{seed} {partition} {len(self.taken[partition])}", self.ids(partition)
            streams = traffic.messy(events, self.rules, seed=own, start=start, ids=ids, **options)
            self.send(*streams, partition)

    def messy_parts(self, events, parts, **options):
        """One stream for partition 0, not yet sent, in parts whose halves pair up across them."""
        sides = traffic.messy(events, self.rules, start=self.time, ids=self.ids(0), **options)
        return traffic.cut(sides, parts)

    def clean(self, pairs, partition=0, **options):
        """The next (predictions, labels) of a partition, not yet sent."""
        options = {"start": self.time, "seed": partition, "ids": self.ids(partition), **options}
        return traffic.clean(pairs, **options)

    # Workers

    def use_relay(self):
        """Put 10 ms each way between the brokers and the workers that start from now on."""
        self.relay = self._cleanup.enter_context(Relay(self.cluster.addresses()))
        self.config["kafka"]["bootstrap_servers"] = self.relay.bootstrap_servers

    def allow_stalls(self):
        """For a test in which no busy machine may cause a rebalance or an abort."""
        patient = {"session.timeout.ms": 120_000, "transaction.timeout.ms": 60_000}
        self.config["kafka"]["client"] |= patient

    def write_config(self, path, **overrides):
        sections = defaultdict(dict)
        for layer in (traffic.config_of(self.rules), self.config, overrides):
            for section, values in layer.items():
                sections[section] |= values
        path.write_text("".join(f"{name} = {toml(keys)}\n" for name, keys in sections.items()))
        return path

    def start(self, *arguments, state="state", orders=None, **overrides):
        """Start a worker, under launcher.py if given `orders`. Overrides are config sections."""
        name, state_dir = f"worker-{len(self.workers)}", self.directory / state
        overrides["state"] = {"dir": str(state_dir)}
        config = self.write_config(self.directory / f"{name}.toml", **overrides)
        orders = orders if self.orders is None else self.orders | (orders or {})
        program = (
            ["worker"] if orders is None else ["tests.integration.launcher", json.dumps(orders)]
        )
        command = ["-m", *program, "run", "--config", str(config), *arguments]
        self.workers.append(Worker(command, self.directory / f"{name}.log", state_dir))
        return self.workers[-1]

    def run_to_end(self, **options):
        worker = self.start("--exit-at-end", **options)
        worker.wait()
        return worker

    def logs(self, last=None):
        return "\n".join(
            f"--- worker {number}, exit code {worker.process.poll()}\n{worker.log[-5000:]}"
            for number, worker in list(enumerate(self.workers))[-(last or 0) :]
        )

    def offsets(self):
        """The group's committed offsets in each input partition."""
        sides = self.topic("predictions"), self.topic("labels")
        return [offset for side in sides for offset in self.cluster.committed(self.group, side)]

    def ends(self):
        sides = self.topic("predictions"), self.topic("labels")
        return [end for side in sides for end in self.cluster.ends(side)]

    def progress(self):
        """For each partition of the join that has more to read, a number that its commits raise."""
        offsets, ends, step = self.offsets(), self.ends(), self.partitions
        return {n: sum(offsets[n::step]) for n in range(step) if offsets[n::step] != ends[n::step]}

    def wait_until(self, condition, what, patience_s=PATIENCE_S):
        """Like `wait_for`, but it gives up as soon as no worker is left."""

        def holds():
            alive = any(worker.running for worker in self.workers)
            value = condition()
            assert value or alive, f"no worker is left while waiting for {what}"
            return value

        return wait_for(holds, what, patience_s)

    def wait_until_read(self, patience_s=PATIENCE_S):
        ends = self.ends()
        self.wait_until(lambda: self.offsets() == ends, "the inputs to be committed", patience_s)

    def stages(self):
        """The topics that a record passes on its way to the join, in turn."""
        return [(self.topic("predictions"), self.topic("labels"))]

    def wait_until_committed(self, topics):
        """Until the group is past all that these topics hold now. More may be coming."""
        ends = [end for topic in topics for end in self.cluster.ends(topic)]

        def is_past():
            offsets = [it for topic in topics for it in self.cluster.committed(self.group, topic)]
            return all(map(ge, offsets, ends))

        self.wait_until(is_past, f"the group to catch up with {topics}")

    def wait_for_progress(self, everywhere=False):
        """Wait until input is committed in some partition, or in every one."""
        before = wait_for(self.progress, "a partition that has more to read")

        def moved():
            now = self.progress()
            return (all if everywhere else any)(now.get(n) != before[n] for n in before)

        self.wait_until(moved, "a commit")

    def wait_for_members(self, members):
        """Returns what each holds."""

        def settled():
            held = self.cluster.members(self.group)
            return len(held) == members and all(held) and held

        return self.wait_until(settled, f"{members} members with partitions")

    def compact_journal_until(self, condition):
        """Have the broker compact until the journal's records meet a condition. A worker runs."""

        def holds():
            self.send([Ignored()])  # only a new commit closes the journal's last segment
            self.wait_until_read()
            return condition(self.read("journal"))

        self.cluster.alter(self.topic("journal"), QUICK_COMPACTION)
        self.wait_until(holds, "the journal to be compacted")

    # Output

    def read(self, role, isolation="read_committed"):
        return self.cluster.read(self.topic(role), isolation)

    def updates(self):
        return [json.loads(message.value()) for message in self.read("updates") if message.value()]

    def check(self, finished=True, with_forecasts=True):
        """Hold all that is committed to the oracle, and return each partition's oracle.

        `finished` means that the last worker ran with --exit-at-end.
        """
        updates = self.updates()
        audit.check_sequences(updates)
        oracles = []
        for partition in range(self.partitions):
            own = [update for update in updates if update["partition"] == partition]
            oracles.append(audit.check_partition(own, self.taken[partition], self.rules, partition))
        assert any(oracle.windows for oracle in oracles), "no pair was sent, so nothing was checked"

        places = Counter(
            tuple(value for _, value in sorted(letter.headers()))
            for letter in self.read("dead-letters")
        )
        assert set(places.values()) <= {1}, f"dead-lettered twice: {places.most_common(1)}"
        assert len(places) == sum(oracle.counts["dead_letters"] for oracle in oracles)

        pooled = [update for update in updates[self.approximate :] if update["scope"] == "pooled"]
        for update in pooled:
            audit.check_pooled(update, oracles)
        if self.rules.forecast and with_forecasts:
            check_forecasts([it for it in updates if it["scope"] == "forecast"], oracles, finished)
        if finished:
            for oracle in oracles:
                audit.check_nothing_unpublished(oracle)
            check_comparisons(updates, self.config.get("comparisons", {}), oracles)
            if self.config["output"].get("pooled", True):
                audit.check_last_pooled({name_of(update): update for update in pooled}, oracles)
        return oracles
