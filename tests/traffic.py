"""Seeded streams for one partition, as the oracle's records, and the config that reads them."""

import random
from dataclasses import asdict, replace
from itertools import count

from tests.oracle import SECOND, Ignored, Label, Prediction, Unusable, interleave

START = 1_735_689_600_000  # 2025-01-01

_SECTIONS = {
    "predictions": ("model", "threshold"),
    "join": ("max_delay", "on_timeout", "settle", "grace", "max_silence", "max_future"),
    "window": (
        "size",
        "pooled_size",
        "duration",
        "half_life",
        "epsilon",
        "flipped",
        "max_windows",
        "retire_after",
    ),
    "output": ("every", "segments", "average_precision"),
}
_DURATIONS = {
    "max_delay",
    "grace",
    "max_silence",
    "max_future",
    "duration",
    "half_life",
    "retire_after",
}


def config_of(rules):
    """The sections of a config file that set these rules."""
    values = {
        key: f"{value}ms" if key in _DURATIONS else value
        for key, value in asdict(rules).items()
        if value is not None
    }
    return {
        section: {key: values[key] for key in keys if key in values}
        for section, keys in _SECTIONS.items()
    } | ({"forecast": {"size": rules.forecast}} if rules.forecast else {})


def score_of(rng, positive):
    """A fair model's score, rounded so that ties are common."""
    return round(rng.gauss(0.6 if positive else 0.4, 0.2), 2)


def clean(pairs, *, seed=0, start=START, gap=SECOND, delay=20 * SECOND, ids=None):
    """(predictions, labels): one of each for every ID, the label `delay` later."""
    rng = random.Random(seed)
    ids = iter(ids or (f"e{seed}-{start}-{n}" for n in count()))
    predictions, labels = [], []
    for n in range(pairs):
        id, positive = next(ids), rng.random() < 0.4
        predictions.append(Prediction(id, start + n * gap, score_of(rng, positive)))
        labels.append(Label(id, start + n * gap + delay, positive))
    return predictions, labels


def messy(events, rules, *, seed=0, start=START, gap=SECOND, ids=None, routes=None):
    """(predictions, labels) with all that real topics hold.

    Halves go missing, come first, come too late, repeat and are corrected; both sides are out
    of order by up to twice `grace`; some records are tombstones and some are unusable. Times are
    multiples of `gap`, so they often tie and often fall exactly on a deadline.
    `routes(rng)` gives the fields (model, segments, weight) of each of an event's predictions.
    """
    rng = random.Random(seed)
    ids = iter(ids or (f"e{seed}-{start}-{n}" for n in count()))
    reach = rules.max_delay // gap
    sides = {Prediction: [], Label: []}

    def send(record, after=0):
        disorder = rng.randint(0, 2 * rules.grace) if rng.random() < 0.1 else 0
        sides[type(record)].append((record.time + disorder + after, record))

    def steps(low, high):
        return gap * rng.randint(low, high)

    time = start
    for _ in range(events):
        time += steps(0, 2)
        id, positive = next(ids), rng.random() < 0.4
        for fields in routes(rng) if routes else [{}]:
            prediction = Prediction(id, time + steps(0, 1), score_of(rng, positive), **fields)
            if rng.random() < 0.95:
                send(prediction)
            if rng.random() < 0.05:
                send(prediction, after=steps(0, 3 * reach))
            if rng.random() < 0.05:
                send(replace(prediction, time=time + steps(0, 3 * reach), score=rng.random()))
        if rng.random() < 0.1:
            continue
        delay = steps(0, reach // 2) if rng.random() < 0.7 else steps(-reach - 2, reach + 2)
        label = Label(id, time + delay, positive)
        send(label)
        while rng.random() < 0.2:
            if rng.random() < 0.5:
                send(label, after=steps(0, 3 * reach))
            label = Label(id, label.time + steps(0, reach), rng.random() < 0.5)
            send(label)

    streams = []
    for side in sides.values():
        streams.append([])
        for _, record in sorted(side, key=lambda sent: sent[0]):
            if rng.random() < 0.01:
                streams[-1].append(rng.choice([Ignored(), Unusable()]))
            streams[-1].append(record)
    return tuple(streams)


def cut(sources, parts):
    """Consecutive stretches of a backlog, each with a list for every source, in the same order."""
    order = list(interleave(sources))
    stretches = [[[] for _ in sources] for _ in range(parts)]
    for position, (number, record) in enumerate(order):
        stretches[position * parts // len(order)][number].append(record)
    return stretches


def two_models_by_country(rng):
    segments = (("country", rng.choice(["fi", "jp", "br"])),)
    models = rng.sample(["default", "challenger"], rng.randint(1, 2))
    return [{"model": model, "segments": segments} for model in models]
