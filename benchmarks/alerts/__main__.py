"""Print the tables of docs/alerts.md. Exits 1 if a promise is not kept."""

import argparse
import sys
from collections import Counter

import numpy as np

from benchmarks.alerts import rivals
from benchmarks.alerts.group import Group

HEALTHY, BROKEN, DROP = 0.90, 0.80, 0.05
LIMIT = HEALTHY - DROP
STEADY_PAIRS, STEADY_RUNS = 10**8, 50

# (positive rate, pooled window, partitions)
STEADY = [(0.5, 40_000, 4), (0.01, 40_000, 4), (0.01, 10_000, 1)]
# (positive rate, pooled window, partitions, runs)
FALLS = [
    (0.5, 1000, 1, 200),
    (0.5, 2000, 1, 400),
    (0.5, 2000, 4, 400),
    (0.1, 5000, 4, 200),
    (0.1, 10_000, 4, 200),
    (0.01, 25_000, 4, 100),
    (0.01, 50_000, 4, 100),
    (0.01, 100_000, 4, 100),
]


def steady(rng, scale):
    """The limits are the hardest there are: whatever alarms at a wider one alarms at these."""
    print_header(
        "Positives",
        "Pooled window",
        "Pairs",
        f"`below = {HEALTHY}`",
        "`drop = 0.001`",
        f"Threshold {HEALTHY}",
        f"Threshold {LIMIT:.2f}",
        "3 SD on chunks",
    )
    kept = True
    for rate, window, partitions in STEADY:
        alarms, pairs = Counter(), 0
        while pairs < STEADY_PAIRS * scale:
            group = Group(rng, window, partitions, rate, {"below": HEALTHY, "drop": 0.001})
            group.run(STEADY_PAIRS // STEADY_RUNS, HEALTHY)
            three_sigma = rivals.three_sigma_limit(rng, window, HEALTHY, rate)
            pairs += group.pairs
            alarms.update(
                below=len(group.fired("below")),
                drop=len(group.fired("drop")),
                tight=len(rivals.plain_threshold(group.looks, HEALTHY, window)),
                wide=len(rivals.plain_threshold(group.looks, LIMIT, window)),
                chunks=len(rivals.on_chunks(group.looks, three_sigma, window)),
            )
        counts = [f"{count:,}" for count in alarms.values()]
        print_row(f"{rate:.0%}", describe(window, partitions), f"{pairs:.2e}", *counts)
        kept &= alarms["below"] + alarms["drop"] <= 1
    return kept


def falls(rng, scale):
    """The share of falls caught within a window's length, and the median delay in windows."""
    rules = [f"`drop = {DROP}`", f"Threshold {LIMIT:.2f}", "3 SD on chunks"]
    print_header("Positives", "Pooled window", "Positives in it", "Runs", *rules)
    kept = True
    for rate, window, partitions, runs in FALLS:
        runs = max(1, round(runs * scale))
        delays = np.array([one_fall(rng, rate, window, partitions) for _ in range(runs)])
        caught, medians = (delays <= 1).mean(axis=0), np.median(delays, axis=0)
        cells = [
            f"{share:.1%}" + (f" ({median:.2f})" if median <= 1 else "")
            for share, median in zip(caught, medians, strict=True)
        ]
        print_row(
            f"{rate:.0%}", describe(window, partitions), f"{rate * window:,.0f}", runs, *cells
        )
        kept &= rate * window < 1000 or caught[0] >= 0.95
    return kept


def one_fall(rng, rate, window, partitions):
    """Each rule's delay, in windows. The model breaks after one to three healthy windows."""
    group = Group(rng, window, partitions, rate, {"drop": DROP})
    broke = round(window * rng.uniform(1, 3))
    group.run(broke + window, HEALTHY, broke, BROKEN)
    three_sigma = rivals.three_sigma_limit(rng, window, HEALTHY, rate)
    alarms = [
        group.fired("drop"),
        rivals.plain_threshold(group.looks, LIMIT, window),
        rivals.on_chunks(group.looks, three_sigma, window),
    ]
    return [
        min(((at - broke) / window for at in onsets if at > broke), default=np.inf)
        for onsets in alarms
    ]


def hovering(rng, scale):
    """Alarms while the true AUC sits at the limit, or between there and where alerts fire."""
    window, windows = 2000, max(2, round(500 * scale))
    print_header("True AUC", "Windows", f"`below = {LIMIT:.2f}`", f"Threshold {LIMIT:.2f}")
    for auc in (0.85, 0.84, 0.83, 0.82):
        group = Group(rng, window, 1, 0.5, {"below": LIMIT})
        group.run(windows * window, auc)
        plain = rivals.plain_threshold(group.looks, LIMIT, window)
        print_row(auc, windows, len(group.fired("below")), len(plain))
    return True


def describe(window, partitions):
    return f"{window:,}" if partitions == 1 else f"{partitions} x {window // partitions:,}"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def main():
    tables = {table.__name__: table for table in (steady, falls, hovering)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts", description=__doc__)
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the pairs and runs")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    kept = [
        table(np.random.default_rng(options.seed), options.scale)
        for name, table in tables.items()
        if options.only in (None, name)
    ]
    return 0 if all(kept) else 1


if __name__ == "__main__":
    sys.exit(main())
