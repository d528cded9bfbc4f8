"""Seeded messy streams through the merge and a processor, in any batches, against the oracle."""

import random
import time
from dataclasses import replace

import pytest

from tests import audit, traffic
from tests.core.driver import CheckedTask, decoded, settings_of
from tests.oracle import HOUR, SECOND, Oracle, Rules, Unusable, exact_auc, merge
from worker.core.join.sides import Merge
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION
from worker.state.scratch import ScratchProcessor

RULES = Rules(
    max_delay=20 * SECOND,
    grace=3 * SECOND,
    max_silence=60 * SECOND,
    max_future=4 * SECOND,
    size=25,
    every=3,
)


def weighted(rng):
    return [{"weight": rng.choice([0.25, 1.0, 10.0])}]


def short_lived_segments(rng):
    segments = (("shop", str(rng.randrange(12))), ("device", rng.choice(["web", "app"])))
    return [{"model": rng.choice(["default"] * 30 + ["rare"]), "segments": segments}]


MODELS = traffic.two_models_by_country
CASES = {
    "plain": ({}, None),
    "no grace": ({"grace": 0}, None),
    "trusted clocks": ({"max_future": 0}, None),
    "clocks that move only by vote": ({"max_future": HOUR}, None),
    "short silence": ({"max_silence": 2 * SECOND}, None),
    "tiny window": ({"size": 2, "every": 1}, None),
    "settle": ({"settle": True}, None),
    "timeout is negative": ({"on_timeout": "negative"}, None),
    "models and segments": ({}, MODELS),
    "settled models": ({"on_timeout": "negative"}, MODELS),
    "window cap": ({"max_windows": 5}, MODELS),
    "retirement": (
        {"retire_after": 25 * SECOND, "max_windows": 12, "model": "model"},
        short_lived_segments,
    ),
    "settled retirement": ({"retire_after": 25 * SECOND, "settle": True}, short_lived_segments),
    "weights": ({}, weighted),
    "duration": ({"size": None, "duration": 15 * SECOND}, MODELS),
    "duration and size": ({"size": 12, "duration": 15 * SECOND}, weighted),
    "half-life": ({"size": None, "half_life": 60 * SECOND}, weighted),
    "epsilon": ({"epsilon": 0.3, "size": 100}, None),
    "flipped epsilon": ({"epsilon": 0.3, "flipped": True, "size": 100}, None),
    "weighted epsilon": ({"epsilon": 0.3, "size": 100}, weighted),
}


def batches(records, rng, largest):
    while records:
        size = rng.randint(1, rng.choice([3, largest]))
        yield records[:size]
        records = records[size:]


def arriving_live(predictions, labels, rng):
    """An order in which each side stalls for a while, then catches up."""
    sides = [list(batches(side, rng, 30)) for side in (predictions, labels)]
    while sides := [side for side in sides if side]:
        yield from rng.choice(sides).pop(0)


def drive(processor, records, rng, largest_batch):
    for batch in batches(records, rng, largest_batch):
        processor.take(*batch)
        if rng.random() < 0.3:
            processor.publish_changed()
    processor.expire_all().publish_changed()
    audit.check_accounting(processor.oracle, len(records))
    assert processor.counts["joined"]
    assert not processor.counts.keys() & {"pending_predictions", "pending_labels"}


@pytest.mark.parametrize("case", CASES)
def test_a_processor_agrees_with_the_oracle(case):
    changes, routes = CASES[case]
    rules = replace(RULES, **changes)
    for seed in range(8):
        print(f"seed {seed}")
        rng = random.Random(seed)
        sides = traffic.messy(300, rules, seed=seed, routes=routes)
        records = list(arriving_live(*sides, rng)) if seed % 2 else merge(*sides)
        drive(CheckedTask(rules), records, rng, largest_batch=100)


