"""The check against a real broker."""

import io
import re
import subprocess
import sys
import uuid

import pytest
from confluent_kafka import Producer, consistent
from rich.console import Console
from sklearn.metrics import roc_auc_score

from tests.check.topics import DAY, HOUR, MINUTE, PARTITIONS, events, labels, predictions
from tests.integration.cluster import PATIENCE_S
from tests.integration.harness import ROOT, Deployment
from tests.registry.producers import SCORED, serializer
from tests.registry.server import LoopbackRegistry
from worker.check import examine, show
from worker.config import Settings
from worker.demo.broker import free_port

EVENTS = events()


@pytest.fixture
def deployment(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        yield deployment


def fill(deployment, role, records, partitions=PARTITIONS, config=None):
    topic = deployment.topic(role)
    deployment.cluster.create(topic, partitions, config)
    deployment.cluster.produce({"topic": topic, **record} for record in records)


def report(deployment, records=10_000):
    output = io.StringIO()
    sections = examine(Settings.model_validate(dict(deployment.config)), records)
    show(sections, Console(file=output, force_terminal=False))
    return output.getvalue()


def command(deployment):
    config = deployment.write_config(deployment.directory / "w.toml", join={"max_delay": "7d"})
    arguments = [sys.executable, "-m", "worker", "check", "--config", config]
    return subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_S)


def test_a_config_that_works_exits_0_and_leaves_the_cluster_as_it_was(deployment):
    fill(deployment, "predictions", predictions(EVENTS))
    fill(deployment, "labels", labels(EVENTS))
    ends, cluster = deployment.ends(), deployment.cluster

    done = command(deployment)

    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "100% of labels have a prediction (400 of 400)" in done.stdout
    assert len([name for name in cluster.topics() if name.startswith(deployment.group)]) == 2
    assert deployment.ends() == ends
    groups = cluster.admin.list_consumer_groups().result().valid
    assert deployment.group not in [group.group_id for group in groups]


def test_each_topic_of_a_list_is_read_and_one_that_adds_nothing_is_named(deployment):
    eu, us = EVENTS[::2], EVENTS[1::2]
    fill(deployment, "eu", predictions(eu), config={"retention.ms": "-1"})
    fill(deployment, "us", predictions(us, place=lambda e: e["n"] % 3), 3, {"retention.ms": "-1"})
    fill(deployment, "labels", labels(EVENTS))
    deployment.config["predictions"]["topic"] = listed = list(map(deployment.topic, ["eu", "us"]))
    text = report(deployment)
    assert "100% of labels have a prediction (400 of 400)" in text
    assert f"{listed[1]!r} has 3 partitions, with 200 usable records and 200 pairs" in text
    assert not re.search("^  (warning|error)", text, re.MULTILINE), text

    listed.append(deployment.topic("asia"))
    assert f"Topic {listed[2]!r} does not exist" in report(deployment)
    fill(deployment, "asia", predictions(EVENTS[:5], lambda e: {"id": e["id"]}))
    assert f"{listed[2]!r} has 4 partitions, and none of the records" in report(deployment)


def test_keys_that_spell_a_uuid_in_two_ways_are_named_and_the_remedy_works(deployment):
    sent = [e | {"id": str(uuid.UUID(int=(e["n"] + 1) ** 14))} for e in EVENTS]
    fill(deployment, "predictions", predictions(sent))
    fill(deployment, "labels", labels([e | {"id": e["id"].replace("-", "")} for e in sent]))
    assert re.search("error .* Their keys spell one UUID in two ways", report(deployment))
    deployment.config["join"]["repartition"] = True
    assert "\n  error" not in report(deployment)


def test_producers_that_hash_differently_exit_2(deployment):
    fill(deployment, "predictions", predictions(EVENTS))
    crc32 = labels(EVENTS, place=lambda e: consistent(e["id"].encode(), PARTITIONS))
    fill(deployment, "labels", crc32)
    done = command(deployment)
    assert (done.returncode, done.stderr) == (2, "")
    assert "hash keys differently" in done.stdout


def test_what_would_stop_the_worker_from_starting(deployment):
    fill(deployment, "predictions", [])
    fill(deployment, "label", [])
    fill(deployment, "journal", [], partitions=2)
    deployment.config["kafka"]["replication_factor"] = 99
    text = report(deployment)
    assert f'Did you mean labels.topic = "{deployment.topic("label")}"?' in text
    assert "kafka.replication_factor is 99" in text
    assert "cleanup.policy=delete" in text
    assert "grew from 2 to 4 partitions" in text
    assert text.endswith("will not work: 4 errors, 0 warnings.\n")


