"""`auc-worker demo` as a user runs it: with a broker of its own, and with none."""

import os
import re
import signal
import socket
import subprocess
import sys
import zlib
from contextlib import contextmanager

import numpy as np
import pytest
from river import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

from tests.integration.cluster import wait_for
from tests.integration.harness import ROOT

WINDOW = 1500


@contextmanager
def running_demo(scratch, *arguments, **environment):
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "worker", "demo", *arguments],
        cwd=ROOT,
        env={**os.environ, "TMPDIR": str(scratch), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def assert_cleaned_up(scratch, output):
    assert list(scratch.iterdir()) == []
    ports = re.findall(r"127\.0\.0\.1:(\d+)", output)
    assert len(ports) == 3, "the broker and two workers"
    for port in ports:
        wait_for(lambda port=port: is_closed(int(port)), f"port {port} to close")


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.fixture(scope="module")
def shuttle(tmp_path_factory):
    """Real rows, scored by a logistic regression on two features so that it is far from perfect."""
    rows = list(datasets.Shuttle())
    features = scale([[row["f3"], row["f8"]] for row, _ in rows])
    labels = np.array([label for _, label in rows])
    scores = LogisticRegression().fit(features, labels).predict_proba(features)[:, 1]
    path = tmp_path_factory.mktemp("data") / "shuttle.csv"
    lines = (f"{score!r},{label}\n" for score, label in zip(scores.tolist(), labels, strict=True))
    path.write_text("score,label\n" + "".join(lines))
    return path, labels, scores


def errors_of_last_updates(output, labels, scores):
    """For each partition, scikit-learn's AUC of its window and how far the last update is off."""
    homes = np.array([zlib.crc32(b"%d" % row) % 4 for row in range(len(labels))])
    table = re.findall(r"^partition (\d) +\S+ +\S+ +(\S+)", output, re.MULTILINE)
    assert [partition for partition, _ in table] == list("0123")
    for partition, auc in table:
        window = np.flatnonzero(homes == int(partition))[-WINDOW:]
        exact = roc_auc_score(labels[window], scores[window])
        yield exact, abs(float(auc) - exact)


@pytest.mark.own_brokers
@pytest.mark.slow
def test_a_real_file_through_kafka_matches_scikit_learn(shuttle, tmp_path):
    path, labels, scores = shuttle
    arguments = "--data", path, "--seconds", "3"
    stray = {"AUC_WORKER__LABELS__TOPIC": "meant-for-another-deployment"}
    # Side by side, because much of a run is spent waiting for Kafka.
    with (
        running_demo(tmp_path / "exact", *arguments, **stray) as exact,
        running_demo(tmp_path / "paper", *arguments, AUC_WORKER__WINDOW__EPSILON="0.1") as paper,
    ):
        outputs = {"exact": exact.communicate()[0], "paper": paper.communicate()[0]}
    assert (exact.returncode, paper.returncode) == (0, 0), "\n".join(outputs.values())
    errors = {}
    for name, output in outputs.items():
        assert "Killed worker 1" in output
        assert "Nothing lost: 49,097 pairs" in output
        assert_cleaned_up(tmp_path / name, output)
        errors[name] = list(errors_of_last_updates(output, labels, scores))
    assert all(error <= 1e-12 for _, error in errors["exact"])
    assert all(error <= 0.1 * auc / 2 for auc, error in errors["paper"])
    assert any(error > 1e-12 for _, error in errors["paper"]), "epsilon had no effect"


@pytest.mark.own_brokers
@pytest.mark.slow
def test_signals_stop_it_and_cannot_cut_the_clean_up_short(tmp_path):
    with running_demo(tmp_path / "t", "--seconds", "300") as process:
        output = ""
        while " update " not in output and (line := process.stdout.readline()):
            output += line
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGINT:
            process.send_signal(number)
        output += process.stdout.read()
        assert process.wait() == 0, output
    assert output.endswith("Stopped early, and cleaned up.\n")
    assert_cleaned_up(tmp_path / "t", output)


def test_with_no_docker_and_no_java_it_tells_the_story_in_process(tmp_path):
    bare = {"PATH": str(tmp_path), "DOCKER_HOST": f"unix://{tmp_path}/none", "AUC_BROKER": ""}
    with running_demo(tmp_path / "t", "--seconds", "2", **bare) as process:
        output = process.communicate()[0]
    assert process.returncode == 0, output
    page = 'ALERT model=fraud segment="country=DE" alert=score_shift .* incident_state=opened'
    confirmed = "ALERT model=fraud alert=drop [^\n]* country = 'DE', whose ranking got worse"
    story = ["in-process", "healthy", "broke", page, confirmed, "closed", "Nothing lost: 60,000"]
    assert re.search(".*".join(story), output, re.DOTALL), output
    assert output.count("incident_state=opened") == output.count("incident_state=closed") == 1
    aucs = [float(auc) for auc in re.findall(r" auc=([\d.]+)", output)]
    assert min(aucs) < 0.83 < 0.88 < aucs[-1]


def test_a_bad_file_is_refused_before_anything_starts(tmp_path):
    with running_demo(tmp_path / "t", "--data", tmp_path / "missing.csv") as process:
        (line,) = process.communicate()[0].splitlines()
    assert (process.returncode, "missing.csv" in line) == (2, True)
