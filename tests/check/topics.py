"""A healthy pair of topics, as keyword arguments of `Producer.produce`, to be spoilt by a test."""

import json
import random

from confluent_kafka import murmur2

from tests.decode.messages import NOW_MS

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
START_MS = NOW_MS - 60 * DAY
PARTITIONS = 4


def events(count=400, step_ms=1000, positive_share=0.5):
    rng = random.Random(count)
    made = []
    for n in range(count):
        label = int(rng.random() < positive_share)
        made.append(
            {
                "n": n,
                "id": f"e{n}",
                "label": label,
                "score": rng.betavariate(2 + 2 * label, 4 - 2 * label),
                "time": START_MS + n * step_ms,
                "delay": rng.randrange(MINUTE, 2 * MINUTE),
            }
        )
    return made


def predictions(events, value=None, **options):
    value = value or (lambda e: {"event_id": e["id"], "score": e["score"]})
    return _records(events, value, lambda e: e["time"], **options)


def labels(events, value=None, delay=lambda e: e["delay"], **options):
    value = value or (lambda e: {"event_id": e["id"], "label": e["label"]})
    return _records(events, value, lambda e: e["time"] + delay(e), **options)


def _records(events, value, time, key=lambda e: e["id"], place=None, headers=lambda e: None):
    place = place or (lambda e: murmur2(key(e).encode(), PARTITIONS))
    return [
        {
            "partition": place(e),
            "key": key(e) and key(e).encode(),
            "value": value(e) if isinstance(value(e), bytes) else json.dumps(value(e)).encode(),
            "timestamp": time(e),
            "headers": headers(e),
        }
        for e in sorted(events, key=time)
    ]
