"""An incident on a real broker: its delivery, a reload of the config, and its report."""

import json
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from urllib.request import urlopen

import pytest

from tests.audit import check_sequences
from tests.endpoint import SECRET, Endpoint
from tests.incident_audit import check_delivery, check_incidents
from tests.integration.harness import ROOT
from tests.oracle import DAY, SECOND
from worker.core.windows.update import iso_time
from worker.demo.broker import free_port


@pytest.fixture
def hook(deployment):
    deployment.create_inputs(2)
    deployment.config["alerts"] = {"below": 0.95}
    deployment.rules = replace(deployment.rules, pooled_size=400)
    with Endpoint() as hook:
        deployment.config["notify"] = {"urls": [hook.url]}
        yield hook
    assert not any(SECRET in worker.log for worker in deployment.workers)


def send(deployment, pairs=200, **fields):
    start = deployment.time
    for partition in range(2):
        predictions, labels = deployment.clean(pairs, partition, start=start)
        deployment.send([replace(it, **fields) for it in predictions], labels, partition)


def alerts(deployment):
    return [json.loads(message.value()) for message in deployment.read("alerts")]


def command(deployment, *arguments):
    config = deployment.directory / "worker-0.toml"
    line = [sys.executable, "-m", "worker", *arguments, "--config", config]
    result = subprocess.run(line, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def test_a_stuck_endpoint_holds_up_nothing_and_a_crash_loses_no_notice(deployment, hook):
    hook.status = 503
    hook.is_open.clear()
    with Endpoint() as other:
        deployment.config["notify"]["urls"].append(other.url)
        send(deployment)
        worker = deployment.start()
        deployment.wait_until(lambda: hook.asked and other.taken, "both to be asked")
        send(deployment)
        deployment.wait_until_read()
        assert hook.asked == 1
        hook.is_open.set()
        worker.wait_for_log("it answered with status 503")
        worker.kill()
        hook.status = 200
        deployment.run_to_end(state="elsewhere")
        so_far = other.states()  # it may have had a repeat, as the kill came before a commit
        deployment.run_to_end()
        assert hook.states() == [(1, "opened")] == so_far[:1]
        assert other.states() == so_far
    check_delivery(alerts(deployment), hook.taken)
    assert hook.taken[0]["text"] == hook.taken[0]["message"]


def test_the_config_is_taken_up_as_it_runs_and_a_bad_one_is_refused(deployment, hook):
    port = free_port()
    deployment.config["metrics"] = {"listen": port}
    deployment.allow_stalls()
    send(deployment)
    worker, path = deployment.start(), deployment.directory / "worker-0.toml"
    deployment.wait_until(lambda: hook.taken, "the page")
    state = {"dir": str(worker.state_dir)}

    def has_metric(line):
        with urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            return f"auc_worker_{line}" in answer.read().decode()

    deployment.write_config(path, state=state, alerts={"below": 7})
    worker.process.send_signal(signal.SIGHUP)
    worker.wait_for_log("alerts.below: must be less than 1")
    assert has_metric("config_refused 1")
    assert has_metric('incident{alert="below",model="default",segment="",segment_value=""} 1')

    until = iso_time(deployment.time + 300 * SECOND)
    silence = {"models": {"default": {"silenced_until": until}}}
    deployment.write_config(path, state=state, alerts=silence, window={"size": 5})
    deployment.wait_until(lambda: len(hook.taken) == 2, "the end of the incident")
    assert hook.taken[1]["reason"] == "silenced"
    assert worker.events("these tables change only with a restart")[0]["tables"] == ["window"]
    deployment.wait_until(lambda: has_metric('silenced_until_seconds{model="default"}'), "a metric")
    assert f"Model 'default' is silenced until {until}" in command(deployment, "watch", "--once")

    send(deployment, 400)
    deployment.wait_until(lambda: len(hook.taken) == 3, "the silence to end")
    assert hook.taken[2]["time"] >= until
    deployment.wait_until(lambda: not has_metric("silenced_until_seconds{"), "the metric to go")
    deployment.wait_until_read()
    worker.stop()
    assert len(worker.events("assigned")) == 1
    check_incidents(alerts(deployment))
    check_sequences(deployment.updates())
    last = {it["partition"]: it["pairs_seen"] for it in deployment.updates()}
    assert last[0] == last[1] > 500


@pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])
def test_no_users_id_is_stored_or_published(deployment, hook, repartition):
    deployment.config["predictions"] |= {"user": "user", "censored": {"decision": "block"}}
    deployment.config["join"]["repartition"] = repartition
    deployment.config["state"]["memory_mb"] = 0.01
    predictions, labels = deployment.clean(300)
    predictions = [
        replace(it, user=f"someone-{n % 5}", is_censored=n < 10) for n, it in enumerate(predictions)
    ]
    deployment.send(predictions)
    deployment.run_to_end()
    deployment.send(labels=labels[10:])
    deployment.run_to_end(state="elsewhere")
    last = [it for it in deployment.updates() if it["scope"] == "pooled"][-1]
    assert (last["pairs_seen"], last["coverage"]["censored"]) == (290, 10)
    assert last["unjudged"] == {"pairs": 5, "needed": 30}, "it has five users"
    roles = ["journal", "summaries", "updates", "alerts", *["shuffle"] * repartition]
    stored = [it.value() or b"" for role in roles for it in deployment.read(role)]
    stored += [it.read_bytes() for it in deployment.directory.glob("*/**/*") if it.is_file()]
    assert not any(b"someone" in it for it in stored)


def test_the_report_has_what_is_recent_and_the_incidents_that_reach_into_it(deployment, hook):
    deployment.time = int(time.time() * 1000) - 10 * DAY
    deployment.config["predictions"]["model"] = "model"
    deployment.config["alerts"]["label_silence"] = "30d"
    deployment.config["window"]["retire_after"] = "30d"
    send(deployment, model="<b>old")
    deployment.time += 9 * DAY
    send(deployment, model="new")
    deployment.run_to_end()
    page = deployment.directory / "page.html"
    for since, models in ("30d", {"&lt;b&gt;old", "new"}), ("7d", {"&lt;b&gt;old", "new"}):
        command(deployment, "report", "--since", since, "-o", page)
        text = page.read_text()
        assert len(re.findall("<h3>Incident [0-9]+, still open", text)) == len(models)
        assert all(f"<h2>Model <bdi>{it}" in text for it in models if since == "30d" or it == "new")
        assert "<b>" not in text
