"""The topic partitions that the group has given this member, and the tasks that run on them.

    assigned --> restoring, in a thread --> running --> revoked --> closed
                  ^    ^                       |           |
                  |    '--- a commit failed ---'           |
                  '--- suspended, and assigned again ------'

A task runs only while the member holds all of its partitions. The classic protocol revokes them all
at each rebalance. So join tasks are suspended, and restores go on, until the next assignment says
which stay. A suspended task runs on once its restorer has found its state current.

Rebalance callbacks only change the books; `advance` starts restores and tasks between polls.
"""

from collections.abc import Collection, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from typing import Final

import structlog
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException

from worker.config import Settings
from worker.core.framing import DamagedStateError
from worker.core.pool.placement import shard_hosts
from worker.core.pool.pool import Pool
from worker.core.shuffle import Routing
from worker.kafka.buffer import BufferDecoder, PartitionBuffer
from worker.kafka.decoders import open_decoder
from worker.kafka.group.findings import FindingLog
from worker.kafka.offsets import TopicPartition
from worker.kafka.partitioning import PartitioningWatch
from worker.kafka.restore.kept import Kept
from worker.kafka.restore.restorer import Restorer, RestoreTools, StateWanted
from worker.kafka.tasks.join import DirectJoinTask, JoinTask
from worker.kafka.tasks.pool import PoolRunner
from worker.kafka.tasks.repartition import RepartitionTask, ShuffledJoinTask
from worker.kafka.tasks.task import Restored, Task, TaskId
from worker.logs import RateLimit
from worker.state.directory import StateDirectory
from worker.state.partition import spill_threshold_bytes

_SWEEP_S: Final = 60.0

log = structlog.get_logger()


