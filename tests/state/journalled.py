"""A durable processor over a journal that is only a list, and records to feed it."""

import random

from worker.config import Settings
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.state.restore import Restore
from worker.state.resume import ResumePoint
from worker.state.store import Store

SPILL_BYTES = 8_000


def settings_with(join=None, window=None):
    return Settings.model_validate(
        {
            "predictions": {"model": "model"},
            "join": {"max_delay": "200s", "grace": "5s", "max_future": "0s", **(join or {})},
            "window": {"size": 50, "retire_after": "400s", **(window or {})},
            "output": {"every": 25, "pooled": False},
        }
    )


def stream(events, seed=0):
    """Merged records with late, early, repeated and corrected labels, and models that retire."""
    rng, sent = random.Random(seed), []
    for event in range(events):
        time_ms, event_id = 10**12 + 1000 * event, b"%d-%d" % (seed, event)
        route = pack_route(f"v{event // 500}", {"shop": rng.choice("ab")})
        fields = {"score": round(rng.random(), 2), "weight": rng.choice([1.0, 4.0]), "route": route}
        for _ in range(rng.choice([0, 1, 1, 1, 1, 2])):
            sent.append(Record(PREDICTION, 0, time_ms, event_id, **fields))
        for _ in range(rng.choice([0, 1, 1, 1, 2, 3])):
            delay_ms = 1000 * rng.randint(-30, 230)
            sent.append(Record(LABEL, 0, time_ms + delay_ms, event_id, positive=rng.random() < 0.4))
    return sorted(sent, key=lambda record: record.time_ms)


def restore(settings, journal, directory):
    """`journal` has a (key, value) at each offset, or None where compaction has been."""
    store = Store(directory, "test")
    store.open()
    restoring = Restore(settings, 0, store, SPILL_BYTES)
    for record in filter(None, journal[store.journal_offset :]):
        restoring.apply(*record)
    return restoring.finish()


def commit(state, journal):
    """Returns the updates that the commit carries."""
    journal += state.changes(ResumePoint([state.processor.join.taken]), {})
    return state.processor.drain().updates


def compact(journal, rng=None):
    """Drop what later records replace, and tombstones with nothing left to delete."""
    latest = {record[0]: offset for offset, record in enumerate(journal) if record}
    partly = {key for key in latest if rng and rng.random() < 0.3}
    for offset, record in enumerate(journal):
        if record and record[0] not in partly and (latest[record[0]] > offset or not record[1]):
            journal[offset] = None


def run(settings, records, journal, directory, commit_every=100):
    """Restore, take the records, and stop. Returns the updates."""
    state, updates = restore(settings, journal, directory), []
    for start in range(0, len(records), commit_every):
        state.processor.take(records[start : start + commit_every])
        updates += commit(state, journal)
    return updates
