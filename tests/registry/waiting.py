import time

from worker.core.decode import RegistryUnavailable


def patiently(call, *arguments):
    """As the worker does: on a busy machine even a healthy registry can miss the first wait."""
    for _ in range(1200):
        try:
            return call(*arguments)
        except RegistryUnavailable:
            time.sleep(0.05)
    raise AssertionError("the schema never came")
