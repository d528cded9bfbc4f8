# cython: boundscheck=False, wraparound=False
"""Cut a batch of messages into runs, so that only this loop looks at each one's address."""

from typing import Any

import cython


def split_runs(messages: list[Any]) -> list[list[Any]]:
    """Consecutive messages of one partition, in order. An error or an event is a run by itself."""
    runs: list[list[Any]] = []
    start: cython.Py_ssize_t = 0
    index: cython.Py_ssize_t
    topic = partition = None
    for index in range(len(messages)):
        message = messages[index]
        failed: cython.bint = message.error() is not None
        if failed or message.partition() != partition or message.topic() != topic:
            if start < index:
                runs.append(messages[start:index])
            start = index
            topic, partition = (None, None) if failed else (message.topic(), message.partition())
    if messages:
        runs.append(messages[start:])
    return runs
