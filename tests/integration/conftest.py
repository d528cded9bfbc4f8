import pytest

from tests.integration.harness import Deployment


@pytest.fixture
def deployment(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        yield deployment
        for number, worker in enumerate(deployment.workers):  # pytest shows these on a failure
            print(f"--- worker {number}, exit code {worker.process.poll()}\n{worker.log[-5000:]}")
