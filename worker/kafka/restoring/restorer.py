"""Get newly assigned partitions ready in threads, while the member goes on polling and working."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import structlog
from confluent_kafka.admin import AdminClient

from worker.config import Settings
from worker.core.record import NO_TIME
from worker.core.shuffle import Origin
from worker.errors import UsageError, WorkerError
from worker.kafka.offsets import Committed, Place, committed_ends
from worker.kafka.restoring.fencing import Fencer
from worker.kafka.restoring.patient import PatientClient
from worker.kafka.restoring.readers import Readers
from worker.kafka.restoring.resume import check_same_topics, starting_offset
from worker.kafka.restoring.routed import RoutedOffsets
from worker.kafka.topics import Topics, describe
from worker.logs import RateLimit
from worker.state.durable import DurableTask
from worker.state.journal import HEAD, DamagedStateError, is_journal_key
from worker.state.restore import Restore
from worker.state.rocks import DamagedDirectoryError
from worker.state.store import Store

_MOST_WIPES: Final = 2
_REPORT_S: Final = 5.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class StateWanted:
    directory: Path
    spill_bytes: int
    wipe: bool


@dataclass(frozen=True, slots=True)
class Restored:
    """For each partition to be read, where to start and where it ended a moment ago."""

    starts: list[int]
    ends: list[int]
    state: DurableTask | None = None  # a router has none
    time_ms: int = NO_TIME  # a router's greatest time so far
    input_ends: Mapping[Origin, int] | None = None  # behind a shuffle; taken after `ends`


class RestoreTools:
    """What all of a member's restores share."""

    def __init__(
        self, settings: Settings, admin: AdminClient, topics: Topics, transactional_id: str
    ) -> None:
        self.settings = settings
        self.admin = admin
        self.topics = topics
        self.readers = Readers(settings)
        self.fencer = Fencer(settings, transactional_id)
        self.routed = RoutedOffsets(topics)


