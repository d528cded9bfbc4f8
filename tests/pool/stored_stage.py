"""A pool stage that keeps its state as a task does, so that it can be restarted."""

from worker.core.pool.shard.shard import Shard
from worker.core.pool.stage import LocalPool, PoolStage
from worker.state.journal import POOLED
from worker.state.tail import Tail
from worker.state.windows import WindowLogs


class LocalStage(PoolStage):
    take = LocalPool.take


class StoredStage:
    def __init__(self, settings, partitions, host=0, hosts=(0,)):
        self._place = host, hosts
        self.records, self.journal = {}, {}  # the pool's, and its shard's
        self.position = {"offsets": [0] * partitions, "awaited": []}
        self._head = Shard(settings).save(), 0, 0
        self.restart(settings)

    def commit(self):
        """Returns the size of what it wrote."""
        stage = self.stage
        changes = stage.pool.changes() if stage.pool else {}
        chunks = dict(self._logs.changes(stage.shard.by_name.values(), self._tail))
        chunks |= self._tail.changes()
        self.records = {k: v for k, v in (self.records | changes).items() if v is not None}
        self.journal = {k: v for k, v in (self.journal | chunks).items() if v is not None}
        self.position = stage.save()
        self._head = stage.shard.save(), len(self._logs), len(self._tail)
        return sum(len(value or b"") for value in [*changes.values(), *chunks.values()])

    def windows_records(self):
        """The shard's records as a restore has them, once the tail has brought them up to date."""
        records = dict(self.journal)
        Tail().restore(records, self._head[2])
        return {key: value for key, value in records.items() if key.startswith(POOLED)}

    def restart(self, settings):
        shard, self._logs = Shard(settings), WindowLogs(POOLED)
        shard.restore(self._head[0])
        self._tail = Tail()
        records = dict(self.journal)
        in_tail = self._tail.restore(records, self._head[2])
        for stored in self._logs.restore(records, in_tail, self._head[1]):
            shard.restore_window(*stored)
        self.stage = LocalStage(settings, *self._place, shard, self.records, self.position)
