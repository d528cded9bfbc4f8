"""The programs that the worker is measured against: how each is installed, run and checked.

Each takes the same arguments, reads its backlog in a consumer group, and prints one JSON
object as its answer. The frameworks run exactly once, on one processing thread as the worker does.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.streaming import traffic
from benchmarks.streaming.bench import PARTITIONS, Bench, expect, progress
from benchmarks.streaming.process import Cost
from benchmarks.streaming.traffic import WINDOW_SIZE, Traffic
from worker.demo.broker_jars import cache_dir, fetch_jars

HERE = Path(__file__).parent
QUIX_REQUIREMENTS = ("quixstreams==3.28.1", "river==0.27.0")

IN_MEMORY = (
    "dsl.store.suppliers.class="
    "org.apache.kafka.streams.state.BuiltInDslStoreSuppliers$InMemoryDslStoreSuppliers",
    "max.poll.records=10000",
)
# Every key is written once, so the cache only costs time.
TUNED = (
    "statestore.cache.max.bytes=0",
    "buffered.records.per.partition=20000",
    "batch.size=262144",
)
# The predictions' topic serves as the changelog, so it writes nothing to Kafka.
TUNED_ROCKSDB = (
    "max.poll.records=10000",
    "topology.optimization=all",
    "rocksdb.config.setter=StreamsJoin$RoomyRocksDB",
)


class Backlog(NamedTuple):
    """What one run has to read."""

    inputs: Traffic
    predictions: int
    labelled: np.ndarray


class Peer(NamedTuple):
    title: str
    install: Callable[[Path], list[object]]  # takes a scratch folder and returns the command
    check: Callable[[dict, Backlog], None]

    def run(self, bench: Bench, inputs: Traffic) -> Cost:
        group = PeerGroup(bench, self, inputs)
        cost = group.run_to_end()
        group.remove()
        return cost


class PeerGroup:
    """One consumer group of a peer. Each run reads on from where the last one stopped."""

    def __init__(self, bench: Bench, peer: Peer, inputs: Traffic) -> None:
        self.name = bench.new_name("peer")
        self.state_dir = bench.folder(self.name) / "state"
        self._bench = bench
        self._peer = peer
        self._inputs = inputs
        self._command = peer.install(bench.folder(self.name))
        self._predictions_read = self._labels_read = 0

    def run_to_end(self) -> Cost:
        bench, inputs = self._bench, self._inputs
        predictions = inputs.predictions_sent - self._predictions_read
        labelled = inputs.labelled_events()[self._labels_read :]
        topics = [inputs.predictions_topic, inputs.labels_topic]
        arguments = [bench.servers, self.name, *topics, predictions, len(labelled), self.state_dir]
        process = bench.launch(self.name, [*self._command, *arguments])
        cost = process.wait()
        answer = json.loads(process.output.read_text())
        self._peer.check(answer, Backlog(inputs, predictions, labelled))
        self._predictions_read, self._labels_read = inputs.predictions_sent, inputs.labels_sent
        return cost

    def remove(self) -> None:
        self._bench.delete_topics(self.name)
        self._bench.delete_topics(f"changelog__{self.name}")
        shutil.rmtree(self.state_dir, ignore_errors=True)


def ceiling(folder: Path) -> list[object]:
    return [sys.executable, HERE / "ceiling.py"]


def kafka_streams(*properties: str) -> Callable[[Path], list[object]]:
    def install(folder: Path) -> list[object]:
        jars = fetch_jars("kafka-streams") / "*"
        subprocess.run(["javac", "-cp", jars, "-d", folder, HERE / "StreamsJoin.java"], check=True)
        flags = ["-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        flags += [f"-Dstreams.{setting}" for setting in properties]
        return ["java", *flags, "-cp", f"{jars}:{folder}", "StreamsJoin"]

    return install


def quix_streams(folder: Path) -> list[object]:
    """It pins an older confluent-kafka, so it gets an environment of its own."""
    version = hashlib.sha256(repr((QUIX_REQUIREMENTS, sys.version)).encode()).hexdigest()[:12]
    home = cache_dir() / f"quix-{version}"
    if not (home / "ready").exists():
        progress(f"Installing Quix Streams into {home}, once")
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", *QUIX_REQUIREMENTS], check=True)
        (home / "ready").touch()
    return [home / "bin/python", HERE / "quix_join.py"]


def check_read(answer: dict, backlog: Backlog) -> None:
    records = backlog.predictions + len(backlog.labelled)
    expect("The number of records read", answer["records"], records)


def check_join(answer: dict, backlog: Backlog) -> None:
    events = backlog.labelled
    expect("The number of pairs", answer["pairs"], len(events))
    millionths = np.floor(backlog.inputs.scores(events) * 1e6 + 0.5).astype(np.int64)
    checksum = int(millionths @ traffic.labels(events))
    expect("The sum of the positives' scores", answer["positive_millionths"], checksum)


def check_aucs(answer: dict, backlog: Backlog) -> None:
    events = backlog.labelled
    expect("The number of pairs", answer["pairs"], len(events))
    homes = traffic.partitions(events)
    for partition in range(PARTITIONS):
        exact = backlog.inputs.exact_auc(events[homes == partition][-WINDOW_SIZE:])
        expect(f"Partition {partition}'s AUC", answer["aucs"][str(partition)], exact, 1e-6)


PEERS = {
    "ceiling": Peer("The ceiling: `consume` and `orjson.loads`, GC off", ceiling, check_read),
    "streams": Peer("Kafka Streams 4.4, RocksDB, no AUC", kafka_streams(), check_join),
    "streams-rocksdb-tuned": Peer(
        "Kafka Streams 4.4, RocksDB, tuned", kafka_streams(*TUNED, *TUNED_ROCKSDB), check_join
    ),
    "streams-memory": Peer(
        "Kafka Streams 4.4, in-memory store, no AUC", kafka_streams(*IN_MEMORY), check_join
    ),
    "streams-tuned": Peer("The same, tuned further", kafka_streams(*IN_MEMORY, *TUNED), check_join),
    "quix": Peer("Quix Streams 3.28 with river", quix_streams, check_aucs),
}
