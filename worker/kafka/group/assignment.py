"""What this member holds, and which of that is being restored or is running.

A unit runs only while the member holds all of its lanes. Rebalance callbacks only change the
books: restores happen in threads, and units are started between polls.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

import structlog
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from worker.core.decode import Decoder
from worker.kafka.offsets import Place
from worker.kafka.partitioning import PartitioningWatch
from worker.kafka.reading.lane import Lane
from worker.kafka.reading.source import Source
from worker.kafka.registry import open_registry
from worker.kafka.restoring.restorer import Restored, Restorer, RestoreTools, StateWanted
from worker.kafka.units.feeds import DirectFeed, Feed, ShuffledFeed
from worker.kafka.units.partition import Partition
from worker.kafka.units.pooler import Pooler
from worker.kafka.units.router import Router
from worker.kafka.units.unit import Unit
from worker.state.directory import StateDirectory
from worker.state.durable import spill_threshold_bytes
from worker.state.journal import DamagedStateError

Places = tuple[Place, ...]  # a unit's lanes, which name it

log = structlog.get_logger()


class Assignment:
    def __init__(self, tools: RestoreTools, consumer: Consumer) -> None:
        settings, topics = tools.settings, tools.topics
        self.in_group = False
        self.units: dict[Places, Unit] = {}
        self.lanes: dict[Place, Lane] = {}
        self._settings = settings
        self._tools = tools
        self._topics = topics
        self._consumer = consumer
        self._incremental = settings.kafka.client.get("group.protocol") == "consumer"
        self._held: set[Place] = set()
        self._wanted: list[Places] = []
        self._restorers: dict[Places, Restorer] = {}
        self._cancelled: dict[Places, Restorer] = {}
        self._damaged: set[Places] = set()
        decoders = [Decoder(settings, side, open_registry(settings, side)) for side in (0, 1)]
        watch = None if topics.shuffle else PartitioningWatch(topics.inputs)
        self._sources = [Source(side, decoders[side], watch) for side in (0, 1)]
        self._directory = StateDirectory(settings.state.dir, settings.kafka.group_id)

    def partitions(self) -> list[Partition]:
        return [unit for unit in self.units.values() if isinstance(unit, Partition)]

    def routers(self) -> list[Router]:
        return [unit for unit in self.units.values() if isinstance(unit, Router)]

    def poolers(self) -> list[Pooler]:
        return [partition.pooler for partition in self.partitions() if partition.pooler]

    def restoring(self) -> dict[int, float]:
        """The share done of each partition of the join that is not yet running."""
        restorers = self._restorers.items()
        return {at[0].partition: it.share_done for at, it in restorers if self._has_state(at)}

    def is_running(self) -> bool:
        return self.in_group and len(self.units) == len(self._wanted)

    def spill_bytes(self) -> int:
        return spill_threshold_bytes(self._settings, sum(map(self._has_state, self._wanted)))

    def add(self, places: Collection[Place]) -> None:
        # Paused, until a restore says where to start.
        handles = [TopicPartition(*place, OFFSET_BEGINNING) for place in places]
        (self._consumer.incremental_assign if self._incremental else self._consumer.assign)(handles)
        self._consumer.pause(handles)
        self.in_group = True
        self._hold(self._held.union(places))

    def remove(self, places: Collection[Place]) -> None:
        self.in_group = self._incremental
        self.reset(at for at in self._wanted if not set(at).isdisjoint(places))
        self._hold(self._held.difference(places))

    def reset(self, units: Iterable[Places]) -> None:
        """Forget what these have in memory. Those that are still held will be restored again."""
        stopped: list[Place] = []
        for places in list(units):
            if restorer := self._restorers.pop(places, None):
                restorer.cancel()
                self._cancelled[places] = restorer
            if unit := self.units.pop(places, None):
                unit.close()
                stopped += places
                for place in places:
                    self.lanes.pop(place).close()
        if stopped:
            self._consumer.pause([TopicPartition(*place) for place in stopped])

    @contextmanager
    def rebuilding_if_damaged(self, places: Places) -> Iterator[None]:
        try:
            yield
        except DamagedStateError as error:
            log.warning("rebuilding state", partition=places[0].partition, cause=str(error))
            self.reset([places])
            self._damaged.add(places)

    def advance(self) -> None:
        """Begin the restores that are needed, and start the units whose restores have ended."""
        if len(self.units) == len(self._wanted):
            self._tools.readers.close()
            return
        for places in self._wanted:
            if places in self._restorers:
                if restored := self._restorers[places].result():
                    del self._restorers[places]
                    self._start(places, restored)
            elif places not in self.units:
                self._restorers[places] = self._restore(places)

    def tidy(self) -> None:
        """Let go of what was kept for partitions that have moved away."""
        for places in self._cancelled.keys() - self._wanted:
            self._cancelled.pop(places).close()
        self._directory.sweep([at[0].partition for at in self._wanted if self._has_state(at)])

    def close(self) -> None:
        with suppress(KafkaException):  # from a consumer that has failed
            self.reset(self._wanted)
        self._wanted = []
        while self._cancelled:
            self._cancelled.popitem()[1].close()
        self._tools.readers.close()
        self._directory.close()

    def _hold(self, places: set[Place]) -> None:
        self._held = places
        if self._topics.shuffle:
            self._wanted = [(place,) for place in sorted(places)]
        else:
            numbers = range(self._topics.partitions)
            pairs = [tuple(Place(topic.name, n) for topic in self._topics.inputs) for n in numbers]
            self._wanted = [pair for pair in pairs if places.issuperset(pair)]

    def _has_state(self, places: Places) -> bool:
        return self._topics.shuffle is None or places[0].topic == self._topics.shuffle.name

    def _restore(self, places: Places) -> Restorer:
        wanted = None
        if self._has_state(places):
            directory = self._directory.of(places[0].partition)
            wanted = StateWanted(directory, self.spill_bytes(), wipe=places in self._damaged)
            self._damaged.discard(places)
        previous = self._cancelled.pop(places, None)
        return Restorer(self._tools, places, wanted, previous)

    def _start(self, places: Places, restored: Restored) -> None:
        settings, topics, state = self._settings, self._topics, restored.state
        lanes = [
            Lane(self._consumer, *lane)
            for lane in zip(places, restored.starts, restored.ends, strict=True)
        ]
        self.lanes |= {lane.place: lane for lane in lanes}
        if state is None:
            source = self._sources[places[0].topic == topics.inputs[1].name]
            self.units[places] = Router(settings, topics, lanes[0], source, restored.time_ms)
            return
        feed: Feed
        if topics.shuffle:
            feed = ShuffledFeed(lanes, topics, state.inputs or {}, restored.input_ends or {})
        else:
            feed = DirectFeed(lanes, self._sources)
        self.units[places] = Partition(settings, topics, state, feed)