class Restorer:
    """It starts once `previous`, which had the same directory, has let go of it."""

    def __init__(
        self,
        tools: RestoreTools,
        places: Sequence[Place],
        wanted: StateWanted | None,
        previous: "Restorer | None",
    ) -> None:
        self.share_done = 0.0
        self._tools = tools
        self._topics = tools.topics
        self._places = places
        self._journal = Place(tools.topics.journal.name, places[0].partition)
        self._cancelled = threading.Event()
        self._client = PatientClient(tools.admin, tools.readers, self._cancelled.is_set)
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
            self._outcome = self._restore_partition(wanted) if wanted else self._restore_router()
        except BaseException as error:
            self._outcome = error

    def _restore_router(self) -> Restored:
        assert self._topics.shuffle is not None
        client, (place,) = self._client, self._places
        self._tools.fencer.fence_last_owner(client, place, Place(self._topics.shuffle.name, 0))
        committed = client.group_offsets([place]).get(place) or self._tools.routed.of(client, place)
        start = starting_offset(client, place, None, committed)
        time_ms = committed.time_ms if committed else NO_TIME
        return Restored([start], [client.committed_end(place)], time_ms=time_ms)

    def _restore_partition(self, wanted: StateWanted) -> Restored:
        client, places = self._client, self._places
        self._tools.fencer.fence_last_owner(client, places[0], self._journal)
        committed = client.group_offsets(places)
        with ExitStack() as on_failure:
            state = on_failure.enter_context(closing(self._whole_state(wanted, committed)))
            if state.inputs is not None:
                check_same_topics(self._topics, state.inputs)
            stored = self._stored_offsets(state)
            starts = [
                starting_offset(client, at, stored.get(at), committed.get(at)) for at in places
            ]
            ends = [client.committed_end(place) for place in places]
            input_ends = self._input_ends(state.inputs or {}) if self._topics.shuffle else None
            on_failure.pop_all()
        return Restored(starts, ends, state, input_ends=input_ends)

    def _whole_state(
        self, wanted: StateWanted, committed: Mapping[Place, Committed]
    ) -> DurableTask:
        """The journal and the offsets are committed together, so each checks the other."""
        store = Store(wanted.directory, f"{self._topics.journal.id}/{self._journal.partition}")
        if wanted.wipe:
            store.wipe()
        ours = {place: it.offset for place, it in committed.items() if it.ours}
        # A reader's own end can stop short at a former owner's open transaction.
        end = self._client.written_end(self._journal)
        while True:
            state, end = self._rebuild(store, wanted.spill_bytes, end)
            stored = self._stored_offsets(state)
            behind = [place for place, offset in ours.items() if offset > stored.get(place, -1)]
            if not behind:
                return state
            state.close()
            read_to, end = end, self._client.written_end(self._journal, end + 1)
            if end > read_to:
                continue
            if not stored:
                raise self._no_state(behind[0], ours[behind[0]])
            log.error("the journal has lost its last commits", journal=str(self._journal))
            ours = {}

    def _rebuild(self, store: Store, spill_bytes: int, end: int) -> tuple[DurableTask, int]:
        """Replay up to `end` or later, from scratch if need be. Returns the end that it used."""
        client, wipes = self._client, 0
        while True:
            try:
                store.open()
                if end < store.journal_offset:
                    end = client.written_end(self._journal, store.journal_offset)
                if end < store.journal_offset:
                    raise DamagedDirectoryError("the directory is ahead of the journal")
                return self._replay(store, spill_bytes, end), end
            except DamagedStateError as error:
                store.close()
                damage = error
            except BaseException:
                store.close()
                raise
            if not (wipes or isinstance(damage, DamagedDirectoryError)):
                read_to, end = end, client.written_end(self._journal, end + 1)
                if end > read_to:
                    continue  # what was missing may be in the rest
            if wipes == _MOST_WIPES:
                break
            log.warning("rebuilding state", partition=self._journal.partition, cause=str(damage))
            store.wipe()
            wipes += 1
        if isinstance(damage, DamagedDirectoryError):
            raise WorkerError(
                f"the state directory {store.directory} does not keep what is written to it "
                f"({damage}); nothing is lost: point state.dir at a sound disk"
            )
        raise WorkerError(
            f"the journal {self._journal} is damaged: {damage}; restore the topic from a copy, "
            "or start afresh with another kafka.group_id"
        )

    def _replay(self, store: Store, spill_bytes: int, end: int) -> DurableTask:
        start, partition = store.journal_offset, self._journal.partition
        restore = Restore(self._tools.settings, partition, store, spill_bytes)
        began, reports, foreign = time.monotonic(), RateLimit(_REPORT_S, wait_first=True), 0
        last_key = HEAD
        with closing(self._client.read(self._journal, start, end)) as records:
            for offset, message in records:
                if message is not None:
                    if is_journal_key(key := message.key() or b""):
                        restore.apply(last_key := key, message.value())
                    else:
                        foreign += 1
                self.share_done = (offset - start) / (end - start)
                if reports.allows():
                    done = f"{self.share_done:.0%}"
                    log.info("restoring", partition=partition, done=done, entries=restore.entries)
        if last_key != HEAD:
            raise DamagedStateError("it ends in the middle of a commit")
        state = restore.finish()
        if foreign:
            log.warning("foreign records skipped", place=str(self._journal), records=foreign)
        log.info(
            "restored",
            partition=partition,
            from_offset=start,
            to_offset=end,
            entries=restore.entries,
            seconds=round(time.monotonic() - began, 2),
        )
        return state

    def _stored_offsets(self, state: DurableTask) -> dict[Place, int]:
        return dict(zip(self._places, state.inputs["offsets"], strict=True)) if state.inputs else {}

    def _input_ends(self, saved: Mapping[str, Any]) -> dict[Origin, int]:
        client, topics = self._client, self._topics

        def ask() -> dict[Place, int]:
            now = describe(client.admin, [topic.name for topic in topics.inputs]).values()
            places = [Place(topic.name, n) for topic in now for n in range(topic.partitions)]
            return committed_ends(client.admin, places, partial=True)

        ends = client.ask("find the ends of the inputs", ask)
        for side, number, offset, _ in saved.get("origins", ()):
            if offset > ends.get(place := Place(topics.inputs[side].name, number), offset):
                ends[place] = client.written_end(place, offset)
        return {topics.origin_of(place): end for place, end in ends.items()}

    def _no_state(self, place: Place, offset: int) -> UsageError:
        return UsageError(
            f"the group has read {place} up to offset {offset}, but its journal "
            f"{self._journal.topic} has no state for it: was the topic deleted? To start "
            "afresh, delete the group's offsets too, or use another kafka.group_id"
        )
