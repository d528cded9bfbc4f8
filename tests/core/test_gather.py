"""Parcels that arrive in any order, or twice, give each partition its records in one order."""

import random
from collections import deque
from zlib import crc32

import pytest

from worker.core.record import DEAD_LETTER, NO_TIME, DeadLetter, Record
from worker.core.shuffle import Gather, Parcel, Scatter, gather

PARTITIONS = 3
FIELDS = ("kind", "offset", "time_ms", "event_id", "score", "weight", "route", "positive")


def fields(record):
    return tuple(getattr(record, name) for name in FIELDS)


def source(origin, count, rng):
    """Times tie often and are a little out of order, and offsets have gaps."""
    return [
        Record(
            origin[0],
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
    queues = {origin: deque(records) for origin, records in sources.items() if records}
    while queues:
        origin = min(queues, key=lambda origin: (queues[origin][0].time_ms, origin))
        yield queues[origin].popleft()
        if not queues[origin]:
            del queues[origin]


def parcels_for(partition, origin, records, rng):
    scatter, parcels, start = Scatter(*origin, PARTITIONS, NO_TIME), deque(), 0
    while start < len(records):
        batch = records[start : start + rng.randint(1, 40)]
        start += len(batch)
        scatter.add(batch)
        parcels += [p for target, p in scatter.drain(batch[-1].offset + 1) if target == partition]
    return parcels


@pytest.mark.parametrize("seed", range(30))
def test_speeds_restarts_and_resent_parcels_do_not_change_the_order(seed, monkeypatch):
    monkeypatch.setattr(gather, "_RECORDS_PER_RELEASE", 60)
    rng = random.Random(seed)
    sizes = {(0, 0): 400, (0, 1): 30, (0, 2): 0, (1, 0): 300, (1, 1): 100}
    sources = {origin: source(origin, count, rng) for origin, count in sizes.items()}
    ends = {origin: max(0, 2 * count - 1) for origin, count in sizes.items()}
    unsent = {origin: parcels_for(1, origin, sources[origin], rng) for origin in sources}
    resent = parcels_for(1, (0, 0), sources[0, 0], rng)  # by a router that lost its offsets
    unsent[0, 0] = deque([*list(unsent[0, 0])[:5], *resent])
    speeds, topic = {origin: rng.choice([1, 30]) for origin in sources}, []
    while ready := [origin for origin in unsent if unsent[origin]]:
        topic.append(unsent[rng.choices(ready, [speeds[origin] for origin in ready])[0]].popleft())

    merging, released, offset = Gather(), [], 0
    while offset < len(topic) or merging.buffered():
        for _ in range(min(rng.randint(0, 6), len(topic) - offset)):
            merging.add(Parcel(topic[offset], offset))
            offset += 1
        released += merging.release(ends)
        if rng.random() < 0.05:
            first = merging.first_offset()
            merging, offset = Gather(merging.save()), offset if first is None else first
    wanted = [r for r in earliest_first(sources) if crc32(r.event_id) % PARTITIONS == 1]
    assert list(map(fields, released)) == list(map(fields, wanted))
    assert all(merging.next_offsets()[origin] == end for origin, end in ends.items())


def test_an_unread_origin_holds_the_others_up_and_an_idle_one_does_not():
    scatter, merging = Scatter(0, 0, 1, NO_TIME), Gather()
    scatter.add([Record(0, 0, 100, b"a")])
    merging.add(Parcel(scatter.drain(1)[0][1], 0))
    assert merging.release({(0, 0): 1, (1, 0): 5}) == []
    assert len(merging.release({(0, 0): 1, (1, 0): 0})) == 1


def test_no_parcel_outgrows_a_kafka_record_and_dead_letters_stay_behind():
    letter = DeadLetter("bad", "predictions", 0, 3_000, value=bytes(2_000_000))
    records = [Record(0, n, n, b"%01024d" % n) for n in range(3_000)]
    scatter = Scatter(0, 0, 1, NO_TIME)
    assert scatter.add([*records, Record(DEAD_LETTER, 3_000, dead_letter=letter)]) == [letter]
    packed = [parcel for _, parcel in scatter.drain(3_001)]
    assert max(map(len, packed)) < 900_000
    assert sum(len(Parcel(parcel, 0)) for parcel in packed) == 3_001
