"""A rollout on a real broker, and what `gate` makes of it."""

import json
import random
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from tests.audit import check_sequences
from tests.comparison_audit import check_comparisons
from tests.integration.harness import ROOT
from tests.integration.scattered import ScatteredDeployment
from tests.oracle import DAY, Label, Oracle, Prediction

ROLLOUT = {"champion": "fraud:3", "challenger": "risk:4"}


@pytest.fixture
def group(deployment):
    configure(deployment)
    deployment.create_inputs(2)
    return deployment


def configure(deployment):
    deployment.rules = replace(deployment.rules, model="model", every=500)
    deployment.config["comparisons"] = {"rollout": dict(ROLLOUT)}
    deployment.time = round(time.time() * 1000) - 600_000


def shadow(deployment, ids, events, gap):
    """The challenger's classes are this far apart, and the champion's 1."""
    rng, predictions, labels = random.Random(events), [], []
    for at in range(deployment.time, deployment.time + events):
        id, positive, noise = next(ids), rng.random() < 0.5, rng.gauss(0, 1)
        for model, apart in zip(ROLLOUT.values(), (1, gap), strict=True):
            predictions.append(Prediction(id, at, noise + apart * positive, model))
        labels.append(Label(id, at + 1, positive))
    return predictions, labels


def send(deployment, events, gap):
    for partition in range(deployment.partitions):
        deployment.send(*shadow(deployment, deployment.ids(partition), events, gap), partition)


def start_gate(deployment, *options, **own):
    path = deployment.directory / f"gate-{time.monotonic_ns()}.toml"
    deployment.write_config(path, comparisons={"rollout": ROLLOUT | own})
    program = "from worker import cli; from worker.views import gate; gate._LEAST_S = 4; cli.main()"
    command = [sys.executable, "-c", program, "gate", "rollout", "--config", path, *options]
    return subprocess.Popen(command, cwd=ROOT, text=True, stdout=subprocess.PIPE)


def answer(gate):
    return gate.communicate(timeout=120)[0], gate.returncode


def until_it_says(words, deployment, *options, **own):
    """On a busy machine, a brief gate may end before it has read the topics."""
    for _ in range(5):
        text, code = answer(start_gate(deployment, "--timeout", "0", *options, **own))
        assert code == 4
        if words in text:
            return
    pytest.fail(text)


@pytest.mark.slow
def test_it_waits_for_a_live_verdict_and_promotes_on_no_other(group):
    group.use_relay()
    send(group, 20, 1.5)
    worker = group.start()
    group.wait_until_read()
    waiting = start_gate(group)
    until_it_says("The evidence is not yet enough", group)
    send(group, 300, 1.5)
    text, code = answer(waiting)
    assert (text.splitlines()[0], code) == ("rollout: better", 0)
    assert "events that both scored (paired), with a 95% interval of +0." in text
    group.wait_until_read()
    worker.stop()

    until_it_says(
        "The workers compare 'risk:4' with 'fraud:3', not 'risk:5'", group, challenger="risk:5"
    )
    until_it_says("has had no labelled event for", group, "--max-age", "1m")
    send(group, 900, 0.2)
    until_it_says("the workers have yet to read 5,400 records", group)
    group.run_to_end()
    check_sequences(group.updates())  # live, the two sides' order is not the oracle's
    oracles = [Oracle(group.rules).take(*records) for records in group.taken.values()]
    check_comparisons(group.updates(), group.config["comparisons"], oracles)
    text, code = answer(start_gate(group))
    assert (text.splitlines()[0], code) == ("rollout: worse", 3)
    assert answer(start_gate(group, margin=0.4))[1] == 0
    (alert,) = [json.loads(it.value()) for it in group.read("alerts")]
    assert (alert["alert"], alert["name"], alert["incident_state"]) == (
        "worse",
        "rollout",
        "opened",
    )


def test_a_running_worker_takes_up_a_comparison_and_withdraws_it(group):
    tables = group.config.pop("comparisons")
    group.time -= 3 * DAY
    send(group, 50, 1.5)
    worker = group.start()
    group.wait_until_read()
    until_it_says("Models with recent updates: 'fraud:3', 'risk:4'", group)
    path, state = group.directory / "worker-0.toml", {"dir": str(group.directory / "state")}
    group.write_config(path, state=state, comparisons=tables)
    worker.wait_for_log("config reloaded")
    send(group, 300, 1.5)
    assert answer(start_gate(group, "--max-age", "4d"))[1] == 0
    until_it_says("and --max-age is 2d", group)
    assert [it for it in group.updates() if "verdict" in it][-1]["events"] == 600

    group.write_config(path, state=state)
    group.wait_until(lambda: any(it.value() is None for it in group.read("updates")), "a tombstone")
    until_it_says("It has no update yet", group, "--max-age", "4d")


def test_a_repartitioning_group_of_two_shards(broker, tmp_path):
    with ScatteredDeployment(broker.bootstrap_servers, tmp_path) as group:
        configure(group)
        group.config["comparisons"]["back"] = {"champion": "risk:4", "challenger": "fraud:3"}
        group.allow_stalls()
        group.create_inputs((34, 3))
        group.send_sources(group.spread(*shadow(group, map(str, range(900)), 900, 1.5)))
        group.run_to_end()
        group.check()
        assert answer(start_gate(group))[1] == 0
