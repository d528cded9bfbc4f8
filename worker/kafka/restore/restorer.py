"""Restore one task in a thread, while the member goes on polling and running the others.

1. End any transaction that the last owner left open.
2. Read the group's offsets, which waits for one that is about to commit.
3. For a join task, open its directory and replay the journal from where that stops, unless the
   state that was kept in memory is still current.
4. Choose the offsets to resume at.
"""

import threading
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import structlog
from confluent_kafka.admin import AdminClient

from worker.clock import Clock
from worker.config import Settings
from worker.core.framing import DamagedStateError
from worker.core.record import NO_TIME
from worker.core.shuffle import InputPartition
from worker.errors import UsageError, WorkerError
from worker.kafka.failures import Patience
from worker.kafka.offsets import Committed, TopicPartition, committed_ends
from worker.kafka.restore.added import added_start, stream_time_if_added
from worker.kafka.restore.client import PatientClient, SharedReaders
from worker.kafka.restore.fencing import Fencer
from worker.kafka.restore.kept import Kept, offsets_of
from worker.kafka.restore.resume import RepartitionedOffsets, check_same_topics, starting_offset
from worker.kafka.restore.routing import ShuffleRouting
from worker.kafka.tasks.task import Restored
from worker.kafka.topics import Topics, describe, partitions_of
from worker.logs import RateLimit
from worker.state.errors import DamagedDirectoryError
from worker.state.journal import HEAD, is_journal_key
from worker.state.partition import PartitionState
from worker.state.restore import Restore
from worker.state.resume import ResumePoint
from worker.state.store import Store

_MOST_WIPES: Final = 2
_REPORT_S: Final = 5.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class StateWanted:
    """Where a join task's state is to be restored, and whether to empty that directory first."""

    directory: Path
    spill_bytes: int
    wipe: bool


