"""Where the demo's traffic goes: through Kafka and two workers, or into the core itself."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

import orjson

from worker.config import Settings
from worker.core.pool.stage import LocalPool
from worker.core.processor import Processor
from worker.core.record import PREDICTION, Record, pack_route
from worker.demo.config import Tables, write_config
from worker.demo.process import WorkerProcess
from worker.demo.sender import Sender
from worker.demo.traffic import PARTITIONS, Send, partition_of
from worker.errors import WorkerError
from worker.kafka.commands.watch import Published, Tail

_JOIN_TIMEOUT_S: Final = 120


class KafkaStage:
    """A stage of a broker and two workers.

    Ready once both workers run their share of the partitions. `cleanup` removes it all.
    """

    def __init__(self, tables: Tables, model: str, cleanup: ExitStack) -> None:
        settings = Settings.model_validate(tables)
        self._sender = cleanup.enter_context(closing(Sender(settings, model)))
        home = Path(cleanup.enter_context(TemporaryDirectory(prefix="auc-demo-")))
        self.config = home / "worker.toml"
        write_config(self.config, tables)
        self.workers: list[WorkerProcess] = []
        for number in 1, 2:
            self.workers.append(WorkerProcess(f"worker {number}", self.config))
            cleanup.callback(self.workers[-1].kill)
        self._wait_for_group()
        self._tail = cleanup.enter_context(closing(Tail(settings)))

    def send(self, records: Iterable[Send]) -> None:
        self._sender.send_all(records)

    def poll(self, timeout_s: float) -> list[Published]:
        for worker in self.workers:
            worker.check()
        return self._tail.poll(timeout_s)

    def _wait_for_group(self) -> None:
        deadline = time.monotonic() + _JOIN_TIMEOUT_S
        share = PARTITIONS // len(self.workers)
        while late := [worker for worker in self.workers if worker.partitions() != share]:
            for worker in late:
                worker.check()
            if time.monotonic() > deadline:
                raise WorkerError(f"the workers did not form a group. {late[0].log_end()}")
            time.sleep(0.2)


class LocalStage:
    """A stage with the same join, windows, pool and alerts, but no broker or worker to kill."""

    def __init__(self, settings: Settings, model: str) -> None:
        self.workers: list[WorkerProcess] = []
        self._model = model
        self._processors = [Processor(settings, partition) for partition in range(PARTITIONS)]
        self._pool = LocalPool(settings, PARTITIONS)

    def send(self, records: Iterable[Send]) -> None:
        for side, row, value, time_ms, segment in records:
            place = side, row, time_ms, b"%d" % row
            if side == PREDICTION:
                record = Record(*place, score=value, route=pack_route(self._model, segment))
            else:
                record = Record(*place, positive=bool(value))
            self._processors[partition_of(row)].take([record])

    def poll(self, timeout_s: float) -> list[Published]:
        time.sleep(timeout_s)
        updates, reports = [], []
        for processor in self._processors:
            processor.publish_changed()
            output = processor.drain()
            updates += output.updates
            reports += output.reports
        self._pool.take(reports)
        self._pool.publish_changed()
        pooled = self._pool.pool.drain()
        return [
            Published(is_alert, None, orjson.dumps(message))
            for is_alert, messages in [(False, updates + pooled.updates), (True, pooled.alerts)]
            for message in messages
        ]


Stage = KafkaStage | LocalStage  # takes the records, and gives back updates and alerts