def test_a_broker_that_cannot_be_reached(monkeypatch):
    monkeypatch.setattr("worker.kafka.clients._CONNECT_TIMEOUT_S", 0.1)
    settings = Settings.model_validate({"kafka": {"bootstrap_servers": f"127.0.0.1:{free_port()}"}})
    ((title, (finding,)),) = examine(settings, 100)
    assert (title, finding.level) == ("Connection", "error")
    assert "kafka.bootstrap_servers" in finding.text


def test_only_committed_records_are_read_and_retention_is_seen(deployment):
    fill(deployment, "predictions", [], config={"retention.ms": str(HOUR)})
    fill(deployment, "labels", [])
    producer = Producer(deployment.cluster.config | {"transactional.id": deployment.group})
    producer.init_transactions(PATIENCE_S)
    for end in producer.commit_transaction, producer.abort_transaction:
        producer.begin_transaction()
        for record in labels(EVENTS):
            producer.produce(deployment.topic("labels"), **record)
        producer.flush(PATIENCE_S)
        end(PATIENCE_S)
    deployment.read("labels")  # returns once the markers are written
    text = report(deployment)
    assert "Read 400 records from all of" in text
    assert "has no records" in text
    assert "has a retention of 1h, less than join.max_delay" in text


def test_a_topic_larger_than_the_sample_still_shows_long_delays_and_gaps(deployment):
    made = events(30_000, step_ms=MINUTE)
    made = [e | {"time": e["time"] + 3 * DAY * (e["n"] > 2000)} for e in made]
    now_ms = made[-1]["time"]
    labelled = labels(made, delay=lambda e: e["delay"] % 1000 * 6 * DAY // 1000)
    fill(deployment, "predictions", predictions(made))
    fill(deployment, "labels", [r for r in labelled if r["timestamp"] <= now_ms])
    text = report(deployment, records=4000)
    assert "which holds about 30,000" in text
    assert float(re.search(r"Roughly ([0-9.]+)% of labels", text)[1]) > 80
    assert re.search(r"Half of the labels come within (2d1\dh|2d2\dh|3d(\d+h)?) ", text), text
    assert re.search(r"a gap of (2d1[89]h|2d2\dh|3d) in the predictions", text), text


def test_clicks_outside_the_sample_do_not_count_as_negatives(deployment):
    made = events(4000)
    fill(deployment, "predictions", predictions(made))
    fill(deployment, "labels", labels([e for e in made if e["label"]]))
    deployment.config["join"]["on_timeout"] = "negative"
    auc = re.search(r"pairs is ([0-9.]+), with those not labelled", report(deployment, 800))[1]
    whole = roc_auc_score([e["label"] for e in made], [e["score"] for e in made])
    assert float(auc) == pytest.approx(whole, abs=0.05)


def test_avro_needs_a_registry_that_answers(deployment, monkeypatch):
    with LoopbackRegistry() as server:
        avro = serializer(server, "avro", SCORED)
        scored = predictions(EVENTS, lambda e: avro({"event_id": e["id"], "score": e["score"]})[0])
        fill(deployment, "predictions", scored)
        fill(deployment, "labels", labels(EVENTS))
        assert re.search("error .*set registry.url", report(deployment))
        deployment.config["registry"]["url"] = server.url
        assert report(deployment).endswith("0 errors, 0 warnings.\n")
        server.login = b"me:secret"
        monkeypatch.setattr("worker.check.run._REGISTRY_PATIENCE_S", 0.5)
        assert re.search("error +The Schema Registry", report(deployment))


def test_the_sample_of_batches_is_counted_in_items(deployment):
    for role, make, name in ("predictions", predictions, "score"), ("labels", labels, "label"):
        fill(
            deployment, role, make(EVENTS, lambda e, k=name: {"event_id": e["id"], k: [e[k]] * 50})
        )
        deployment.config[role][name] = f"{name}[*]"
    read = re.findall(r"([\d,]+) usable items", report(deployment, records=5000))
    assert [2500 < int(it.replace(",", "")) <= 5000 for it in read] == [True, True]
