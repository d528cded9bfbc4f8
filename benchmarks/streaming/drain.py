"""Drain one backlog with the worker, with the worker's costlier options, and with each peer.

A run is timed from the start of its process to its exit, after its last commit.
"""

import os
from functools import cache
from itertools import product

import numpy as np

from benchmarks.streaming.bench import PARTITIONS, Bench, expect, print_table, progress, ratio
from benchmarks.streaming.group import Group
from benchmarks.streaming.peers import PEERS
from benchmarks.streaming.process import Cost
from benchmarks.streaming.traffic import Traffic, now_ms

PAIRS = 2_000_000
LABEL_LAG = 100_000  # in events, which are a millisecond apart

# What each scenario compares with the default settings.
VARIANTS = {
    "default": {},
    "pooling": {"output.pooled": False},
    "forecast": {"forecast.size": 5000, "alerts.forecast_drop": 0.05},
    "repartition": {"join.repartition": True},
}
COLUMNS = ["Records a second", "CPU µs a record", "Peak MiB"]


def load(bench: Bench, **shape) -> Traffic:
    events, lag = np.arange(bench.scaled(PAIRS)), bench.scaled(LABEL_LAG)
    progress(f"Loading {len(events):,} pairs")
    times_ms = now_ms() - len(events) - lag + events
    inputs = Traffic(bench, **shape)
    inputs.send_predictions(events, times_ms)
    inputs.send_labels(events, times_ms + lag)
    inputs.flush()
    return inputs


@cache
def backlog(bench: Bench) -> Traffic:
    inputs = load(bench)
    # Otherwise the first to run would pay for warming up the broker.
    PEERS["ceiling"].run(bench, inputs)
    return inputs


def median(costs: list[Cost]) -> Cost:
    return Cost(*np.median(costs, axis=0))


def check_and_remove(group: Group, settings: dict) -> None:
    is_pooled = settings.get("output.pooled", True)
    expect("Whether updates were pooled", None in group.check(), is_pooled)
    group.remove()


def run(bench: Bench, name: str, inputs: Traffic, settings: dict) -> Cost:
    """Of the peer that has this name, or else of the worker."""
    if name in PEERS:
        cost = PEERS[name].run(bench, inputs)
    else:
        cost = (group := Group(bench, inputs, settings)).run_to_end()
        check_and_remove(group, settings)
    progress(f"{name}: {cost.seconds:.1f} s")
    return cost


def take_turns(bench: Bench, variants: dict[str, tuple[Traffic, dict]]) -> dict[str, Cost]:
    """Each one's median on its inputs and settings. A machine that slows down slows all alike."""
    costs = {name: [] for name in variants}
    for _, (name, variant) in product(range(bench.repeat), variants.items()):
        costs[name].append(run(bench, name, *variant))
    return {name: median(runs) for name, runs in costs.items()}


def side_by_side(bench: Bench, inputs: Traffic, pair: tuple[dict, ...], check) -> float:
    """The first settings' CPU time over the second's, while they share one core.

    The machine's speed can change within a run. Here that falls on both, to the millisecond.
    """
    groups = [Group(bench, inputs, settings) for settings in pair]
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # which children inherit
    try:
        processes = [group.start("--exit-at-end") for group in groups]
    finally:
        os.sched_setaffinity(0, cores)
    seconds = [process.wait().cpu_seconds for process in processes]
    progress(f"Side by side: {seconds[0]:.1f} and {seconds[1]:.1f} s of CPU")
    for group, settings in zip(groups, pair, strict=True):
        check(group, settings)
    return seconds[0] / seconds[1]


def speed_kept(bench: Bench, inputs: Traffic, *pair: dict, check=check_and_remove) -> str:
    shares = [side_by_side(bench, inputs, pair, check) for _ in range(bench.repeat)]
    return f"{np.median(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})"


@cache
def median_costs(bench: Bench) -> dict[str, Cost]:
    chosen = {name: it for name, it in VARIANTS.items() if name in ("default", *bench.scenarios)}
    if "drain" in bench.scenarios and "ceiling" in bench.peers:
        chosen = {"ceiling": {}} | chosen
    return take_turns(bench, {name: (backlog(bench), it) for name, it in chosen.items()})


def cells(bench: Bench, cost: Cost) -> list[str]:
    records = backlog(bench).records_sent
    return [
        f"{round(records / cost.seconds, -2):,.0f}",
        f"{cost.cpu_seconds / records * 1e6:.1f}",
        f"{cost.peak_mib:,.0f}",
    ]


def against_peers(bench: Bench) -> None:
    costs = median_costs(bench)
    ours = costs["default"]
    rows = [["auc-worker", *cells(bench, ours), ""]]
    for name in bench.peers:
        theirs = costs.get(name) or run(bench, name, backlog(bench), {})
        rows.append([PEERS[name].title, *cells(bench, theirs), ratio(theirs.seconds, ours.seconds)])
    title = f"A backlog of {backlog(bench).labels_sent:,} pairs in {PARTITIONS} partitions"
    print_table(title, ["Program", *COLUMNS, "auc-worker's speed against it"], rows)


def compare(bench: Bench, title: str, variants: dict[str, str]) -> None:
    costs = {setting: median_costs(bench)[variant] for setting, variant in variants.items()}
    base = next(iter(costs.values()))
    rows = [
        [f"`{setting}`", *cells(bench, cost), f"{base.seconds / cost.seconds:.0%}"]
        for setting, cost in costs.items()
    ]
    rows[0].append("100%")
    rows[1].append(speed_kept(bench, backlog(bench), *map(VARIANTS.get, variants.values())))
    print_table(title, ["Setting", *COLUMNS, "Throughput", "Side by side"], rows)


def pooling(bench: Bench) -> None:
    variants = {"output.pooled = false": "pooling", "output.pooled = true": "default"}
    compare(bench, "The cost of the pooled AUC", variants)


def repartition(bench: Bench) -> None:
    variants = {"join.repartition = false": "default", "join.repartition = true": "repartition"}
    compare(bench, "The cost of repartitioning", variants)


def forecast(bench: Bench) -> None:
    variants = {"forecast.size unset": "default", "forecast.size = 5000": "forecast"}
    compare(bench, "The cost of the forecast, with its alert", variants)
