"""Parcels that arrive in any order, or twice, give each partition its records in one order."""

import random
from collections import deque
from zlib import crc32

import pytest

from worker.core.record import DEAD_LETTER, NO_TIME, DeadLetter, Record
from worker.core.shuffle import Batch, BatchMerge, BatchWriter, merge

PARTITIONS = 3
FIELDS = ("kind", "offset", "time_ms", "event_id", "score", "weight", "route", "positive")


def fields(record):
    return tuple(getattr(record, name) for name in FIELDS)


def source(input_partition, count, rng):
    """Times tie often and are a little out of order, and offsets have gaps."""
    return [
        Record(
            input_partition[0],
            2 * n,
            100 + n * 300 // count + rng.randint(0, 5),
            rng.randbytes(rng.randint(1, 20)),
            score=rng.random(),
            weight=rng.choice([1.0, 3.0]),
            route=rng.choice([b"", b"model"]),
            positive=rng.random() < 0.5,
        )
        for n in range(count)
    ]


def earliest_first(sources):
    queues = {
        input_partition: deque(records) for input_partition, records in sources.items() if records
    }
    while queues:
        input_partition = min(
            queues,
            key=lambda input_partition: (queues[input_partition][0].time_ms, input_partition),
        )
        yield queues[input_partition].popleft()
        if not queues[input_partition]:
            del queues[input_partition]


def batches_for(partition, input_partition, records, rng):
    writer, batches, start = BatchWriter(*input_partition, PARTITIONS, NO_TIME), deque(), 0
    while start < len(records):
        batch = records[start : start + rng.randint(1, 40)]
        start += len(batch)
        writer.add(batch)
        batches += [p for target, p in writer.drain(batch[-1].offset + 1) if target == partition]
    return batches


@pytest.mark.parametrize("seed", range(30))
def test_speeds_restarts_and_resent_batches_do_not_change_the_order(seed, monkeypatch):
    monkeypatch.setattr(merge, "_RECORDS_PER_RELEASE", 60)
    rng = random.Random(seed)
    sizes = {(0, 0): 400, (0, 1): 30, (0, 2): 0, (1, 0): 300, (1, 1): 100}
    sources = {
        input_partition: source(input_partition, count, rng)
        for input_partition, count in sizes.items()
    }
    ends = {input_partition: max(0, 2 * count - 1) for input_partition, count in sizes.items()}
    unsent = {
        input_partition: batches_for(1, input_partition, sources[input_partition], rng)
        for input_partition in sources
    }
    resent = batches_for(1, (0, 0), sources[0, 0], rng)  # by a router that lost its offsets
    unsent[0, 0] = deque([*list(unsent[0, 0])[:5], *resent])
    speeds, topic = {input_partition: rng.choice([1, 30]) for input_partition in sources}, []
    while ready := [input_partition for input_partition in unsent if unsent[input_partition]]:
        topic.append(
            unsent[
                rng.choices(ready, [speeds[input_partition] for input_partition in ready])[0]
            ].popleft()
        )

    merging, released, offset = BatchMerge(), [], 0
    while offset < len(topic) or merging.buffered():
        for _ in range(min(rng.randint(0, 6), len(topic) - offset)):
            merging.add(Batch(topic[offset], offset))
            offset += 1
        released += merging.release(ends)
        if rng.random() < 0.05:
            first = merging.first_offset()
            merging, offset = BatchMerge(merging.save()), offset if first is None else first
    wanted = [r for r in earliest_first(sources) if crc32(r.event_id) % PARTITIONS == 1]
    assert list(map(fields, released)) == list(map(fields, wanted))
    assert all(
        merging.next_offsets().get(input_partition, 0) == end
        for input_partition, end in ends.items()
    )


def test_an_unread_input_partition_holds_the_others_up_and_an_idle_one_does_not():
    writer, merging = BatchWriter(0, 0, 1, NO_TIME), BatchMerge()
    writer.add([Record(0, 0, 100, b"a")])
    merging.add(Batch(writer.drain(1)[0][1], 0))
    assert merging.release({(0, 0): 1, (1, 0): 5}) == []
    assert len(merging.release({(0, 0): 1, (1, 0): 0})) == 1


def test_no_batch_outgrows_a_kafka_record_and_dead_letters_stay_behind():
    letter = DeadLetter("bad", "predictions", 0, 3_000, value=bytes(2_000_000))
    records = [Record(0, n, n, b"%01024d" % n) for n in range(3_000)]
    writer = BatchWriter(0, 0, 1, NO_TIME)
    assert writer.add([*records, Record(DEAD_LETTER, 3_000, dead_letter=letter)]) == [letter]
    packed = [batch for _, batch in writer.drain(3_001)]
    assert max(map(len, packed)) < 900_000
    assert sum(len(Batch(batch, 0)) for batch in packed) == 3_001
