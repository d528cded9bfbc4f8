"""With `join.repartition`, find how far the inputs were routed when the group's offsets are gone.

Kafka forgets those after a week with no member. But each commit of a router sends a parcel to
every partition of the join, so partition 0's journal and its unread parcels tell the same.
"""

import threading
from contextlib import suppress
from typing import Any

from worker.core.shuffle import Gather, Origin
from worker.kafka.offsets import Committed, Place
from worker.kafka.restoring.patient import PatientClient
from worker.kafka.topics import Topics
from worker.kafka.units.feeds import read_parcel
from worker.state.journal import DamagedStateError


class RoutedOffsets:
    """Shared by a member's restores. It reads once: whatever is routed later has an offset."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._lock = threading.Lock()
        self._found: dict[Origin, tuple[int, int]] | None = None

    def of(self, client: PatientClient, place: Place) -> Committed | None:
        with self._lock:
            if self._found is None:
                self._found = self._read(client)
        found = self._found.get(self._topics.origin_of(place))
        return None if found is None else Committed(found[0], True, found[1])

    def _read(self, client: PatientClient) -> dict[Origin, tuple[int, int]]:
        assert self._topics.shuffle is not None
        inputs: dict[str, Any] = {"origins": [], "offsets": [0]}
        with suppress(DamagedStateError):  # partition 0's own restore reports it
            if head := client.last_head(Place(self._topics.journal.name, 0)):
                inputs = head["inputs"]
        found = Gather(inputs["origins"]).received()
        shuffle = Place(self._topics.shuffle.name, 0)
        start = max(inputs["offsets"][0], client.start(shuffle))
        for _, message in client.read(shuffle, start, client.written_end(shuffle)):
            if message is not None and (parcel := read_parcel(message)) is not None:
                reached = parcel.next_offset, parcel.time_ms
                found[parcel.origin] = max(reached, found.get(parcel.origin, reached))
        return {origin: reached for origin, reached in found.items() if reached[0] >= 0}
