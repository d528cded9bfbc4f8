"""Repeat the paper's experiments on scored files, and on river's Shuttle data."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from river.datasets import Shuttle
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from auc_engine import SlidingAUC, rolling_auc
from benchmarks.engine import plots
from benchmarks.engine.timing import (
    alternate,
    print_heading,
    print_row,
    update_and_read,
    update_and_walk,
)
from worker.errors import WorkerError
from worker.replay import read_scored

SIZE = 1000
EPSILONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
SIZES = (1000, 2000, 4000, 6000, 8000, 10_000)
TIMED_ROWS = 20_000


@dataclass
class Results:
    """`by_epsilon` and `by_size` map a measure to its value at each of `epsilons` and `sizes`."""

    name: str
    epsilons: tuple[float, ...]
    by_epsilon: dict[str, list[float]]
    sizes: list[int]
    by_size: dict[str, list[float]]


def shuttle() -> tuple[np.ndarray, np.ndarray]:
    """Scored as in the paper: by a logistic regression, here fitted to the first third."""
    rows = np.array([[*features.values(), label] for features, label in Shuttle()], float)
    train, test = np.split(rows, [len(rows) // 3])
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(train[:, :-1], train[:, -1])
    return test[:, -1].astype(int), model.decision_function(test[:, :-1])


def scored(path: Path) -> tuple[np.ndarray, np.ndarray]:
    labels, scores = np.array([(row.label, row.score) for row in read_scored(path)]).T
    if len(labels) < 2 * SIZE or not np.any(rolling_auc(labels, scores, SIZE)[SIZE - 1 :] > 0):
        sys.exit(f"{path}: the experiments need {2 * SIZE:,} rows, with both classes among them")
    return labels.astype(int), scores


def timer(loop, labels, scores, size, epsilon=None):
    """Times the rows after the first window, in microseconds each."""
    rows = [column[size : size + TIMED_ROWS].tolist() for column in (labels, scores)]

    def run() -> float:
        window = SlidingAUC(size, epsilon=epsilon)
        window.update_many(labels[:size], scores[:size])
        return loop(window, *rows) / 1000

    return run


def mean_list_size(labels, scores, epsilon) -> float:
    window, sizes = SlidingAUC(SIZE, epsilon=epsilon), []
    for start in range(0, len(labels), 100):
        window.update_many(labels[start : start + 100], scores[start : start + 100])
        if len(window) == SIZE:
            sizes.append(len(window._pairs.estimator.compressed))
    return float(np.mean(sizes))


def experiments(name: str, labels: np.ndarray, scores: np.ndarray) -> Results:
    exact = rolling_auc(labels, scores, SIZE)
    full = (np.arange(len(exact)) >= SIZE - 1) & (exact > 0)
    by_epsilon = {}
    for flipped, suffix in ((False, ""), (True, " flipped")):
        estimates = [rolling_auc(labels, scores, SIZE, each, flipped=flipped) for each in EPSILONS]
        errors = abs(np.array(estimates) - exact)[:, full] / exact[full]
        by_epsilon["mean" + suffix], by_epsilon["largest" + suffix] = errors.mean(1), errors.max(1)
    by_epsilon["marks"] = [mean_list_size(labels, scores, each) for each in EPSILONS]
    timers = [timer(update_and_read, labels, scores, SIZE, each) for each in EPSILONS]
    by_epsilon["time"] = alternate(*timers, rounds=7)

    sizes = [size for size in SIZES if 2 * size <= len(labels)]
    by_size = {"paper": [], "exact": []}
    for size in sizes:
        walk, paper, tree = alternate(
            timer(update_and_walk, labels, scores, size),
            timer(update_and_read, labels, scores, size, 0.1),
            timer(update_and_read, labels, scores, size),
            rounds=5,
        )
        by_size["paper"].append(walk / paper)
        by_size["exact"].append(walk / tree)
    return Results(name, EPSILONS, by_epsilon, sizes, by_size)


def print_table(results: list[Results]) -> None:
    print_heading("At ε = 0.1", *(each.name for each in results))
    for title, measure, style in (
        ("Mean relative error", "mean", ".1e"),
        ("Largest relative error", "largest", ".1e"),
        ("Mean relative error, flipped", "mean flipped", ".1e"),
        ("Largest relative error, flipped", "largest flipped", ".1e"),
        ("Marks in the list", "marks", ".0f"),
    ):
        values = [each.by_epsilon[measure][EPSILONS.index(0.1)] for each in results]
        print_row(title, *(format(value, style) for value in values))
    for title, measure in (("Speed-up over the walk", "paper"), ("The exact estimator's", "exact")):
        print_row(
            title,
            *(f"{each.by_size[measure][-1]:.1f} at k = {each.sizes[-1]:,}" for each in results),
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engine.paper", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="any that `auc-worker replay` reads")
    parser.add_argument("--plots", type=Path, default=Path("build/paper"), help="(build/paper)")
    arguments = parser.parse_args()
    try:
        data = [(path.stem, *scored(path)) for path in arguments.files]
    except WorkerError as error:
        sys.exit(str(error))
    results = [experiments(*each) for each in [*data, ("Shuttle", *shuttle())]]
    print_table(results)
    plots.draw(results, arguments.plots)
    print(f"\nThe plots are in {arguments.plots}.")


if __name__ == "__main__":
    main()
