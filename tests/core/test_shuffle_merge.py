"""Batches that arrive in any order, or twice, give each partition its records in one order."""

import random
import uuid
from collections import Counter, deque
from itertools import accumulate, chain, groupby, product
from zlib import crc32

import pytest

from worker.core.ids import item_id
from worker.core.join.sides import Merge
from worker.core.record import (
    CASE_PROBE,
    DEAD_LETTER,
    LABEL,
    NO_TIME,
    PREDICTION,
    SAMPLE_PROBE,
    TRIMMED,
    UNSAMPLED,
    DeadLetter,
    Record,
)
from worker.core.shuffle import Batch, BatchMerge, BatchWriter, Routing, streams

PARTITIONS = 3
EU = 0, "eu", 0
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
    side, topic, number = input_partition
    writer, batches, start = BatchWriter(side, number, PARTITIONS, NO_TIME, topic=topic), deque(), 0
    while start < len(records):
        batch = records[start : start + rng.randint(1, 40)]
        start += len(batch)
        writer.add(batch)
        batches += [p for target, p in writer.drain(batch[-1].offset + 1) if target == partition]
    return batches


@pytest.mark.parametrize("seed", range(30))
def test_speeds_restarts_and_resent_batches_do_not_change_the_order(seed, monkeypatch):
    monkeypatch.setattr(streams, "_RECORDS_PER_RELEASE", 60)
    rng = random.Random(seed)
    sizes = {EU: 400, (0, "us", 0): 30, (0, "us", 1): 0, (1, "a", 0): 300, (1, "a", 1): 100}
    sources = {
        input_partition: source(input_partition, count, rng)
        for input_partition, count in sizes.items()
    }
    ends = {input_partition: max(0, 2 * count - 1) for input_partition, count in sizes.items()}
    unsent = {
        input_partition: batches_for(1, input_partition, sources[input_partition], rng)
        for input_partition in sources
    }
    resent = batches_for(1, EU, sources[EU], rng)  # by a router that lost its offsets
    unsent[EU] = deque([*list(unsent[EU])[:5], *resent])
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
    assert merging.release({(0, "", 0): 1, (1, "", 0): 5}) == []
    assert len(merging.release({(0, "", 0): 1, (1, "", 0): 0})) == 1


def test_no_batch_outgrows_a_kafka_record_and_dead_letters_stay_behind():
    letter = DeadLetter("bad", "predictions", 0, 3_000, value=bytes(2_000_000))
    records = [Record(0, n, n, b"%01024d" % n) for n in range(3_000)]
    writer = BatchWriter(0, 0, 1, NO_TIME)
    assert writer.add([*records, Record(DEAD_LETTER, 3_000, dead_letter=letter)]) == [letter]
    packed = [batch for _, batch in writer.drain(3_001)]
    assert max(map(len, packed)) < 900_000
    assert sum(len(Batch(batch, 0)) for batch in packed) == 3_001


def shuffled(records, partitions=PARTITIONS, **options):
    """The records that each partition gets."""
    writer, received = (
        BatchWriter(0, 0, partitions, NO_TIME, **options),
        [[] for _ in range(partitions)],
    )
    writer.add(records)
    for target, packed in writer.drain(len(records)):
        batch = Batch(packed, 0)
        received[target] += batch.peek(len(batch))
    return received


def test_unsampled_records_cross_as_a_count():
    records = [Record(UNSAMPLED, n) if n % 1000 else Record(0, n, n, b"a") for n in range(100_000)]
    writer = BatchWriter(0, 0, 1, NO_TIME)
    writer.add(records)
    assert sum(len(packed) for _, packed in writer.drain(len(records))) < 100 * 57 + 400
    (received,) = shuffled(records, 1)
    assert Counter(record.kind for record in received) == {PREDICTION: 100, UNSAMPLED: 99_900}


@pytest.mark.parametrize("seed", range(10))
def test_restarts_in_the_middle_of_a_batch_count_each_unsampled_record_once(seed):
    rng = random.Random(seed)
    records = [
        rng.choice([Record(UNSAMPLED, n), Record(TRIMMED, n), Record(0, n, n, b"a")])
        for n in range(200)
    ]
    writer = BatchWriter(0, 0, 1, NO_TIME)
    writer.add(records)
    ((_, packed),) = writer.drain(200)
    saved, released = [], []
    for time_ms in range(200):  # the labels' progress lets a few go at a time
        merging = BatchMerge(saved)
        merging.add(Batch(packed, 0))
        merging.add(Batch(BatchWriter(1, 0, 1, time_ms).drain(time_ms + 1)[0][1], 1))
        released += merging.release({(0, "", 0): 200, (1, "", 0): 1000})
        saved = merging.save()
    assert Counter(r.kind for r in released) == Counter(r.kind for r in records)
    assert [r.offset for r in released if r.kind != UNSAMPLED] == [
        r.offset for r in records if r.kind != UNSAMPLED
    ]


def spellings(number):
    """The usual one first."""
    id = uuid.UUID(int=random.Random(number).getrandbits(128))
    lower = [str(id), id.hex, f"{{{id}}}", id.urn]
    return [it.encode() for it in [*lower, *map(str.upper, lower), "urn:uuid:" + str(id).upper()]]