class RestoreTools:
    """What all of a member's restores share. `own_id` is its transactional ID."""

    def __init__(
        self, settings: Settings, admin: AdminClient, topics: Topics, own_id: str, clock: Clock
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.admin = admin
        self.topics = topics
        self.readers = SharedReaders(settings)
        self.fencer = Fencer(settings, own_id)
        self.repartitioned = RepartitionedOffsets(topics)
        self.routing = ShuffleRouting(topics)


class Restorer:
    """One task's restore, in a thread of its own.

    It starts once `previous`, which had the same directory, has let go of it. `kept` is the
    state that it has in hand, which it drops if that turns out to be stale.
    """

    def __init__(
        self,
        tools: RestoreTools,
        tps: Sequence[TopicPartition],
        wanted: StateWanted | None,
        previous: "Restorer | None",
        kept: Kept | None = None,
    ) -> None:
        self.share_done = 0.0
        self.kept = kept
        self._wanted = wanted
        self._is_in_doubt = False
        self._tools = tools
        self._topics = tools.topics
        self._tps = tps
        self._journal = TopicPartition(tools.topics.journal.name, tps[0].partition)
        self._cancelled = threading.Event()
        patience = Patience(tools.clock, self._cancelled.is_set)
        self._client = PatientClient(tools.admin, tools.readers, patience)
        self._outcome: Restored | BaseException | None = None
        self._thread = self._start(previous)

    def result(self) -> Restored | None:
        """None until it has finished. Raises what stopped it."""
        if self._thread.is_alive():
            return None
        outcome, self._outcome = self._outcome, None
        if self._is_in_doubt:
            self._is_in_doubt, self._thread = False, self._start(None)
            return None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def doubt(self) -> None:
        """Another member may have its partitions for a while. So it ends with one more pass."""
        self._is_in_doubt = True

    def cancel(self) -> None:
        self._cancelled.set()

    def close(self) -> None:
        """Wait for it to stop, and drop what nobody has taken."""
        self.cancel()
        self._thread.join()
        self._outcome = self.kept = None

    def _start(self, previous: "Restorer | None") -> threading.Thread:
        thread = threading.Thread(target=self._run, args=(self._wanted, previous), daemon=True)
        thread.start()
        return thread

    def _run(self, wanted: StateWanted | None, previous: "Restorer | None") -> None:
        try:
            if previous is not None:
                previous.close()
            self._outcome = (
                self._restore_join_task(wanted) if wanted else self._restore_repartition_task()
            )
        except BaseException as error:
            self._outcome = error

    def _restore_repartition_task(self) -> Restored:
        assert self._topics.shuffle is not None
        client, (tp,) = self._client, self._tps
        tools, shuffle = self._tools, TopicPartition(self._topics.shuffle.name, 0)
        tools.fencer.fence_last_owner(client, tp, shuffle)
        committed = client.group_offsets([tp]).get(tp) or tools.repartitioned.of(client, tp)
        start = starting_offset(client, tp, None, committed)
        time_ms = committed.time_ms if committed else NO_TIME
        # An offset that is not ours says nothing of what was read before, or whether anything was.
        last = committed if committed and committed.ours else tools.repartitioned.of(client, tp)
        added_at_ms = None
        if time_ms == NO_TIME:
            added_at_ms = stream_time_if_added(client, self._journal.topic, tp)
        if added_at_ms is not None and last is None:
            given = start if committed else None
            start = added_start(client, tools.settings.kafka.start, tp, given)
        return Restored(
            [start],
            [client.committed_end(tp)],
            tools.routing.rule(client),
            time_ms=time_ms,
            sampling=last.sampling if last else None,
            added_at_ms=added_at_ms,
            respelt_ms=last.respelt_ms if last else None,
        )

    def _restore_join_task(self, wanted: StateWanted) -> Restored:
        client, tps = self._client, self._tps
        self._tools.fencer.fence_last_owner(client, tps[0], self._journal)
        committed = client.group_offsets(tps)
        if not (self.kept and self.kept.is_current(client, self._journal, committed)):
            self.kept = None  # before the directory changes under it
            self.kept = self._whole_state(wanted, committed)
        state = self.kept.state
        if stored := self._stored_offsets(state):
            check_same_topics(self._topics, state.resume_from)
        starts = [starting_offset(client, at, stored.get(at), committed.get(at)) for at in tps]
        ends = [client.committed_end(tp) for tp in tps]
        input_ends = self._input_ends(state.resume_from) if self._topics.shuffle else {}
        beginning = committed[tps[0]].beginning if tps[0] in committed and not stored else None
        if (
            stored and not self._topics.shuffle
        ):  # so that it need not wait for partition 0's journal
            routing = state.resume_from.routing_rule()
        else:
            routing = self._tools.routing.rule(client)
        return Restored(starts, ends, routing, state, input_ends, beginning)

    def _whole_state(
        self, wanted: StateWanted, committed: Mapping[TopicPartition, Committed]
    ) -> Kept:
        """The journal and the offsets are committed together, so each checks the other."""
        store = Store(wanted.directory, f"{self._topics.journal.id}/{self._journal.partition}")
        if wanted.wipe:
            store.wipe()
        ours = {tp: it for tp, it in committed.items() if it.ours}
        # A reader's own end can stop short at a former owner's open transaction.
        end = self._client.written_end(self._journal)
        while True:
            state, end = self._rebuild(store, wanted.spill_bytes, end)
            stored = self._stored_offsets(state)
            behind = [
                tp
                for tp, it in ours.items()
                if it.offset > stored.get(tp, -1) or it.commits > state.commits
            ]
            if not behind:
                return Kept(state, end, offsets_of(committed))
            read_to, end = end, self._client.written_end(self._journal, end + 1)
            if end > read_to:
                continue
            if not stored:
                raise self._no_state(behind[0], ours[behind[0]].offset)
            log.error("the journal has lost its last commits", journal=str(self._journal))
            ours = {}

    def _rebuild(self, store: Store, spill_bytes: int, end: int) -> tuple[PartitionState, int]:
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
                damage = error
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

    def _replay(self, store: Store, spill_bytes: int, end: int) -> PartitionState:
        start, partition, clock = store.journal_offset, self._journal.partition, self._tools.clock
        restore = Restore(self._tools.settings, partition, store, spill_bytes)
        began, reports = clock.now(), RateLimit(_REPORT_S, clock, wait_first=True)
        last_key, foreign = HEAD, 0
        with closing(self._client.read(self._journal, start, end)) as records:
            for offset, message in records:
                self.share_done = (offset - start) / (end - start)
                if message is None:
                    if reports.allows():
                        done, entries = f"{self.share_done:.0%}", restore.entries
                        log.info("restoring", partition=partition, done=done, entries=entries)
                elif is_journal_key(key := message.key() or b""):
                    restore.apply(last_key := key, message.value())
                else:
                    foreign += 1
        if last_key != HEAD:
            raise DamagedStateError("it ends in the middle of a commit")
        state = restore.finish()
        state.checkpointed_at = began
        if foreign:
            log.warning("foreign records skipped", place=str(self._journal), records=foreign)
        log.info(
            "restored",
            partition=partition,
            from_offset=start,
            to_offset=end,
            entries=restore.entries,
            seconds=round(clock.now() - began, 2),
        )
        return state

    def _stored_offsets(self, state: PartitionState) -> dict[TopicPartition, int]:
        offsets = state.resume_from.offsets
        return dict(zip(self._tps, offsets, strict=True)) if offsets else {}

    def _input_ends(self, saved: ResumePoint) -> dict[InputPartition, int]:
        client, topics = self._client, self._topics

        def ask() -> dict[TopicPartition, int]:
            now = describe(client.admin, [topic.name for topic in topics.inputs]).values()
            return committed_ends(client.admin, partitions_of(now), partial=True)

        ends = client.ask("find the ends of the inputs", ask)
        for _, number, offset, _, topic in saved.named_origins():
            if offset > ends.get(tp := TopicPartition(topic, number), offset):
                ends[tp] = client.written_end(tp, offset)
        return {topics.input_partition_of(tp): end for tp, end in ends.items()}

    def _no_state(self, tp: TopicPartition, offset: int) -> UsageError:
        return UsageError(
            f"the group has read {tp} up to offset {offset}, but its journal "
            f"{self._journal.topic} has no state for it: was the topic deleted? To start "
            "afresh, delete the group's offsets too, or use another kafka.group_id"
        )
