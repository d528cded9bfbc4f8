"""A pool stage that keeps its state as a task does, so that it can be restarted."""

from worker.core.pool.shard.shard import Shard
from worker.core.pool.stage import LocalPool, PoolStage
from worker.state.journal import POOLED
from worker.state.windows import WindowLogs


class LocalStage(PoolStage):
    take = LocalPool.take


class StoredStage:
    def __init__(self, settings, partitions, host=0, hosts=(0,)):
        self._place = host, hosts
        self.records, self.journal = {}, {}  # the pool's, and its shard's
        self.position = {"offsets": [0] * partitions, "awaited": []}
        self._head = Shard(settings).save(), 0
        self.restart(settings)

    def commit(self):
        """Returns the size of what it wrote."""
        stage = self.stage
        changes = stage.pool.changes() if stage.pool else {}
        chunks = dict(self._logs.changes(stage.shard.by_name.values()))
        self.records = {k: v for k, v in (self.records | changes).items() if v is not None}
        self.journal = {k: v for k, v in (self.journal | chunks).items() if v is not None}
        self.position, self._head = stage.save(), (stage.shard.save(), len(self._logs))
        return sum(len(value or b"") for value in [*changes.values(), *chunks.values()])

    def restart(self, settings):
        shard, self._logs = Shard(settings), WindowLogs(POOLED)
        shard.restore(self._head[0])
        for stored in self._logs.restore(self.journal, self._head[1]):
            shard.restore_window(*stored)
        self.stage = LocalStage(settings, *self._place, shard, self.records, self.position)
