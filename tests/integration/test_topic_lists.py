"""A side's several topics give one AUC, exactly once, also as topics are added and removed."""

import re
from contextlib import closing
from dataclasses import replace
from urllib.request import urlopen

import pytest

from tests import traffic
from tests.integration.conftest import deploy
from tests.integration.harness import PROTOCOLS
from tests.integration.regions import RegionalDeployment
from tests.integration.scattered import SIDES
from tests.oracle import HOUR, MINUTE, Unusable
from worker.config import Settings
from worker.demo.broker import free_port
from worker.kafka.commands.gate import Backlog

COUNTS = {"eu-predictions": 2, "us-predictions": 1, "eu-labels": 1, "us-labels": 2}
OLD, SKIPPED = (
    "an added topic begins with old records",
    "an added topic begins after its first records",
)


@pytest.fixture
def group(broker, tmp_path):
    yield from deploy(RegionalDeployment, broker, tmp_path)


def counted(group, counter="joined"):
    return sum(oracle.counts[counter] for oracle in group.check())


def clean(group, pairs, region, **options):
    ids = (f"{region}-{serial}" for serial in group._serials)
    sides = traffic.clean(pairs, **{"start": group.time, "ids": ids, **options})
    return group.spread(*sides, [region])


def begin_in_eu(group):
    group.config["join"]["repartition"] = True
    group.create_inputs(COUNTS, ["eu"])
    group.send_sources(clean(group, 100, "eu"))


def test_two_regions_give_the_oracles_updates_through_kills(group):
    group.create_inputs(COUNTS, ["us", "eu"])
    group.send_messy(events=700)
    with closing(Backlog(Settings.model_validate(dict(group.config)))) as backlog:
        assert backlog.unread() == sum(group.ends())
    for point in ("before_commit", "after_commit"):
        worker = group.start(orders={"input_rate": 200})
        group.wait_for_progress(everywhere=True)
        worker.order(kill_at=point, only_with=group.topic("shuffle"))
        worker.wait_until_killed()
    assert group.offsets() != group.ends()
    group.read_regions("eu", "us")  # their order means nothing
    assert not group.run_to_end(state="other").events(OLD)
    assert counted(group) > 1_000

    letters = [dict(letter.headers()) for letter in group.read("dead-letters")]
    sent = {topic: group.cluster.read(topic) for topic in group.inputs()}
    for letter, headers in zip(group.read("dead-letters"), letters, strict=True):
        place = int(headers["partition"]), int(headers["offset"])
        (source,) = [
            m for m in sent[headers["topic"].decode()] if (m.partition(), m.offset()) == place
        ]
        assert (source.key(), source.value()) == (letter.key(), letter.value())
    assert len({headers["topic"] for headers in letters}) == 4


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.slow
def test_a_region_is_added_in_a_rolling_restart(group, protocol):
    group.config["kafka"]["client"] = dict(PROTOCOLS[protocol])
    group.rules = replace(group.rules, max_delay=HOUR)
    begin_in_eu(group)
    ports = {state: free_port() for state in "ab"}
    workers = [group.start(state=it, metrics={"listen": port}) for it, port in ports.items()]
    group.wait_for_members(2)
    group.wait_until_read()
    group.read_regions("eu", "us")
    for old, state in zip(workers, "ab", strict=True):
        old.stop()
        group.start(state=state, metrics={"listen": ports[state]})
        group.wait_for_members(2)
        sources = clean(group, 40, "us")
        for place, records in enumerate(sources):  # one at a time, since live order is by arrival
            if records:
                group.send_sources([records if n == place else [] for n in range(len(sources))])
                group.wait_until_read()
    group.wait_until(lambda: pooled_pairs(group) == 180, "the pool to have all pairs")
    no_lag = dict.fromkeys(group.inputs(), 0)
    group.wait_until(lambda: lags(ports["a"]) == no_lag, "each topic to have no lag")
    for worker in group.workers[2:]:
        worker.stop()
        assert not worker.events(OLD) + worker.events(SKIPPED)
    assert counted(group) == 180


def lags(port):
    with urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
        found = re.findall(r'lag_records\{.*topic="(.+?)".*\} (\S+)', answer.read().decode())
    return {topic: float(lag) for topic, lag in found}


def pooled_pairs(group):
    return max((it["pairs_seen"] for it in group.updates() if it["scope"] == "pooled"), default=0)


@pytest.mark.slow
def test_an_added_topics_past_is_read_with_a_warning_and_a_removed_one_can_return(group):
    group.rules = replace(group.rules, max_future=0)
    begin_in_eu(group)
    group.run_to_end()

    group.read_regions("eu", "us")
    group.send_sources(clean(group, 20, "us", start=traffic.START - HOUR))
    group.send_sources(clean(group, 20, "us", start=group.time - MINUTE // 2))
    places = {event["place"] for event in group.run_to_end().events(OLD)}
    assert len(places) == 3
    assert (counted(group), counted(group, "expired_predictions")) == (120, 20)

    unread = clean(group, 20, "eu")
    for (role, partition), records in zip(group.places(), unread, strict=True):
        group.cluster.produce(group.messages(role, partition, records))
    group.read_regions("us")
    warnings = group.run_to_end().events("a topic is no longer read")
    assert [it["topics"] for it in warnings] == [[group.topic(f"eu-{s}")] for s in SIDES]
    assert counted(group) == 120

    group.read_regions("eu", "us")
    group.expect(unread)
    assert not group.run_to_end().events(OLD)
    assert counted(group) == 140


def test_from_latest_an_added_topic_leaves_out_its_past_but_a_new_partition_does_not(group):
    begin_in_eu(group)
    group.run_to_end()
    group.cluster.produce(group.messages("us-labels", 1, [Unusable()] * 3))
    group.config["kafka"]["start"] = "latest"
    group.read_regions("eu", "us")
    (warning,) = group.run_to_end().events(SKIPPED)
    assert warning["place"] == f"{group.topic('us-labels')}[1]"

    group.grow("us-predictions", 3)
    group.send_sources(clean(group, 30, "us"))
    group.run_to_end()
    assert (counted(group), counted(group, "dead_letters")) == (130, 0)
