"""What many windows cost: live at 1,000 pairs a second, idle, and in a backlog.

Predictions have a segment of 50 values and one of 3, which make 54 windows in each partition and
in the pool. Bytes are counted as the broker stores them: the worker compresses, and the senders
do not. A backlog fills the windows first.
"""

import time

import numpy as np

from benchmarks.streaming import sizes
from benchmarks.streaming.bench import Bench, expect, print_table, progress, ratio
from benchmarks.streaming.drain import load, speed_kept, take_turns
from benchmarks.streaming.group import Group
from benchmarks.streaming.process import Process
from benchmarks.streaming.traffic import WINDOW_SIZE, Traffic

PAIRS_A_SECOND = 1000
FIRST_PAIRS = 300_000
LIVE_LAG = 5000
WARM_UP_S = 10
SECONDS = 40
SEGMENTS = {"predictions.segments.shop": "shop", "predictions.segments.os": "os"}
ALERTS = {"alerts.drop": 0.05}
INCIDENTS = {
    "predictions.user": "user",
    "predictions.censored.os": "none",
    "alerts.score_shift": 0.1,
    "notify.urls": ["http://127.0.0.1:9/"],  # nothing fires, so nothing is sent
}
USERS = 100_000
CASES = [  # partitions, each segment's values, and `output.segments`
    (*layout, kept)
    for layout in [(12, (50, 3)), (12, (500, 30)), (96, (50, 3))]
    for kept in ("pooled", "all")
]


def settings_for(kept: str) -> dict[str, object]:
    pooled = {"output.segments": kept, "window.pooled_size": WINDOW_SIZE}
    return SEGMENTS | ALERTS | (pooled if kept == "pooled" else {})


def live(bench: Bench) -> None:
    print_table(
        f"Live at {PAIRS_A_SECOND:,} pairs a second, for {bench.scaled(SECONDS)} s",
        [
            *["Partitions", "Windows", "`output.segments`", "Updates a second"],
            *["kB a second written", "For each byte read", "Share of a core", "Idle", "Peak MiB"],
        ],
        [run_live(bench, *case) for case in CASES],
    )


def run_live(bench: Bench, partitions: int, values: tuple[int, int], kept: str) -> list[str]:
    progress(f"{partitions} partitions, segments of {values} values, {kept}")
    inputs = Traffic(bench, partitions=partitions, segment_values=values)
    group, seconds = Group(bench, inputs, settings_for(kept)), bench.scaled(SECONDS)
    inputs.send_predictions(np.arange(FIRST_PAIRS + LIVE_LAG))
    inputs.send_labels(np.arange(FIRST_PAIRS))
    inputs.flush()
    group.run_to_end()
    worker = group.start()
    send(inputs, WARM_UP_S + partitions / 8)  # a start takes longer with more partitions

    before, cpu_s = written(bench, inputs, group), worker.cpu_seconds()
    send(inputs, seconds)
    time.sleep(3)  # for the last updates, which `seconds` leaves out
    cpu_s = worker.cpu_seconds() - cpu_s
    read, wrote, updates = written(bench, inputs, group) - before
    idle = idle_share(worker, seconds / 2)
    peak_mib = worker.stop().peak_mib
    group.run_to_end()
    expect("Whether updates were pooled", None in group.check(), True)
    group.remove()
    bench.delete_topics(inputs.name)
    return [
        *[str(partitions), f"{1 + sum(values):,}", kept, f"{updates / seconds:,.0f}"],
        *[f"{wrote / seconds / 1000:,.0f}", f"{wrote / read:.2f}", f"{cpu_s / seconds:.1%}"],
        *[f"{idle:.1%}", f"{peak_mib:,.0f}"],
    ]


def send(inputs: Traffic, seconds: float) -> None:
    first, began = inputs.labels_sent, time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        due = np.arange(inputs.labels_sent, first + int(elapsed * PAIRS_A_SECOND))
        inputs.send_predictions(due + LIVE_LAG)
        inputs.send_labels(due)
        time.sleep(0.01)
    inputs.flush()


def written(bench: Bench, inputs: Traffic, group: Group) -> np.ndarray:
    """So far: the bytes of the inputs and of the worker's topics, and the updates."""
    time.sleep(3)
    stored = [sizes.topic_bytes(bench, it.name) for it in (inputs, group)]
    return np.array([*stored, sum(1 for _ in bench.read(group.updates_topic))])


def idle_share(worker: Process, seconds: float) -> float:
    before = worker.cpu_seconds()
    time.sleep(seconds)
    return (worker.cpu_seconds() - before) / seconds


def backlog(bench: Bench) -> None:
    partitions, values, _ = CASES[0]
    inputs = load(bench, partitions=partitions, segment_values=(*values, USERS))
    variants = {"None": (inputs, ALERTS), "Of 50 and 3 values": (inputs, SEGMENTS | ALERTS)}
    variants["The same, and all that incidents use"] = inputs, SEGMENTS | ALERTS | INCIDENTS
    medians = take_turns(bench, variants)
    kept = speed_kept(bench, inputs, SEGMENTS | ALERTS, SEGMENTS | ALERTS | INCIDENTS)
    bench.delete_topics(inputs.name)
    print_table(
        f"A backlog of {inputs.labels_sent:,} pairs in {partitions} partitions",
        ["Segments", "CPU µs a record", "Against none", "Peak MiB"],
        [
            [
                name,
                f"{cost.cpu_seconds / inputs.records_sent * 1e6:.1f}",
                ratio(cost.cpu_seconds, medians["None"].cpu_seconds),
                f"{cost.peak_mib:,.0f}",
            ]
            for name, cost in medians.items()
        ],
    )
    print(f"\nSide by side, the last keeps {kept} of the speed of the one above it.")