def test_a_uuid_goes_to_one_partition_in_any_spelling_and_keeps_that():
    for number in range(30):
        usual, *others = spellings(number)
        records = [Record(LABEL, n, n, id, probe=SAMPLE_PROBE) for n, id in enumerate(others)]
        received = shuffled(records)[crc32(usual) % PARTITIONS]
        assert [(r.event_id, r.probe) for r in received] == [(id, SAMPLE_PROBE) for id in others]


@pytest.mark.parametrize("row", [0, 7])
@pytest.mark.parametrize("routing", [Routing.AS_WRITTEN, Routing.LOWER_CASE])
def test_routed_by_spelling_a_label_reaches_its_prediction_in_any(routing, row):
    def home(id):
        return crc32(id if routing is Routing.AS_WRITTEN and not row else id.lower()) % 7

    for number in range(5):
        for first, second in product([item_id(id, row) for id in spellings(number)], repeat=2):
            records = [Record(PREDICTION, 0, 0, first), Record(LABEL, 1, 1, second)]
            received = shuffled(records, 7, routing=routing)
            assert [r.kind for r in received[home(first)]] == [PREDICTION, LABEL]
            for partition, own in enumerate(received):
                probe = 0 if partition == home(second) else CASE_PROBE
                assert all(r.probe == probe for r in own if r.kind == LABEL)


def test_labels_in_the_usual_spelling_need_no_probes_once_no_other_can_be_waiting():
    usual, bare, _, _, upper, *_ = spellings(0)
    writer = BatchWriter(0, 0, 1000, NO_TIME, routing=Routing.LOWER_CASE)
    writer.add([Record(PREDICTION, n, n, id) for n, id in enumerate([usual, upper, b"x"])])
    assert not writer.has_respelt
    writer.add([Record(PREDICTION, 3, 3, bare)])
    assert writer.has_respelt
    writer.drain(4)
    writer.probes_until_ms = 10
    for id, time_ms, copies in [(usual, 10, 4), (usual, 11, 1), (upper, 11, 1), (bare, 11, 4)]:
        writer.add([Record(LABEL, 4, time_ms, id)])
        assert sum(len(Batch(packed, 0)) for _, packed in writer.drain(5)) == copies


def batched_source(input_partition, rng):
    """Messages of up to 2,000 items, whose times differ. The larger fill several batches."""
    return [
        Record(input_partition[0], offset, 10 * offset + rng.randint(0, 30), rng.randbytes(1000))
        for offset in range(12)
        for _ in range(rng.choice([1, 3, 2000]))
    ]


def whole_messages(sources):
    messages = []
    for side, records in enumerate(sources):
        turn_ms = 0
        for offset, items in groupby(records, lambda record: record.offset):
            items = list(items)
            turn_ms = max(turn_ms, *(item.time_ms for item in items))
            messages.append((turn_ms, side, offset, list(map(fields, items))))
    return [items for *_, items in sorted(messages)]


def assert_whole_and_in_order(releases, sources):
    messages = whole_messages(sources)
    assert [fields(it) for records in releases for it in records] == list(chain(*messages))
    assert set(accumulate(map(len, releases))) <= {0, *accumulate(map(len, messages))}


@pytest.mark.parametrize("seed", range(5))
def test_a_messages_items_leave_the_shuffle_together_through_restarts(seed, monkeypatch):
    monkeypatch.setattr(streams, "_RECORDS_PER_RELEASE", 60)
    rng, unsent = random.Random(seed), []
    sources = [batched_source((side, 0), rng) for side in range(2)]
    for side, records in enumerate(sources):
        batches = deque()
        for _ in range(2 - side):  # the predictions twice, as after their offsets were lost
            writer = BatchWriter(side, 0, 1, NO_TIME)
            writer.add(records)
            batches += [packed for _, packed in writer.drain(12)]
        unsent.append(batches)
    topic = [
        rng.choice([it for it in unsent if it]).popleft() for _ in range(sum(map(len, unsent)))
    ]
    assert any(Batch(packed, 0).is_unfinished for packed in topic)

    merging, releases, offset = BatchMerge(), [], 0
    while offset < len(topic) or merging.buffered():
        if offset < len(topic):
            merging.add(Batch(topic[offset], offset))
            offset += 1
        releases.append(merging.release({(0, "", 0): 12, (1, "", 0): 12}))
        if rng.random() < 0.1:
            first = merging.first_offset()
            merging, offset = BatchMerge(merging.save()), offset if first is None else first
    assert_whole_and_in_order(releases, sources)


@pytest.mark.parametrize("seed", range(5))
def test_they_leave_the_direct_merge_together_and_in_the_same_order(seed):
    rng = random.Random(seed)
    sources = [batched_source((side, 0), rng) for side in range(2)]
    unread = [deque(list(it) for _, it in groupby(side, lambda r: r.offset)) for side in sources]
    merging, releases = Merge(), []
    while any(unread):
        side = rng.choice([side for side in range(2) if unread[side]])
        merging.add(side, unread[side].popleft())
        releases.append(merging.release(not unread[0], not unread[1]))
    assert_whole_and_in_order(releases, sources)
