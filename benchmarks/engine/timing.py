"""Seeded scores, and the loops that are timed. Times are CPU nanoseconds a pair."""

from collections.abc import Callable
from statistics import median
from time import thread_time_ns

import numpy as np

from auc_engine import SlidingAUC
from auc_engine.tree.inspect import walk_auc

KINDS = ("random", "sorted", "tied", "drifting")


class Stream:
    """Half positives. Random scores have an AUC of 0.9."""

    def __init__(self, kind: str = "random", seed: int = 0) -> None:
        self.kind, self.taken = kind, 0
        self.random = np.random.default_rng(seed)

    def take(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        labels = self.random.integers(0, 2, count)
        scores = self.random.normal(1.8 * labels)
        steps = self.taken + np.arange(count, dtype=float)
        self.taken += count
        shaped = {"sorted": steps, "tied": scores.round(1), "drifting": scores + steps / 2000}
        return labels, shaped.get(self.kind, scores)

    def lists(self, count: int) -> list[list]:
        return [column.tolist() for column in self.take(count)]


def alternate(*runs: Callable[[], float], rounds: int = 9) -> list[float]:
    """Each run's median. They take turns, so that a busy spell slows them alike."""
    results = [[run() for run in runs] for _ in range(rounds)]
    return [median(times) for times in zip(*results, strict=True)]


def update_and_read(window: SlidingAUC, labels: list, scores: list) -> float:
    start = thread_time_ns()
    for label, score in zip(labels, scores, strict=True):
        window.update(label, score)
        window.auc  # noqa: B018 (the read is what is timed)
    return (thread_time_ns() - start) / len(labels)


def update_and_walk(window: SlidingAUC, labels: list, scores: list) -> float:
    """The paper's baseline: keep the tree, and visit all of it for each read."""
    tree = window._pairs.estimator.tree
    start = thread_time_ns()
    for label, score in zip(labels, scores, strict=True):
        window.update(label, score)
        walk_auc(tree)
    return (thread_time_ns() - start) / len(labels)


def timed(work: Callable[[], object], count: int = 1) -> float:
    start = thread_time_ns()
    work()
    return (thread_time_ns() - start) / count


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")
