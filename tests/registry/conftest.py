import pytest

from tests.registry.server import LoopbackRegistry


@pytest.fixture
def server():
    with LoopbackRegistry() as registry:
        yield registry
