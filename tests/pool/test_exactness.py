"""Every pooled update is the oracle's, however reports arrive and whenever the shards restart."""

import random
from dataclasses import replace

import pytest

from tests import audit, traffic
from tests.oracle import SECOND, Oracle, Prediction, Rules, merge, name_of
from tests.pool.schemas import UPDATE
from tests.pool.stored_stage import StoredStage
from worker.config import Settings
from worker.core.pool.records import ProgressRecord, Readings, read_record, write_record
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record, pack_route

RULES = Rules(max_delay=60 * SECOND, grace=5 * SECOND, size=30, every=7)
WINDOWS = {
    "union": {},
    "latest": {"pooled_size": 70},
    "duration": {"size": None, "duration": 40 * SECOND},
    "latest by duration": {"pooled_size": 50, "duration": 60 * SECOND},
    "decay": {"size": None, "half_life": 2 * SECOND},
    "latest settled": {"pooled_size": 70, "settle": True},
}
END = {("labels", 0): 1}


def as_record(it):
    if isinstance(it, Prediction):
        route = pack_route(it.model, dict(it.segments))
        fields = {"score": it.score, "weight": it.weight, "route": route}
        return Record(PREDICTION, 0, it.time, it.id.encode(), **fields)
    return Record(LABEL, 0, it.time, it.id.encode(), positive=it.positive)


def summaries_partition(settings, partition, records, rng):
    """What a task writes there, in commits of any size."""
    processor, log = Processor(settings, partition), []
    processor.greet_pool(send_holdings=True)
    while records:
        count = rng.choice([1, 10, 200])
        processor.take(list(map(as_record, records[:count])))
        processor.report()
        log += [*processor.drain().reports, ProgressRecord(processor.join.clocks.now_ms)]
        records = records[count:]
    return [*log, *processor.drain().reports, ProgressRecord(processor.join.clocks.now_ms, END)]


def pool(settings, logs, rng, hosts, is_live):
    """Read the logs in any order, with restarts. Live, no partition waits for another."""
    logs, updates = [list(map(write_record, log)) for log in logs], []
    stages = [StoredStage(settings, len(logs), host, hosts) for host in hosts]
    for stored in stages:
        stored.position = {"offsets": [0] * len(logs)}
        stored.restart(settings)
    read = [[0] * len(logs) for _ in hosts]

    def commit(number):
        stage = stages[number].stage
        if stage.readings:
            written = Readings(stage.readings[:]), ProgressRecord(0, END)
            logs[hosts[number]] += map(write_record, written)
            stage.readings.clear()
        updates.extend(stage.pool.drain().updates if stage.pool else [])
        stages[number].commit()

    def read_everything():
        while unread := [
            (number, partition)
            for number, offsets in enumerate(read)
            for partition, offset in enumerate(offsets)
            if offset < len(logs[partition])
        ]:
            number, partition = rng.choice(unread)
            stage, offset = stages[number].stage, read[number][partition]
            stage.add(partition, offset, read_record(*logs[partition][offset]))
            read[number][partition] += 1
            stage.release(lambda _, progress: is_live or progress.offsets == END)
            if rng.random() < 0.1:
                stage.publish_changed()
            if rng.random() < 0.3:
                commit(number)
            elif rng.random() < 0.05:  # which loses what was not committed
                stages[number].restart(settings)
                read[number] = list(stages[number].position["offsets"])

    read_everything()
    for number in reversed(range(len(hosts))):
        stages[number].stage.publish_changed()
        commit(number)
        rng.random = lambda: 0.2
        read_everything()
    return updates


@pytest.mark.parametrize("is_live", [False, True], ids=["backlog", "live"])
@pytest.mark.parametrize("hosts", [(0,), (0, 2)], ids=["one shard", "two shards"])
@pytest.mark.parametrize("window", WINDOWS)
def test_every_update_is_the_oracles(window, hosts, is_live):
    rules, rng = replace(RULES, **WINDOWS[window]), random.Random(f"{window} {hosts} {is_live}")
    settings, logs, oracles = Settings.model_validate(traffic.config_of(rules)), [], []
    for partition, events in enumerate([400, 0, 60, 300]):
        sides = traffic.messy(events, rules, seed=partition, routes=traffic.two_models_by_country)
        records = [it for it in merge(*sides) if hasattr(it, "id")]
        logs.append(summaries_partition(settings, partition, records, rng))
        oracles.append(Oracle(rules, partition).take(*records))
    updates = pool(settings, logs, rng, hosts, is_live)

    assert len(updates) > 10
    audit.check_sequences(updates)
    for update in updates:
        audit.check_pooled(update, oracles)
    last = {name_of(update): update for update in updates}
    audit.check_last_pooled(last, oracles)
    UPDATE.validate(updates[-1])


@pytest.mark.parametrize("shares", [[1], [1, 1, 1], [44, *[1] * 11]], ids=len)
def test_the_latest_pairs_are_the_same_however_they_are_partitioned(shares):
    rules, rng = replace(RULES, pooled_size=200, every=50), random.Random(0)
    settings = Settings.model_validate(traffic.config_of(rules))
    records = merge(*traffic.clean(1000, delay=500))
    homes = {it.id: rng.choices(range(len(shares)), shares)[0] for it in records}
    logs = [
        summaries_partition(settings, n, [it for it in records if homes[it.id] == n], rng)
        for n in range(len(shares))
    ]
    updates = {it["pairs_seen"]: it for it in pool(settings, logs, rng, (0,), is_live=False)}
    alone = Oracle(replace(rules, size=200)).take(*records).updates
    assert len(alone) == 20
    for expected in alone:
        update = updates[expected["pairs_seen"]]
        assert update["auc"] == pytest.approx(expected["auc"], abs=1e-12)
        for field in "positives", "negatives", "scored_from", "scored_to":
            assert update[field] == expected[field]
