"""Time the engine beside its peers and print Markdown tables. Exits 1 if a floor is missed."""

import sys
import tracemalloc
from collections import deque
from time import thread_time_ns

import numpy as np
from river.metrics import RollingPRAUC, RollingROCAUC
from sklearn.metrics import average_precision_score, roc_auc_score

from auc_engine import SlidingAUC, Summary
from benchmarks.engine import metrics
from benchmarks.engine.timing import (
    KINDS,
    Stream,
    alternate,
    print_heading,
    print_row,
    timed,
    update_and_read,
    update_and_walk,
)

FLOORS = {10**3: 10, 10**4: 70, 10**5: 1500, 10**6: 15_000}
SIZE, BATCH, PAIRS = 10**4, 1000, 50_000


class Contender:
    """A full window that has already slid, with a stream of its own and a check of its answer."""

    def __init__(self, size: int, kind: str = "random") -> None:
        self.stream = Stream(kind)
        self.held = deque(maxlen=size), deque(maxlen=size)

    def take(self, count: int) -> list[list]:
        columns = self.stream.lists(count)
        for held, column in zip(self.held, columns, strict=True):
            held.extend(column)
        return columns

    def check(self, auc: float, epsilon: float = 0) -> None:
        exact = roc_auc_score(*map(list, self.held))
        if abs(auc - exact) > epsilon * exact / 2 + 1e-9:
            sys.exit(f"{type(self).__name__} gave {auc}, but the AUC is {exact}")


class Engine(Contender):
    def __init__(self, size: int, kind: str = "random", **settings: float) -> None:
        super().__init__(size, kind)
        self.window = SlidingAUC(size, **settings)
        self.window.update_many(*self.take(2 * size))

    def read_each(self) -> float:
        return update_and_read(self.window, *self.take(PAIRS))

    def walk_each(self) -> float:
        return update_and_walk(self.window, *self.take(2000))

    def read_once(self) -> float:
        """In batches smaller than the window, so that every pair enters and leaves."""
        labels, scores = map(np.array, self.take(PAIRS))
        start = thread_time_ns()
        for at in range(0, PAIRS, BATCH):
            self.window.update_many(labels[at : at + BATCH], scores[at : at + BATCH])
        self.window.auc  # noqa: B018 (the read is part of the work)
        return (thread_time_ns() - start) / PAIRS

    def verify(self) -> None:
        self.check(self.window.auc, self.window.epsilon or 0)


