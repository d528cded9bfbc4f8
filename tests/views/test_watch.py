"""`auc-worker watch` as a process, on a real broker."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios
from contextlib import closing, contextmanager

import pytest
from confluent_kafka import Producer

from tests.integration.cluster import PATIENCE_S, wait_for
from tests.integration.harness import ROOT, Deployment
from tests.views.samples import alert, update
from worker.config import load_settings
from worker.errors import UsageError
from worker.kafka.commands.watch import Tail


class Output(Deployment):
    """The output topics, written by the test in place of a worker."""

    @property
    def path(self):
        return self.write_config(self.directory / "worker.toml")

    def records(self, messages):
        for message in messages:
            topic = self.topic("alerts" if "alert" in message else "updates")
            yield {"topic": topic, "key": message["model"], "value": json.dumps(message)}

    def publish(self, *messages):
        self.cluster.produce(self.records(messages))

    def abort(self, *messages):
        producer = Producer({**self.cluster.config, "transactional.id": self.group})
        producer.init_transactions(PATIENCE_S)
        producer.begin_transaction()
        for record in self.records(messages):
            producer.produce(**record)
        producer.flush(PATIENCE_S)
        producer.abort_transaction(PATIENCE_S)

    @contextmanager
    def watching(self, *arguments, **streams):
        command = [sys.executable, "-m", "worker", "watch", "--config", self.path, *arguments]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        environment = {**os.environ, "TERM": "xterm-256color"}
        with subprocess.Popen(command, cwd=ROOT, env=environment, text=True, **streams) as process:
            try:
                yield process
            finally:
                process.kill()


@pytest.fixture
def output(broker, tmp_path):
    with Output(broker.bootstrap_servers, tmp_path) as output:
        output.cluster.create(output.topic("updates"), 1)
        output.cluster.create(output.topic("alerts"), 1)
        yield output


def test_a_pipe_gets_the_committed_state_and_then_each_change(output):
    output.publish(update(auc=0.9), update(auc=0.8, second=1), alert())
    output.abort(update(auc=0.1, second=2), alert(alert="aborted"))
    with output.watching() as process:
        assert " auc=0.8000 " in process.stdout.readline()
        assert " ALERT model=fraud alert=drop " in process.stdout.readline()
        output.publish(alert("resolved", second=3))
        assert " RESOLVED " in process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert (*process.communicate(), process.returncode) == ("", "", 0)


def test_once_prints_one_model_and_ends(output):
    output.publish(update(), update(model="ads", auc=0.6))
    with output.watching("--once", "--model", "ads") as process:
        (line,) = process.communicate()[0].splitlines()
    assert (process.returncode, "model=ads partition=pooled auc=0.6000" in line) == (0, True)


def test_a_terminal_gets_the_chart_and_is_left_as_it_was(output):
    output.publish(update(auc=0.9), update(auc=0.8, second=1), update(model="later", auc=0.6))
    keyboard, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    before, shown = termios.tcgetattr(terminal), bytearray()

    def shows(text):
        if select.select([keyboard], [], [], 0)[0]:
            shown.extend(os.read(keyboard, 1 << 16))
        return text.encode() in shown

    with output.watching(stdin=terminal, stdout=terminal) as process:
        wait_for(lambda: shows("AUC 0.8000") and shows("┤"), "the chart")
        os.write(keyboard, b"\x1b[B")
        wait_for(lambda: shows("AUC 0.6000"), "the next window's chart")
        os.write(keyboard, b"q")
        wait_for(lambda: shows("\x1b[?1049l") and shows("\x1b[?25h"), "the screen and cursor")
        assert process.wait(PATIENCE_S) == 0
    assert termios.tcgetattr(terminal) == before
    os.close(keyboard)
    os.close(terminal)


def test_recent_skips_old_updates_but_no_alerts(output):
    output.publish(*(make(second=n) for n in range(5) for make in (update, alert)))
    records = []
    with closing(Tail(load_settings(output.path), recent=2)) as tail:
        wait_for(lambda: records.extend(tail.poll(0.1)) or tail.caught_up, "the topics' ends")
    assert [json.loads(r.value)["sequence"] for r in records if not r.is_alert] == [4, 5]
    assert sum(record.is_alert for record in records) == 5


def test_a_missing_topic_is_named_and_not_created(output):
    output.config["output"]["topic"] = output.topic("missing")
    with pytest.raises(UsageError, match="missing does not exist; start `auc-worker run`"):
        Tail(load_settings(output.path))
    assert output.topic("missing") not in output.cluster.topics()
