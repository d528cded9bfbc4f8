"""One assigned partition of one topic: its messages as they arrive, and whether more are due."""

import time
from collections.abc import Callable, Mapping
from typing import Final

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from worker.kafka.failures import Rejoin
from worker.kafka.offsets import Place

_SEEK_PATIENCE_S: Final = 10.0


class Lane:
    """The partition must be paused when its lane is made. The first `throttle` starts it.

    `position` is the offset after the last message that has arrived.
    """

    def __init__(self, consumer: Consumer, place: Place, position: int, end: int) -> None:
        self.place = place
        self.position = position
        self.inbox: list[Message] = []
        self.on_receive: Callable[[], object] = lambda: None  # may empty the inbox at once
        self.is_open = False  # until it is, what arrives was fetched from some other offset
        self.at_end = False  # whether no committed record is known to be unread
        self._consumer = consumer
        self._handle = TopicPartition(*place)
        self.end = end  # committed records reach at least this far
        self._saw_end = False
        self._paused = True
        self._seeking_since: float | None = None

    def receive(self, messages: list[Message]) -> None:
        first, last = messages[0].offset() or 0, messages[-1].offset() or 0
        if first < self.position or last - first + 1 < len(messages):
            self.is_open = False  # a pause that races with a batch can rewind the consumer
            return
        self.inbox += messages
        self.position = last + 1
        self._saw_end = False
        self.on_receive()

    def receive_end(self, offset: int) -> None:
        self.position = max(self.position, offset)
        self._saw_end = True

    def first_offset(self) -> int:
        """That of the first message in the inbox, or else of the next to arrive."""
        return (self.inbox[0].offset() or 0) if self.inbox else self.position

    def look_ahead(self, ends: Mapping[Place, int], queue_drained: bool) -> None:
        """Work out `at_end`.

        An end event alone is not enough: newer records may be behind it in the consumer's
        queue. Nor is the watermark, which an open transaction keeps out of reach.
        """
        self.end = max(self.end, ends.get(self.place, 0))
        end = max(self.end, self._high_watermark())
        if self.is_open and queue_drained and self.position < end:
            # A pause can drop the end event. Then only the consumer knows what markers it passed.
            self.position = max(self.position, self._consumer.position([self._handle])[0].offset)
        if self._saw_end and queue_drained:
            end = self.end
        self.at_end = self.position >= end and not self.inbox

    def throttle(self, held: int, budget: int) -> None:
        """Fetch until more than `budget` is held, and again from half of that."""
        if not self.is_open:
            self._seek()
        if self.is_open and self._paused and held <= budget // 2:
            self._consumer.resume([self._handle])
            self._paused = False
        elif not self._paused and held > budget:
            self._consumer.pause([self._handle])
            self._paused = True

    def close(self) -> None:
        self.on_receive = lambda: None  # a cycle would keep its owner's memory until a collection

    def _seek(self) -> None:
        """It fails until a new assignment has taken effect, and for good if fetching stops."""
        try:
            self._consumer.seek(TopicPartition(*self.place, self.position))
            self.is_open, self._seeking_since = True, None
        except KafkaException as exception:
            self._seeking_since = self._seeking_since or time.monotonic()
            if time.monotonic() - self._seeking_since > _SEEK_PATIENCE_S:
                raise Rejoin(f"{self.place}: {exception.args[0].str()}") from None

    def _high_watermark(self) -> int:
        marks = self._consumer.get_watermark_offsets(self._handle, cached=True)
        return marks[1] if marks else 0