class River(Contender):
    def __init__(self, size: int, metric: type = RollingROCAUC) -> None:
        super().__init__(size)
        self.metric = metric(size)
        self.read_once(size + size // 10)

    def read_each(self) -> float:
        metric = self.metric
        labels, scores = self.take(max(3, 2 * 10**6 // metric.window_size))
        start = thread_time_ns()
        for label, score in zip(labels, scores, strict=True):
            metric.update(label, score)
            metric.get()
        return (thread_time_ns() - start) / len(labels)

    def read_once(self, count: int = PAIRS) -> float:
        metric, (labels, scores) = self.metric, self.take(count)
        start = thread_time_ns()
        for label, score in zip(labels, scores, strict=True):
            metric.update(label, score)
        metric.get()
        return (thread_time_ns() - start) / count

    def verify(self) -> None:
        self.check(self.metric.get())


class EnginePrecision(Engine):
    def read_each(self) -> float:
        window, (labels, scores) = self.window, self.take(2000)
        start = thread_time_ns()
        for label, score in zip(labels, scores, strict=True):
            window.update(label, score)
            window.average_precision  # noqa: B018 (the read is part of the work)
        return (thread_time_ns() - start) / len(labels)

    def verify(self) -> None:
        check_precision(self, self.window.average_precision, 1e-9)


class RiverPrecision(River):
    def __init__(self, size: int) -> None:
        super().__init__(size, RollingPRAUC)

    def verify(self) -> None:
        check_precision(self, self.metric.get(), 1e-3)  # it joins the curve's points by lines


def check_precision(contender: Contender, precision: float, tolerance: float) -> None:
    exact = average_precision_score(*map(list, contender.held))
    if abs(precision - exact) > tolerance:
        sys.exit(f"{type(contender).__name__} gave {precision}, but scikit-learn {exact}")


def race(work: str, peer: str, floor: float, ours, theirs) -> bool:
    own_time, peer_time = alternate(ours, theirs)
    for run in (ours, theirs):
        run.__self__.verify()
    ratio = peer_time / own_time
    times = f"{own_time / 1000:.2f}", peer, f"{peer_time / 1000:,.2f}"
    print_row(work, *times, f"{ratio:,.{0 if ratio > 100 else 1}f}", f"{floor:,}")
    return ratio >= floor


def against_peers() -> bool:
    print_heading("Work", "µs a pair", "Peer", "Peer's µs", "Times faster", "Floor")
    met = True
    for size, floor in FLOORS.items():
        work = f"`update`, `auc`; k = {size:,}"
        met &= race(work, "river", floor, Engine(size).read_each, River(size).read_each)
    work = f"`update_many`, one read; k = {SIZE:,}"
    met &= race(work, "river", 3, Engine(SIZE).read_once, River(SIZE).read_once)
    work = f"`update`, `average_precision`; k = {SIZE:,}"
    met &= race(work, "river", 2, EnginePrecision(SIZE).read_each, RiverPrecision(SIZE).read_each)
    work, paper = f"ε = 0.1: `update`, `auc`; k = {SIZE:,}", Engine(SIZE, epsilon=0.1)
    met &= race(work, "river", 17, paper.read_each, River(SIZE).read_each)
    return met & race(work, "tree walk", 17, paper.read_each, Engine(SIZE).walk_each)


def bytes_a_pair(kind: str) -> float:
    """The most held at any time while a window of a million fills and slides."""
    stream = Stream(kind)
    tracemalloc.start()
    window = SlidingAUC(10**6)
    for _ in range(600):
        window.update_many(*stream.take(5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(window)


def by_kind_of_score() -> bool:
    print_heading(
        "Scores",
        "Time against random; at most 2",
        "With ε = 0.1",
        "Bytes a pair at k = 1,000,000; at most 48",
    )
    exact = alternate(*(Engine(SIZE, kind).read_each for kind in KINDS))
    paper = alternate(*(Engine(SIZE, kind, epsilon=0.1).read_each for kind in KINDS))
    met = True
    for at, kind in enumerate(KINDS):
        ratios, memory = (exact[at] / exact[0], paper[at] / paper[0]), bytes_a_pair(kind)
        print_row(kind, *(f"{ratio:.2f}" for ratio in ratios), f"{memory:.1f}")
        met &= max(ratios) <= 2 and memory <= 48
    return met


def worker_steps(weighted: bool) -> list[float]:
    stream = Stream()
    windows = [SlidingAUC(SIZE) for _ in range(4)]
    for window in windows:
        window.update_many(
            *stream.take(SIZE), stream.random.uniform(1, 2, SIZE) if weighted else None
        )
    sent = [window.summary().to_bytes() for window in windows]

    def feed() -> float:
        columns = *stream.take(BATCH), stream.random.uniform(1, 2, BATCH) if weighted else None
        return timed(lambda: window.update_many(*columns))

    times = alternate(
        feed,
        lambda: timed(window.confidence_interval),
        lambda: timed(lambda: window.summary().to_bytes()),
        lambda: timed(lambda: Summary.merge(map(Summary.from_bytes, sent)).confidence_interval()),
        rounds=201,
    )
    return [*(time / 1000 for time in times), len(sent[0])]


def for_the_worker() -> None:
    print_heading(f"Step at k = {SIZE:,}", "Unweighted", "Weighted")
    steps = (
        f"`update_many` of {BATCH:,} pairs, µs",
        "then `confidence_interval()`, µs",
        "then `summary().to_bytes()`, µs",
        "Read and merge 4 summaries, with the interval, µs",
        "Bytes in a summary",
    )
    for step, *figures in zip(steps, worker_steps(False), worker_steps(True), strict=True):
        print_row(step, *(f"{figure:,.0f}" for figure in figures))


if __name__ == "__main__":
    all_met = against_peers() & by_kind_of_score()
    for_the_worker()
    metrics.main()
    sys.exit(None if all_met else "A floor or a limit was missed.")
