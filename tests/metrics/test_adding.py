"""A new metric is one file and its entry in the table, and it then shows everywhere.

The views read the table when they are imported, so the metric is added in a process of its own.
"""

import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families

# 3 of the 4 positives are acted on, and 1 of the 4 negatives.
LABELS = [1, 1, 1, 1, 0, 0, 0, 0]
SCORES = [0.9, 0.8, 0.7, 0.2, 0.6, 0.3, 0.2, 0.1]


def show_everywhere():
    from tests.metrics.likelihood_ratio import LikelihoodRatio
    from worker.core.metrics import METRICS

    METRICS.append(LikelihoodRatio)

    from prometheus_client import generate_latest
    from rich.console import Console

    from tests.metrics.test_schema import regenerated
    from tests.pool.rig import Rig
    from tests.views.samples import partition_status, status
    from worker.kafka.commands.watch import Published
    from worker.views.collector import StatusCollector
    from worker.views.report import History, ReplayOutcome, render_report
    from worker.views.watch.board import Board
    from worker.views.watch.lines import plain_line
    from worker.views.watch.screen import Screen

    rig = Rig(1)
    rig.send(LABELS, SCORES)
    while_off = rig.publish()
    rig.restart(predictions={"threshold": 0.5})
    once_on = rig.publish()

    rig = Rig(1, predictions={"threshold": 0.5})
    rig.send(LABELS, SCORES)
    rig.publish()
    rig.restart()  # so the pooled update is made from a stored reading
    [pooled], [own] = rig.pool.latest_updates(), rig.processors[0].latest_updates()

    worker = status(partitions={0: partition_status(0, updates=[own])}, pooled_updates=[pooled])
    board, console = Board(), Console(file=io.StringIO(), width=160, height=30)
    sent = [pooled, own, pooled | {"likelihood_ratio": -1}]
    messages = board.take(Published(False, None, json.dumps(it).encode()) for it in sent)
    console.print(Screen(board, "title"))
    history = History()
    history.add_update(pooled)
    outcome = ReplayOutcome(rig.settings, [], True, pooled["join"], [], history, lambda name: None)
    return {
        "updates": [pooled, own],
        "switched": [while_off, once_on],
        "schema": json.loads(regenerated()),
        "scrape": generate_latest(StatusCollector(lambda: worker)).decode(),
        "lines": list(map(plain_line, messages)),
        "screen": console.file.getvalue(),
        "report": render_report(outcome),
    }


@pytest.fixture(scope="module")
def shown():
    command = [sys.executable, "-m", "tests.metrics.test_adding"]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))


def test_it_is_in_both_scopes_of_update(shown):
    values = {update["scope"]: update["likelihood_ratio"] for update in shown["updates"]}
    assert values == {"pooled": 3, "partition": 3}


def test_turning_it_on_publishes_an_unchanged_window_again(shown):
    while_off, once_on = shown["switched"]
    assert "likelihood_ratio" not in while_off
    assert once_on["likelihood_ratio"] == 3


def test_the_schema_has_it_and_its_range(shown):
    validator = Draft202012Validator(shown["schema"] | {"additionalProperties": False})
    for update in shown["updates"]:
        validator.validate(update)
        assert not validator.is_valid(update | {"likelihood_ratio": -1})


def test_prometheus_gets_a_gauge(shown):
    families = {it.name: it for it in text_string_to_metric_families(shown["scrape"])}
    gauge = families["auc_worker_likelihood_ratio"]
    assert gauge.documentation == "Positive likelihood ratio at predictions.threshold"
    assert {it.labels["scope"]: it.value for it in gauge.samples} == {"pooled": 3, "partition": 3}


def test_watch_shows_it_and_skips_a_value_out_of_range(shown):
    assert [" likelihood_ratio=3.0000 " in line for line in shown["lines"]] == [True, True]
    heading, row = (
        next(line for line in shown["screen"].splitlines() if word in line)
        for word in ("LR+", "pooled")
    )
    assert row[: heading.index("LR+") + len("LR+")].endswith(" 3.0000")


def test_the_report_shows_it(shown):
    assert "<dt>Likelihood ratio</dt><dd>3.000</dd>" in shown["report"]


if __name__ == "__main__":
    print(json.dumps(show_everywhere()))
