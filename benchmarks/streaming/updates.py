"""Follow a running worker's committed updates, and note when each was seen."""

import time

import orjson

from benchmarks.streaming.bench import Bench, WrongAnswer
from benchmarks.streaming.group import Group
from benchmarks.streaming.process import Process

POLL_S = 0.005
PATIENCE_S = 300


class Updates:
    def __init__(self, bench: Bench, group: Group, worker: Process) -> None:
        # For each partition, (pairs_seen, time.monotonic()).
        self.sightings: list[list[tuple[int, float]]] = [[] for _ in range(group.partitions)]
        self._worker = worker
        self._reader = bench.follow(group.updates_topic)

    def poll(self) -> None:
        self._worker.require_running()
        for message in self._reader.consume(1000, POLL_S):
            update = {} if message.error() else orjson.loads(message.value())
            if update.get("scope") == "partition" and not update["segment"]:
                self.sightings[update["partition"]].append((update["pairs_seen"], time.monotonic()))

    def await_pairs(self, pairs: int) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while (covered := sum(seen[-1][0] for seen in self.sightings if seen)) < pairs:
            if time.monotonic() > deadline:
                raise WrongAnswer(f"Updates cover {covered} of {pairs} pairs")
            self.poll()

    def close(self) -> None:
        self._reader.close()
