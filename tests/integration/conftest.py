import pytest

from tests.integration.harness import Deployment
from tests.integration.scattered import ScatteredDeployment


def deploy(kind, broker, directory):
    with kind(broker.bootstrap_servers, directory) as deployment:
        yield deployment
        print(deployment.logs())  # pytest shows them on a failure


@pytest.fixture
def deployment(broker, tmp_path):
    yield from deploy(Deployment, broker, tmp_path)


@pytest.fixture
def scattered(broker, tmp_path):
    yield from deploy(ScatteredDeployment, broker, tmp_path)
