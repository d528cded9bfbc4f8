"""A group that the release left in mid-stream goes on as if it had never stopped.

At the upgrade one partition has the release's directory, which is replaced, and the other only
Kafka. At a restart they swap, which reads a journal that both releases have written to.
"""

import random
import shutil
from dataclasses import replace
from functools import partial
from itertools import chain
from zlib import crc32

import pytest

from tests import audit
from tests.oracle import Label, Oracle, Prediction, interleave
from tests.spellings import spellings_of
from tests.upgrade import cases, snapshot
from tests.upgrade.cases import CASES, PARTITIONS

# Format 1's clocks followed every record, as today's do with no allowance for a fast one.
TRUSTED_CLOCKS = {"max_future": 0}
ADDED_FIELDS = "scored_from", "scored_to"


class OrUnknown:
    def __init__(self, value):
        self.value = value

    def __eq__(self, other):
        return other in (None, self.value)

    def __repr__(self):
        return f"{self.value} or unknown"


class UpgradedOracle(Oracle):
    """Format 1 kept no `coverage`, nor the time at which a window's pairs were scored."""

    def __init__(self, taken_by_release, rules, partition):
        super().__init__(rules, partition)
        self._until_upgrade = taken_by_release[partition]

    def take(self, record):
        if self._until_upgrade == 0:
            self.coverage = dict.fromkeys(self.coverage, 0)
        self._until_upgrade -= 1
        return super().take(record)

    def knows_when_scored(self, pooled_update):
        return pooled_update["scored_from"] is not None

    def publish(self, name):
        super().publish(name)
        update = self.updates[-1]
        update |= {field: OrUnknown(update[field]) for field in ADDED_FIELDS}
        update["coverage"] = OrUnknown(without_lost(update["coverage"]))


def without_lost(coverage):
    """Format 1 did not keep the class of a waiting label."""
    return coverage and {key: n for key, n in coverage.items() if not key.startswith("lost_")}


def comparable(update):
    """While a window holds pairs from the release, `scored_to` is of the others only."""
    unknown = {} if update.get("scored_from") else dict.fromkeys(ADDED_FIELDS)
    return update | unknown | {"coverage": without_lost(update.get("coverage"))}


def respell(parts, max_delay):
    """After the upgrade, some labels of stored predictions come in another spelling.

    Returns the ID that each had before.
    """
    stored = {}
    for part in parts[: cases.IN_FLIGHT]:
        for _, record in interleave(part):
            if isinstance(record, Prediction) and not record.id.startswith("Order"):
                stored.setdefault(record.id, record.time)
    respelt, rng = {}, random.Random(0)
    for part in parts[cases.IN_FLIGHT + 1 :]:
        newest = 0
        for _, record in interleave(part):
            newest = max(newest, getattr(record, "time", None) or 0)
            if isinstance(record, Label) and newest - stored.get(record.id, 0) <= max_delay:
                for source in part:
                    if record in source:
                        id = rng.choice([it for it in spellings_of(record.id) if it != record.id])
                        source[source.index(record)] = other = replace(record, id=id)
                        respelt[other] = record.id
    return respelt


def takers(case, source, record, respelt):
    """The partitions of the join that take a record."""
    if not case.repartition or not hasattr(record, "id"):
        return {source % PARTITIONS}
    spellings = [record.id, respelt.get(record, record.id)]
    if case.format == 2 and not record.id.startswith("Order"):
        spellings = map(str.lower, spellings)
    return {crc32(spelling.encode()) % PARTITIONS for spelling in spellings}


def expect_respelt(case, deployment, parts):
    respelt = respell(parts, deployment.rules.max_delay)
    assert len(respelt) >= 5
    for source, record in chain.from_iterable(map(interleave, parts)):
        for partition in takers(case, source, record, respelt):
            deployment.taken[partition].append(record)


def run_with_one_directory(deployment, partition):
    (lost,) = deployment.directory.glob(f"state/*/*/partition-{1 - partition}")
    shutil.rmtree(lost)
    worker = deployment.run_to_end()
    assert not worker.events("rebuilding state")
    return worker


def starts_of(worker):
    return {event["partition"]: event["from_offset"] for event in worker.events("restored")}


def of_format(format):
    chosen = [case for case in CASES if case.format == format]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case.name)


def go_on(case, deployment, parts):
    """Upgrade, and restart. Returns the worker that upgraded."""
    for part in parts[: cases.RESTARTED]:
        cases.send(deployment, part)
    first = CASES.index(case) % PARTITIONS
    upgraded = run_with_one_directory(deployment, first)
    (replaced,) = upgraded.events("upgrading the state directory from the journal")
    assert replaced["path"].endswith(f"partition-{first}")
    assert starts_of(upgraded) == {0: 0, 1: 0}
    assert not any(upgraded.state_dir.rglob("MANIFEST-*")), "the release's files were left"
    cases.send(deployment, parts[cases.RESTARTED])
    starts = starts_of(run_with_one_directory(deployment, 1 - first))
    assert starts[1 - first] > starts[first] == 0, "a directory was not taken over"
    return upgraded


def load_parts(story):
    return [[list(map(snapshot.load_record, it)) for it in part] for part in story["parts"]]


@of_format(2)
def test_from_format_2_every_update_is_the_oracles(case, broker, tmp_path, monkeypatch):
    with case.deploy(broker.bootstrap_servers, tmp_path) as deployment:
        parts = load_parts(snapshot.restore(case.archive, deployment))
        of_the_release = deployment.updates()
        expect_respelt(case, deployment, parts)
        if case.has_all_spellings:  # the release's unread batches are not of the first one listed
            deployment.cluster.create(added := deployment.topic("added-labels"), 3)
            deployment.config["labels"]["topic"] = [added, deployment.topic("labels")]
        go_on(case, deployment, parts)
        updates = deployment.updates()
        for update in updates:
            if update in of_the_release and "coverage" in update:
                update["coverage"]["censored"] = 0  # which it did not count
        monkeypatch.setattr(deployment, "updates", lambda: updates)
        deployment.check()


@of_format(1)
@pytest.mark.slow
def test_every_update_before_and_after_is_the_oracles(case, broker, tmp_path, monkeypatch):
    with case.deploy(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.rules = replace(deployment.rules, **TRUSTED_CLOCKS)
        story = snapshot.restore(case.archive, deployment)
        parts = load_parts(story)
        if case.rules:  # a shard that the release did not have
            deployment.orders = {
                "constants": {"worker.core.pool.placement._PARTITIONS_PER_SHARD": 1}
            }
        deployment.approximate = len(deployment.updates())
        expect_respelt(case, deployment, parts)

        upgraded = go_on(case, deployment, parts)
        updates = list(map(comparable, deployment.updates()))
        monkeypatch.setattr(deployment, "updates", lambda: updates)
        monkeypatch.setattr(audit, "Oracle", partial(UpgradedOracle, story["taken"]))
        deployment.check()
        if case.repartition:
            (warning,) = upgraded.events("pairs may be lost")
            assert "kafka.group_id" in warning["remedy"]
