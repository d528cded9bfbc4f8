"""A pytest plugin that leaves out the tests which need Kafka: `pytest -p tests.no_broker`."""

import os


def pytest_configure():
    os.environ["AUC_BROKER"] = "none"  # so one that is not left out fails, and says why


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=list(filter(needs_broker, items)))
    items[:] = [item for item in items if not needs_broker(item)]


def needs_broker(item):
    asks_for_one = "broker" in item.fixturenames or item.get_closest_marker("own_brokers")
    return bool(asks_for_one) or item.path.parent.name == "integration"
