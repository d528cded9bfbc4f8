"""Time the further metrics beside river's rolling ones, and `user_auc` beside pandas."""

import tracemalloc
from time import thread_time_ns

import numpy as np
import pandas as pd
from river import metrics, utils

from auc_engine import SlidingAUC, SlidingMulticlassAUC
from benchmarks.engine.timing import Stream, alternate, print_heading, print_row, timed

SIZE, PAIRS = 10**4, 20_000


def probabilities(stream: Stream, count: int) -> tuple[np.ndarray, np.ndarray]:
    labels, scores = stream.take(count)
    return labels, 1 / (1 + np.exp(1.62 - 1.8 * scores))


def update_and_read(update, read, columns) -> float:
    start = thread_time_ns()
    for row in zip(*columns, strict=True):
        update(*row)
        read()
    return (thread_time_ns() - start) / len(columns[0])


def rolling(metric):
    return utils.Rolling(metric, window_size=SIZE)


def against_river() -> None:
    """river has no Brier score, but its mean squared error of probabilities is one."""
    print_heading(f"Update and read at k = {SIZE:,}", "ns a pair", "river's", "Times as fast")
    for name, peer in ("log_loss", metrics.LogLoss), ("brier", metrics.MSE):
        window, theirs = SlidingAUC(SIZE), rolling(peer)
        streams = Stream(), Stream()

        def run(update, read, stream):
            columns = [it.tolist() for it in probabilities(stream, PAIRS)]
            return update_and_read(update, read, columns)

        ours, other = alternate(
            lambda: run(window.update, lambda: getattr(window, name), streams[0]),  # noqa: B023
            lambda: run(theirs.update, theirs.get, streams[1]),  # noqa: B023
        )
        assert abs(getattr(window, name) - theirs.get()) < 1e-9
        print_row(f"`{name}`, with the AUC", f"{ours:,.0f}", f"{other:,.0f}", f"{other / ours:.1f}")


def by_pandas(frame: pd.DataFrame) -> float:
    """Mann and Whitney's statistic from ranks, which is far faster than a call for each user."""
    ranks = frame.groupby("user")["score"].rank() * frame["label"]
    users = frame.assign(ranks=ranks).groupby("user")
    pairs, positives = users.size(), users["label"].sum()
    aucs = (users["ranks"].sum() - positives * (positives + 1) / 2) / (
        positives * (pairs - positives)
    )
    return np.average(aucs.dropna(), weights=pairs[aucs.notna()])


def against_pandas(size: int, users: int) -> None:
    stream, window = Stream(), SlidingAUC(size)

    def take(count):
        return *stream.take(count), stream.random.integers(users, size=count)

    held = take(size)
    tracemalloc.start()
    window.update_many(*held[:2], users=held[2])
    memory = tracemalloc.get_traced_memory()[0] / size
    tracemalloc.stop()
    frame = pd.DataFrame(dict(zip(("label", "score", "user"), held, strict=True)))
    assert abs(window.user_auc - by_pandas(frame)) < 1e-12

    def ours():
        labels, scores, own = (it.tolist() for it in take(PAIRS))
        columns = labels, scores, [None] * PAIRS, [None] * PAIRS, own
        return update_and_read(window.update, lambda: window.user_auc, columns)

    each, whole = alternate(ours, lambda: timed(lambda: by_pandas(frame)), rounds=3)
    cells = f"{each:,.0f}", f"{whole / 1e6:,.1f}", f"{whole / each:,.0f}", f"{memory:.0f}"
    print_row(f"{size:,}", f"{frame['user'].nunique():,}", *cells)


def passes() -> None:
    """These give `Metric.pass_ns`."""
    size, stream = 10**6, Stream()
    print_heading(f"A read at k = {size:,}", "ns for each pair and class")
    window, joint = SlidingAUC(size), SlidingMulticlassAUC(range(4), size)
    window.update_many(*stream.take(size))
    joint.update_many(stream.random.integers(4, size=size), stream.random.random((size, 4)))
    reads = {
        "average_precision": lambda: window.average_precision,
        "ks": lambda: window.ks,
        "h_measure": lambda: window.h_measure,
        "ovo_auc": lambda: joint.ovo_auc,
    }
    for name, read in reads.items():
        (took,) = alternate(lambda: timed(read, size), rounds=3)  # noqa: B023
        print_row(f"`{name}`", f"{took / (4 if name == 'ovo_auc' else 1):.0f}")


def main() -> None:
    against_river()
    columns = "Update and read, ns", "pandas, ms", "Times as fast", "Bytes a pair"
    print_heading("k", "Users", *columns)
    for size, users in (10**4, 10**3), (10**6, 100), (10**6, 10**5), (5 * 10**6, 1_010_000):
        against_pandas(size, users)
    passes()


if __name__ == "__main__":
    main()