@pytest.mark.parametrize("settle", [False, True])
def test_a_few_ids_used_over_and_over_agree_with_the_oracle(settle):
    rules = replace(RULES, settle=settle, size=6, every=5)
    for seed in range(6):
        print(f"seed {seed}")
        rng = random.Random(seed)
        ids = [str(rng.randrange(40)) for _ in range(400)]
        sides = traffic.messy(400, rules, seed=seed, ids=ids, routes=MODELS)
        records = list(arriving_live(*sides, rng)) if seed % 2 else merge(*sides)
        drive(CheckedTask(rules), records, rng, largest_batch=50)


@pytest.mark.parametrize(
    "case", ["plain", "settle", "timeout is negative", "models and segments", "settled models"]
)
def test_a_join_table_on_disk_agrees_with_the_oracle(case):
    changes, routes = CASES[case]
    rules = replace(RULES, **changes, max_delay=600 * SECOND, size=300, every=50)
    records = merge(*traffic.messy(3_000, rules, seed=1, routes=routes))
    with ScratchProcessor(settings_of(rules, state={"memory_mb": 0.01})) as processor:
        drive(CheckedTask(rules, processor), records, random.Random(1), largest_batch=300)


@pytest.mark.parametrize("seed", range(10))
def test_the_merge_gives_one_order_however_the_sides_arrive(seed):
    rng = random.Random(seed)
    sides = traffic.messy(200, RULES, seed=seed)
    # Offsets are made unique across sides, to name the records.
    numbered = {id(record): n for n, record in enumerate(sides[0] + sides[1])}
    unread = {
        side: list(batches([decoded(r, numbered[id(r)]) for r in records], rng, 60))
        for side, records in zip((PREDICTION, LABEL), sides, strict=True)
    }
    merged, released = Merge(), []
    while waiting := [side for side in unread if unread[side]]:
        side = rng.choice(waiting)
        merged.add(side, unread[side].pop(0))
        released += merged.release(not unread[PREDICTION], not unread[LABEL])
    assert [record.offset for record in released] == [numbered[id(r)] for r in merge(*sides)]
    assert merged.buffered(PREDICTION) == merged.buffered(LABEL) == 0


def test_the_wall_clock_changes_nothing(monkeypatch):
    rng = random.Random(0)
    true_time = time.time

    def jumping():
        return true_time() + rng.choice([-HOUR, HOUR]) / SECOND

    monkeypatch.setattr(time, "time", jumping)
    monkeypatch.setattr(time, "time_ns", lambda: int(jumping() * 1e9))
    drive(CheckedTask(RULES), merge(*traffic.messy(300, RULES)), rng, largest_batch=20)


def test_the_oracles_auc_is_scikit_learns():
    from sklearn.metrics import roc_auc_score

    rng = random.Random(0)
    labels = [rng.random() < 0.3 for _ in range(300)]
    scores = [traffic.score_of(rng, label) for label in labels]
    weights = [rng.random() for _ in labels]
    expected = roc_auc_score(labels, scores, sample_weight=weights)
    assert exact_auc(labels, scores, weights) == pytest.approx(expected, abs=1e-12)


def test_messy_traffic_reaches_every_counter():
    records = merge(*traffic.messy(1_200, RULES))
    assert all(Oracle(RULES).take(*records[: len(records) // 2]).counts.values())


SPOILERS = {
    "a lost update": lambda updates: updates.pop(5),
    "a lost last update": lambda updates: updates.pop(),
    "a repeated update": lambda updates: updates.insert(5, updates[5]),
    "a wrong AUC": lambda updates: updates[9].update(auc=updates[9]["auc"] + 1e-9),
    "a wrong counter": lambda updates: updates[9]["join"].update(duplicates=999),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_the_audit_notices(spoiler):
    records = [Unusable(), *merge(*traffic.messy(100, RULES))]
    processor = Processor(settings_of(RULES), 0)
    processor.take([decoded(record) for record in records])
    updates = processor.drain().updates
    audit.check_partition(updates, records, RULES)
    SPOILERS[spoiler](updates)
    with pytest.raises(AssertionError):
        audit.check_partition(updates, records, RULES)