class Assignment:
    """A member's partitions, with the tasks that run on them and the restores under way."""

    def __init__(self, tools: RestoreTools, consumer: Consumer) -> None:
        self.settings = settings = tools.settings
        self.topics = topics = tools.topics
        self.clock = clock = tools.clock
        self.in_group = False
        self.tasks: dict[TaskId, Task] = {}
        self.buffers: dict[TopicPartition, PartitionBuffer] = {}
        self._tools = tools
        self._consumer = consumer
        self._incremental = settings.kafka.client.get("group.protocol") == "consumer"
        self.held: set[TopicPartition] = set()
        self._wanted: list[TaskId] = []
        self._suspended: dict[TaskId, JoinTask] = {}
        self._restorers: dict[TaskId, Restorer] = {}
        self._cancelled: dict[TaskId, Restorer] = {}
        self._damaged: set[TaskId] = set()
        key_readers = {settings.predictions.key_deserializer, settings.labels.key_deserializer}
        trusts_keys = len(key_readers) == 1 and None not in key_readers
        watch = None if topics.shuffle else PartitioningWatch(topics.inputs, clock, trusts_keys)
        decoders = [open_decoder(settings, side) for side in (0, 1)]
        self._decoders = [BufferDecoder(side, decoders[side], watch, clock) for side in (0, 1)]
        self.findings = FindingLog(settings, self._decoders, clock)
        self._directory = StateDirectory(settings.state.dir, settings.kafka.group_id)
        self._sweeps = RateLimit(_SWEEP_S, clock)

    def join_tasks(self) -> list[JoinTask]:
        return [task for task in self.tasks.values() if isinstance(task, JoinTask)]

    def repartition_tasks(self) -> list[RepartitionTask]:
        return [task for task in self.tasks.values() if isinstance(task, RepartitionTask)]

    def pool_runners(self) -> list[PoolRunner]:
        return [task.pool_runner for task in self.join_tasks() if task.pool_runner]

    def pools(self) -> list[Pool]:
        """The pool, if this member has it."""
        return [runner.stage.pool for runner in self.pool_runners() if runner.stage.pool]

    def restoring(self) -> dict[int, float]:
        """For each partition of the join that is not yet running, the share that is restored."""
        restorers = self._restorers.items()
        return {id[0].partition: it.share_done for id, it in restorers if self._is_join(id)}

    def restoring_shards(self) -> list[int]:
        """Those of them that hold a shard of the pool."""
        hosts = shard_hosts(self.topics.partitions) if self.topics.summaries else []
        return [partition for partition in self.restoring() if partition in hosts]

    def is_running(self) -> bool:
        return self.in_group and len(self.tasks) == len(self._wanted)

    def spill_bytes(self) -> int:
        return spill_threshold_bytes(self.settings, sum(map(self._is_join, self._wanted)))

    def add(self, tps: Collection[TopicPartition]) -> None:
        # Paused, until a restore says where to start.
        added = [tp.for_client(OFFSET_BEGINNING) for tp in tps]
        (self._consumer.incremental_assign if self._incremental else self._consumer.assign)(added)
        self._consumer.pause(added)
        self.in_group = True
        self._hold(self.held.union(tps))
        self.reset(self._known().difference(self._wanted))

    def revoke(self, tps: Collection[TopicPartition]) -> None:
        """As `remove`, but it keeps what may come back. Commit and checkpoint the tasks first."""
        if self._incremental:
            self.remove(tps)
            return
        for task in self.join_tasks():
            self._suspend(task)
        self.reset(self.tasks)  # a repartition task has nothing to restore but its offset
        for restorer in self._restorers.values():
            restorer.doubt()
        self.in_group = False
        self._hold(set())

    def remove(self, tps: Collection[TopicPartition]) -> None:
        self.in_group = self._incremental
        self.reset(id for id in self._known() if not set(id).isdisjoint(tps))
        self._hold(self.held.difference(tps))

    def reset(self, ids: Iterable[TaskId]) -> None:
        """Close these tasks, and stop their restores. Those still held will be restored again."""
        stopped: list[TopicPartition] = []
        for id in list(ids):
            if restorer := self._restorers.pop(id, None):
                restorer.cancel()
                self._cancelled[id] = restorer
            self._drop_suspended(id)
            if task := self.tasks.pop(id, None):
                _close(task)
                stopped += id
                for tp in id:
                    del self.buffers[tp]
        if stopped:
            self._consumer.pause([tp.for_client() for tp in stopped])

    def take_up(self, settings: Settings) -> None:
        """Restore every task under new settings. Commit and checkpoint them first."""
        self.settings = self._tools.settings = settings
        self.reset(filter(self._is_join, self._known()))

    @contextmanager
    def rebuilding_if_damaged(self, id: TaskId) -> Iterator[None]:
        try:
            yield
        except DamagedStateError as error:
            log.warning("rebuilding state", partition=id[0].partition, cause=str(error))
            self.reset([id])
            self._damaged.add(id)

    def advance(self, asks: Set[int]) -> None:
        """Begin the restores that are needed, and start the tasks whose restores have ended."""
        if len(self.tasks) == len(self._wanted):
            self._tools.readers.close()
            return
        for id in self._wanted:
            if restorer := self._restorers.get(id):
                restored, kept = restorer.result(), restorer.kept
                if id in self._suspended and not (kept and kept.state is self._suspended[id].state):
                    self._drop_suspended(id)
                if restored:
                    del self._restorers[id]
                    self._start(id, restored, asks)
            elif id not in self.tasks:
                self._restorers[id] = self._restore(id)

    def tidy(self) -> None:
        """Let go of what was kept for partitions that have moved away."""
        for id in self._cancelled.keys() - self._wanted:
            self._cancelled.pop(id).close()
        if self._sweeps.allows():
            self._directory.sweep([id[0].partition for id in self._known() if self._is_join(id)])

    def close(self) -> None:
        with suppress(KafkaException):  # from a consumer that has failed
            self.reset(self._known())
        self._wanted = []
        while self._cancelled:
            self._cancelled.popitem()[1].close()
        self._tools.readers.close()
        self._directory.close()

    def _hold(self, tps: set[TopicPartition]) -> None:
        self.held = tps
        if self.topics.shuffle:
            self._wanted = [(tp,) for tp in sorted(tps)]
        else:
            inputs, numbers = self.topics.inputs, range(self.topics.partitions)
            ids = [tuple(TopicPartition(topic.name, n) for topic in inputs) for n in numbers]
            self._wanted = [id for id in ids if tps.issuperset(id)]

    def _known(self) -> set[TaskId]:
        """The tasks that it holds, and those that it keeps in case they come back."""
        return {*self._wanted, *self._suspended, *self._restorers}

    def _is_join(self, id: TaskId) -> bool:
        return self.topics.shuffle is None or id[0].topic == self.topics.shuffle.name

    def _restore(self, id: TaskId) -> Restorer:
        wanted = None
        if self._is_join(id):
            directory = self._directory.of(id[0].partition)
            wanted = StateWanted(directory, self.spill_bytes(), wipe=id in self._damaged)
            self._damaged.discard(id)
        kept = Kept.of_task(self._suspended[id]) if id in self._suspended else None
        return Restorer(self._tools, id, wanted, self._cancelled.pop(id, None), kept)

    def _suspend(self, task: JoinTask) -> None:
        for tp in task.id:
            self.buffers.pop(tp).suspend()
        del self.tasks[task.id]
        self._suspended[task.id] = task

    def _drop_suspended(self, id: TaskId) -> None:
        if task := self._suspended.pop(id, None):
            _close(task)

    def _start(self, id: TaskId, restored: Restored, asks: Set[int]) -> None:
        task: Task | None
        if task := self._suspended.pop(id, None):
            log.info("kept through a rebalance", partition=id[0].partition)
            for buffer, end in zip(task.buffers, restored.ends, strict=True):
                buffer.end = max(buffer.end, end)
        else:
            task = self._new_task(id, restored)
            if isinstance(task, JoinTask):
                task.writer.greet_pool(asks)
        self.tasks[id] = task
        self.buffers |= zip(id, task.buffers, strict=True)

    def _new_task(self, id: TaskId, restored: Restored) -> Task:
        topics, state, clock = self.topics, restored.state, self.clock
        buffers = [
            PartitionBuffer(self._consumer, tp, start, end, clock=clock)
            for tp, start, end in zip(id, restored.starts, restored.ends, strict=True)
        ]
        if restored.routing is not Routing.FOLDED:
            for decoder in self._decoders:
                decoder.sample_by_spelling()
        if state is None:
            decoder = self._decoders[topics.input_partition_of(id[0])[0]]
            return RepartitionTask(self.settings, topics, buffers[0], decoder, restored, clock)
        if topics.shuffle:
            return ShuffledJoinTask(topics, buffers[0], restored, clock)
        return DirectJoinTask(topics, buffers, self._decoders, restored, clock)


def _close(task: Task) -> None:
    task.close()
    for buffer in task.buffers:
        buffer.close()
