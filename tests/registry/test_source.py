"""A buffer that waits for a schema delays no other, loses nothing, and decodes little in vain."""

import pytest
from structlog.testing import capture_logs

from tests.clocks import ManualClock
from tests.decode.messages import message
from worker.config import Settings
from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.record import PREDICTION
from worker.kafka.buffer import BufferDecoder, PartitionBuffer
from worker.kafka.offsets import TopicPartition

JSON, KNOWN, NEW = {"event_id": "e", "score": 1}, b"\0\0\0\0\1", b"\0\0\0\0\2"


class World:
    """A source, with its registry and its clock."""

    def __init__(self):
        self.clock = ManualClock()
        self.known = {KNOWN}
        self.decoded = 0
        decoder = Decoder(Settings(), PREDICTION, self)
        self.source = BufferDecoder(PREDICTION, decoder, None, self.clock)

    def deserialize(self, data, schema_header):
        if data not in self.known:
            raise RegistryUnavailable("away")
        self.decoded += 1
        return JSON

    def read(self, buffer):
        return [record.offset for record in self.source.read(buffer)]


def buffer_of(*values):
    buffer = PartitionBuffer(None, TopicPartition("in", 0), 0, 0)
    buffer.receive([message(value, offset=offset) for offset, value in enumerate(values)])
    return buffer


@pytest.mark.parametrize("value", [JSON, KNOWN])
def test_other_buffers_are_read_at_every_turn(value):
    world, waiting = World(), buffer_of(NEW)
    for _ in range(100):
        assert world.read(waiting) == []
        assert world.read(buffer_of(value, value)) == [0, 1]
        world.clock.sleep(0.02)


def test_a_buffer_stops_at_the_missing_schema_and_goes_on_from_there():
    world, buffer = World(), buffer_of(*[KNOWN] * 100, NEW, *[KNOWN] * 100)
    assert world.read(buffer) == list(range(100))
    decoded = world.decoded
    for _ in range(20):
        world.clock.sleep(1)
        assert (world.read(buffer), buffer.first_offset()) == ([], 100)
    assert world.decoded == decoded
    world.known.add(NEW)
    world.clock.sleep(0.25)
    assert (world.read(buffer), buffer.messages) == (list(range(100, 201)), [])


def test_many_new_schemas_cost_a_turn_each_and_linear_work():
    frames = [number.to_bytes(5) for number in range(2, 202)]
    world, buffer = World(), buffer_of(*frames)
    for offset, frame in enumerate(frames):
        world.known.add(frame)
        assert world.read(buffer) == [offset]
    assert world.decoded <= 2 * len(frames)


def test_only_a_long_wait_is_logged_and_not_at_every_turn():
    world, buffer = World(), buffer_of(NEW)
    with capture_logs() as logs:
        for now_s, warnings in (0, 0), (0.1, 0), (1, 1), (2, 1), (32, 2):
            world.clock.sleep(now_s - world.clock.now())
            world.read(buffer)
            assert [log["cause"] for log in logs] == ["away"] * warnings
