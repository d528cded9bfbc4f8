# cython: boundscheck=False, wraparound=False
"""Cut a batch of messages into runs, so that only this loop looks at each one's address."""

from typing import Any

import cython


def split_runs(messages: list[Any]) -> list[list[Any]]:
    """Consecutive messages of one partition, in order. An error or an event is a run by itself."""
    if not messages:
        return []
    kind = type(messages[0])  # looking each method up for each message would cost as much again
    error_of, topic_of, partition_of = kind.error, kind.topic, kind.partition
    runs: list[list[Any]] = []
    start: cython.Py_ssize_t = 0
    index: cython.Py_ssize_t
    topic = partition = None
    for index in range(len(messages)):
        message = messages[index]
        failed: cython.bint = error_of(message) is not None
        if failed or partition_of(message) != partition or topic_of(message) != topic:
            if start < index:
                runs.append(messages[start:index])
            start = index
            topic, partition = (None, None) if failed else (message.topic(), message.partition())
    runs.append(messages[start:])
    return runs
