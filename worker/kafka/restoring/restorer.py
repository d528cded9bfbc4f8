"""Get newly assigned partitions ready in threads, while the member goes on polling and working."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Final, TypeVar

import structlog
from confluent_kafka import Consumer, KafkaException
from confluent_kafka.admin import AdminClient

from worker.config import Settings
from worker.errors import WorkerError
from worker.kafka import offsets
from worker.kafka.clients import explain, is_forbidden, open_reader
from worker.kafka.offsets import Committed, Place
from worker.kafka.restoring.journal_reader import read_journal
from worker.kafka.topics import Topics
from worker.state.durable import DurableTask
from worker.state.journal import DamagedStateError
from worker.state.restore import Restore
from worker.state.store import Store

_ATTEMPTS: Final = 3
_REPORT_S: Final = 5.0
_LONG_RECORDS: Final = 500
# Only long restores queue, so that a partition with a short tail never waits for them.
_long_restores: Final = threading.Semaphore(4)

log = structlog.get_logger()

Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class StateWanted:
    directory: Path
    spill_bytes: int
    wipe: bool


@dataclass(frozen=True, slots=True)
class Restored:
    """The group's offsets, the offsets that Kafka still holds, and the state if it was wanted."""

    committed: dict[Place, Committed]
    starts: dict[Place, int]
    ends: dict[Place, int]
    state: DurableTask | None


class _Cancelled(Exception):
    pass


class Restorer:
    """It starts once `previous`, which had the same directory, has let go of it."""

    def __init__(
        self,
        settings: Settings,
        admin: AdminClient,
        topics: Topics,
        places: Sequence[Place],
        wanted: StateWanted | None,
        previous: "Restorer | None",
    ) -> None:
        self.share_done = 0.0
        self._settings = settings
        self._admin = admin
        self._topics = topics
        self._places = places
        self._journal = Place(topics.journal.name, places[0].partition)
        self._cancelled = threading.Event()
        self._outcome: Restored | BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(wanted, previous), daemon=True)
        self._thread.start()

    def result(self) -> Restored | None:
        """None until it has finished. Raises what stopped it."""
        if self._thread.is_alive():
            return None
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def cancel(self) -> None:
        self._cancelled.set()

    def close(self) -> None:
        """Wait for it to stop, and release what nobody has taken."""
        self.cancel()
        self._thread.join()
        if isinstance(self._outcome, Restored) and self._outcome.state:
            self._outcome.state.close()
        self._outcome = None

    def _run(self, wanted: StateWanted | None, previous: "Restorer | None") -> None:
        try:
            if previous is not None:
                previous.close()
            with closing(open_reader(self._settings)) as reader:
                # This waits for any transaction in which the last owner has put its offsets.
                found = self._ask(lambda: offsets.group_offsets(reader, self._places))
                starts = self._ask(lambda: offsets.start_offsets(self._admin, self._places))
                ends = self._ask(lambda: offsets.committed_ends(self._admin, self._places))
                state = self._restore(reader, wanted) if wanted else None
                self._outcome = Restored(found, starts, ends, state)
        except BaseException as error:
            self._outcome = error

    def _restore(self, reader: Consumer, wanted: StateWanted) -> DurableTask:
        store = Store(wanted.directory, f"{self._topics.journal.id}/{self._journal.partition}")
        for attempt in range(_ATTEMPTS):
            try:
                if wanted.wipe or attempt:
                    store.wipe()
                store.open()
                return self._replay(reader, store, wanted.spill_bytes)
            except DamagedStateError as error:
                cause = str(error)
                log.warning("rebuilding state", partition=self._journal.partition, cause=cause)
            except BaseException:
                store.close()
                raise
        store.close()
        raise WorkerError(
            f"the journal {self._journal} is damaged: {cause}; restore the topic from a copy, "
            "or start afresh with another kafka.group_id"
        )

    def _replay(self, reader: Consumer, store: Store, spill_bytes: int) -> DurableTask:
        # A reader's own end can stop short at a former owner's open transaction.
        end = self._ask(lambda: offsets.written_ends(self._admin, [self._journal]))[self._journal]
        start, partition = store.journal_offset, self._journal.partition
        if start > end:
            raise DamagedStateError("the directory is ahead of the journal")
        restore = Restore(self._settings, partition, store, spill_bytes)
        began = reported = time.monotonic()
        with self._turn(end - start):
            for offset, key, value in read_journal(reader, self._journal, start, end):
                self._check_cancelled()
                if key is not None:
                    restore.apply(key, value)
                self.share_done = (offset - start) / (end - start)
                if time.monotonic() > reported + _REPORT_S:
                    reported, done = time.monotonic(), f"{self.share_done:.0%}"
                    log.info("restoring", partition=partition, done=done, entries=restore.entries)
            state = restore.finish()
        log.info(
            "restored",
            partition=partition,
            from_offset=start,
            to_offset=end,
            entries=restore.entries,
            seconds=round(time.monotonic() - began, 2),
        )
        return state

    @contextmanager
    def _turn(self, records: int) -> Iterator[None]:
        while records > _LONG_RECORDS and not _long_restores.acquire(timeout=0.1):
            self._check_cancelled()
        try:
            yield
        finally:
            if records > _LONG_RECORDS:
                _long_restores.release()

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        """Ask until the cluster answers."""
        report_at = time.monotonic() + 3 * _REPORT_S
        while True:
            self._check_cancelled()
            try:
                return question()
            except KafkaException as exception:
                error = exception.args[0]
                if is_forbidden(error):
                    raise explain(f"read the offsets of {self._places[0]}", error) from None
                if time.monotonic() > report_at:
                    report_at = time.monotonic() + 3 * _REPORT_S
                    log.warning("waiting for Kafka", place=str(self._places[0]), cause=error.str())
                self._cancelled.wait(0.1)

    def _check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise _Cancelled
