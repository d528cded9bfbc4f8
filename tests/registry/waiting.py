import time

from worker.core.decode import RegistryUnavailable


def patiently(call, *arguments):
    """As the worker does: a schema is fetched while the caller does something else."""
    for _ in range(12_000):
        try:
            return call(*arguments)
        except RegistryUnavailable:
            time.sleep(0.005)
    raise AssertionError("the schema never came")
