"""A `Deployment` whose member runs in the test's own process, on the stand-in."""

import threading
from functools import partial

import pytest
from structlog.testing import capture_logs

from tests.clocks import SkippingClock
from tests.integration.cluster import PATIENCE_S
from tests.integration.harness import Deployment
from tests.integration.scattered import ScatteredDeployment
from tests.loop import stand_in
from worker.config import load_settings
from worker.kafka.group.member import Member


class InProcess:
    def run_to_end(self, state="state"):
        """Returns what it logged."""
        path = self.write_config(
            self.directory / "w.toml", state={"dir": str(self.directory / state)}
        )
        (deadline := threading.Timer(PATIENCE_S, lambda: member.stop())).start()
        self.cluster.clock = SkippingClock()  # now, so that it does not wait for the timer
        member = Member(load_settings(path), self.cluster.clock)
        try:
            with capture_logs() as logs:
                member.run(exit_at_end=True)
        finally:
            deadline.cancel()
        assert logs[-1]["cause"] == "the inputs are read", logs[-20:]
        return logs


class Direct(InProcess, Deployment):
    pass


class Repartitioned(InProcess, ScatteredDeployment):
    pass


@pytest.fixture
def kafka(monkeypatch):
    kafka = stand_in.Kafka()
    monkeypatch.setattr("tests.integration.harness.Cluster", lambda _: kafka)
    for name in ("AdminClient", "Consumer", "Producer"):
        monkeypatch.setattr(f"worker.kafka.clients.{name}", partial(getattr(stand_in, name), kafka))
    return kafka


@pytest.fixture(params=[Direct, Repartitioned])
def group(request, kafka, tmp_path):
    made = request.param("stand-in:1", tmp_path)
    made.config["output"]["interval"] = "5ms"
    made.config["state"]["memory_mb"] = 0.02
    made.create_inputs(2 if request.param is Direct else (2, 1))
    return made
