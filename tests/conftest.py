"""The `broker` fixture: one real Kafka for the whole run, shared by pytest-xdist's processes.

It starts only if a selected test needs it. A run that cannot have one fails, and says what to
install. The summary says which kind ran. Tests use topic and group names of their own, and one
that restarts a broker starts its own, and is marked `own_brokers`. AUC_TEST_BOOTSTRAP=HOST:PORT
uses a broker that is already running, and `--no-broker` leaves out the tests that need any.
"""

import fcntl
import os
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from worker.demo.broker import start_broker
from worker.errors import WorkerError


class SharedBroker(NamedTuple):
    bootstrap_servers: str | None
    description: str  # without an address, the reason why there is none


SHARED = pytest.StashKey[SharedBroker]()


def shared_broker(config):
    if SHARED not in config.stash:
        config.stash[SHARED] = find_or_start_broker(config)
    return config.stash[SHARED]


def find_or_start_broker(config):
    if hasattr(config, "workerinput"):
        return SharedBroker(*config.workerinput["broker_channel"].receive())
    if address := os.environ.get("AUC_TEST_BOOTSTRAP"):
        return SharedBroker(address, f"the one already running at {address}")
    cleanup = ExitStack()
    config.add_cleanup(cleanup.close)
    try:
        started = cleanup.enter_context(start_broker())
    except WorkerError as error:
        return SharedBroker(None, str(error))
    return SharedBroker(started.bootstrap_servers, started.description)


def shares_broker(item):
    """Integration tests may ask for their fixtures only once they run."""
    return "broker" in item.fixturenames or item.path.parent.name == "integration"


def needs_broker(item):
    return shares_broker(item) or item.get_closest_marker("own_brokers")


# Under xdist the controller owns the broker, but only its workers collect. So each tells it, over
# a channel, whether one is wanted, and gets the address back before any test is handed out.


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["broker_channel"] = node.gateway.newchannel()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_finish(session):
    if hasattr(session.config, "workerinput"):
        session.config.workerinput["broker_channel"].send(any(map(shares_broker, session.items)))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node):
    channel = node.workerinput["broker_channel"]
    unwanted = SharedBroker(None, "no test named the `broker` fixture, so none was started")
    channel.send(tuple(shared_broker(node.config) if channel.receive() else unwanted))


def pytest_addoption(parser):
    parser.addoption("--no-broker", action="store_true", help="leave out the tests that need Kafka")


def pytest_configure(config):
    if config.option.no_broker:
        os.environ["AUC_BROKER"] = "none"  # so one that is not left out fails, and says why


def pytest_collection_modifyitems(config, items):
    if config.option.no_broker:
        config.hook.pytest_deselected(items=list(filter(needs_broker, items)))
        items[:] = [item for item in items if not needs_broker(item)]
    # Those that take turns go first, to one process, or the whole run would wait for the last.
    items.sort(key=lambda item: not item.get_closest_marker("own_brokers"))


@pytest.hookimpl(wrapper=True, tryfirst=True)  # first, so that the wait is outside the timeout
def pytest_runtest_protocol(item):
    """Tests with brokers of their own take turns: on two cores, six JVMs starve one another."""
    with open(__file__, "rb") as lock:
        if item.get_closest_marker("own_brokers"):
            fcntl.flock(lock, fcntl.LOCK_EX)
        return (yield)


def pytest_terminal_summary(terminalreporter, config):
    if SHARED in config.stash:
        terminalreporter.write_line(f"Kafka broker: {config.stash[SHARED].description}")


@pytest.fixture(scope="session")
def broker(pytestconfig):
    shared = shared_broker(pytestconfig)
    if shared.bootstrap_servers is None:
        pytest.fail(shared.description, pytrace=False)
    return shared
