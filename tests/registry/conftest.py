import pytest

from tests.decode.messages import decode, message
from tests.registry.server import LoopbackRegistry
from tests.registry.waiting import patiently
from worker.config import Settings
from worker.core.record import PREDICTION
from worker.kafka.registry import open_registry


@pytest.fixture
def server():
    with LoopbackRegistry() as registry:
        yield registry


@pytest.fixture
def read(server):
    """Decode one message. Each config keeps its registry for the length of the test."""
    registries = {}

    def read(value, headers=None, key=None, side=PREDICTION, **table):
        name = "predictions" if side == PREDICTION else "labels"
        config = {"registry": {"url": server.url}, name: table}
        if repr(config) not in registries:
            registries[repr(config)] = open_registry(Settings.model_validate(config), side)
        return patiently(
            decode, side, message(value, key, headers), table, registries[repr(config)]
        )

    return read
