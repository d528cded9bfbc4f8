"""Notice when an ID's prediction and label cannot be in the same partition, and name the cause."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import Final

import structlog
from confluent_kafka import Message, consistent, fnv1a, murmur2

from worker.clock import SYSTEM_CLOCK, Clock
from worker.core.decode.id_parts import parts_of
from worker.core.ids import is_uuid, spellings, split_row
from worker.core.record import LABEL, Record
from worker.kafka.topics import Topic
from worker.logs import RateLimit

_HASHES: Final = {"crc32": consistent, "murmur2": murmur2, "fnv1a": fnv1a}
CLIENTS: Final = {"crc32": "librdkafka", "murmur2": "Java", "fnv1a": "Sarama"}
_ENOUGH: Final = 20
_PLENTY: Final = 400
_PER_BATCH: Final = 50
_RECORDS_PER_BATCH: Final = 5000
_NEARLY_ALL: Final = 0.95
_MISSED: Final = 15  # keys of one spelling that a topic should have shown, had it the other's mix
_LOOK_AGAIN_S: Final = 600
_FORMS: Final = {36: "", 32: " without hyphens", 38: " in braces", 45: " as URNs"}  # by length
_STYLES: Final = [
    f"in {case} case{form}" for form in reversed(_FORMS.values()) for case in ("upper", "lower")
]

log = structlog.get_logger()


def placing_hashes(key: bytes, partition: int, partitions: int) -> set[str]:
    """The names of the usual hashes that would put this key in this partition."""
    return {name for name, tp in _HASHES.items() if tp(key, partitions) == partition}


def style_of(uuid: bytes) -> str:
    """How a UUID is spelt, as in "in lower case without hyphens"."""
    return f"in {'lower' if uuid == uuid.lower() else 'upper'} case{_FORMS[len(uuid)]}"


class PartitioningWatch:
    """A sample of how both topics' keys are placed. It warns at most once in ten minutes.

    With `trusts_keys`, both topics encode their keys alike, in a way that hides the ID.
    """

    def __init__(
        self, inputs: Sequence[Topic], clock: Clock = SYSTEM_CLOCK, trusts_keys: bool = False
    ) -> None:
        self._inputs, self._trusts_keys = inputs, trusts_keys
        self._samples = [Counter[str](), Counter[str]()]
        self._warned = False
        self._fresh_looks = RateLimit(_LOOK_AGAIN_S, clock, wait_first=True)

    def sample(self, side: int, messages: Sequence[Message], records: Sequence[Record]) -> None:
        if self._fresh_looks.allows():
            self._samples, self._warned = [Counter(), Counter()], False
        seen, partitions = self._samples[side], self._inputs[side].partitions
        if partitions == 1 or self._warned or seen["all"] >= _PLENTY:
            return
        last_items = {record.offset: record for record in records[:_RECORDS_PER_BATCH]}
        for message, record in zip(messages[:_PER_BATCH], last_items.values(), strict=False):
            if record.kind <= LABEL:
                key = message.key() or b""
                seen["all"] += 1
                parts = parts_of(split_row(record.event_id)[0])
                if spelling := next(filter(None, (_spelling_in(key, it) for it in parts)), None):
                    seen["keyed"] += 1
                    if is_uuid(spelling):
                        seen[style_of(spelling)] += 1
                seen.update(placing_hashes(key, message.partition() or 0, partitions))
        if cause := self._cause():
            self._warned = True
            remedy = "set join.repartition = true, with another kafka.group_id"
            log.error("pairs may be lost", cause=cause, remedy=remedy)

    def _cause(self) -> str | None:
        if any(seen["all"] < _ENOUGH for seen in self._samples):
            return None
        hashes = []
        for topic, seen in zip(self._inputs, self._samples, strict=True):
            usual = {name for name, count in seen.items() if count >= _NEARLY_ALL * seen["all"]}
            if "keyed" not in usual and not self._trusts_keys:
                return f"the records of {topic.name} are not keyed by their ID"
            hashes.append(usual & _HASHES.keys())
            if not hashes[-1]:
                return (
                    f"no one hash puts the keys of {topic.name} in their partitions: the topic "
                    "grew, or its producers hash differently, or choose partitions themselves"
                )
        if hashes[0] & hashes[1]:
            return self._differing_style()
        return " but ".join(
            f"{topic.name} is partitioned by the {min(names)} hash ({CLIENTS[min(names)]} clients)"
            for topic, names in zip(self._inputs, hashes, strict=True)
        )

    def _differing_style(self) -> str | None:
        """The join ignores how a UUID is spelt, but no producer's hash does."""
        for side, style in product((0, 1), _STYLES):
            own, other = self._samples[side], self._samples[1 - side]
            if not other[style] and own[style] * _uuids(other) >= _MISSED * max(1, _uuids(own)):
                return (
                    f"{self._inputs[side].name} has UUID keys {style} and "
                    f"{self._inputs[1 - side].name} has none, so they hash to different partitions"
                )
        return None


def _uuids(seen: Counter[str]) -> int:
    return sum(seen[style] for style in _STYLES)


def _spelling_in(key: bytes, event_id: bytes) -> bytes | None:
    """The ID as the key has it, if it does. Kafka Connect wraps the ID in JSON."""
    if not is_uuid(event_id):
        return event_id if event_id in key else None
    for spelling in reversed(spellings(event_id)):  # the usual one is a part of two others
        if (at := key.lower().find(spelling)) >= 0:
            return key[at : at + len(spelling)]
    return None
