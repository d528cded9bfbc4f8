"""On a busy worker, a topic's known end is always a little past what has been fetched."""

from types import SimpleNamespace

from confluent_kafka import Message

from tests.clocks import ManualClock
from tests.integration.harness import encode
from tests.oracle import HOUR, Label, Prediction
from tests.state.journalled import restore
from tests.traffic import START
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.shuffle import Routing
from worker.kafka.buffer import BufferDecoder, PartitionBuffer
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.join import DirectJoinTask
from worker.kafka.tasks.task import Poll, Restored

SETTINGS = Settings.model_validate({"output": {"pooled": False}})
CLOCK = ManualClock()
TPS = TopicPartition("predictions", 0), TopicPartition("labels", 0)


def test_labels_that_keep_up_with_an_earlier_clock_hold_no_prediction_for_long(tmp_path):
    consumer = SimpleNamespace(get_watermark_offsets=lambda *_, cached: None)
    buffers = [PartitionBuffer(consumer, tp, 0, fetching=True) for tp in TPS]
    decoders = [BufferDecoder(side, Decoder(SETTINGS, side), None, CLOCK) for side in (0, 1)]
    state = restore(SETTINGS, [], tmp_path)
    restored = Restored([0, 0], [0, 0], Routing.FOLDED, state)
    task = DirectJoinTask(SimpleNamespace(summaries=None), buffers, decoders, restored, CLOCK)

    def poll(offset, *records):
        for buffer, record in zip(buffers, records, strict=False):
            value = encode(record).encode()
            buffer.receive([Message(*buffer.tp, offset, None, value, timestamp=(1, record.time))])
        task.process(Poll(OffsetSnapshot(dict.fromkeys(TPS, offset + 2)), False, 1000), 10**6)
        return task.input_offsets()[TPS[0]]

    for n in range(100):
        assert poll(n, Prediction(str(n), START + n, 0.5), Label(str(n), START - HOUR, True)) == n
    for n in range(100, 200):  # labels that are not being read do hold them
        assert poll(n, Prediction(str(n), START + n, 0.5)) == 99
    task.close()
