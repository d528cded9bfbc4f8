"""The experiments. Each row is a function that gives its cells, and whether a promise was kept."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.alerts import classes, forecast, incidents, interval, rivals, rollouts
from benchmarks.alerts.group import Group
from benchmarks.alerts.rollouts import Rollout
from benchmarks.alerts.traffic import FAULTS

HEALTHY, BROKEN, DROP, LIMIT = 0.9, 0.8, 0.05, 0.85
STEADY_PAIRS, STEADY_RUNS = 10**8, 50


class Table(NamedTuple):
    row: Callable
    headings: list[str]
    cases: list[tuple]


def steady(rng, scale, rate, window, partitions):
    """Our limits are the hardest there are: whatever alarms at a wider one alarms at these."""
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
    counts = [f"{count:,}" for count in (pairs, *alarms.values())]
    kept = alarms["below"] + alarms["drop"] <= 1
    return [f"{rate:.0%}", describe(window, partitions), *counts], kept


def falls(rng, scale, rate, window, partitions, runs):
    """The share of falls caught within a window's length, and the median delay in windows."""
    runs = max(1, round(runs * scale))
    delays = np.array([one_fall(rng, rate, window, partitions) for _ in range(runs)])
    caught, medians = (delays <= 1).mean(axis=0), np.median(delays, axis=0)
    cells = [f"{rate:.0%}", describe(window, partitions), f"{rate * window:,.0f}", runs]
    for share, median in zip(caught, medians, strict=True):
        cells.append(f"{share:.1%}" + (f" ({median:.2f})" if median <= 1 else ""))
    return cells, rate * window < 1000 or caught[0] >= 0.95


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


def hovering(rng, scale, auc):
    """Alarms while the true AUC sits at the limit, or between there and where alerts fire."""
    window, windows = 2000, max(2, round(500 * scale))
    group = Group(rng, window, 1, 0.5, {"below": LIMIT})
    group.run(windows * window, auc)
    plain = rivals.plain_threshold(group.looks, LIMIT, window)
    return [auc, windows, len(group.fired("below")), len(plain)], True


def sudden_steady(rng, scale, rate, auc):
    alarms = pairs = 0
    while pairs < STEADY_PAIRS * scale:
        group = Group(rng, 40_000, 4, rate, {"sudden_drop": DROP})
        group.run(STEADY_PAIRS // STEADY_RUNS, auc)
        alarms, pairs = alarms + len(group.fired("sudden_drop")), pairs + group.pairs
    return [f"{rate:.0%}", auc, f"{pairs:,}", alarms], alarms <= 1


def sudden_falls(rng, scale, rate, window, broken_auc, promised):
    """All in pairs of the rarer class. The model breaks after 1,000 to 3,000 of them."""
    delays, misdated = [], []
    for _ in range(runs := max(1, round(200 * scale))):
        group = Group(rng, window, 4, rate, {"sudden_drop": DROP})
        broke = round(rng.uniform(1000, 3000) / rate)
        group.step = min(group.step, 4000)
        group.run(broke + 2 * promised / rate, HEALTHY, broke, broken_auc)
        at, alert = group.events[0] if group.events else (np.inf, {"pairs": 0})
        delays.append((at - broke) * rate if at > broke else np.inf)
        misdated.append(abs(at - alert["pairs"] - broke) * rate)
    caught = np.mean(np.array(delays) <= promised)
    cells = [f"{rate:.0%}", f"{window:,}", broken_auc, runs, f"{caught:.1%} in {promised:,}"]
    return [*cells, f"{np.median(delays):,.0f}", f"{np.median(misdated):,.0f}"], caught >= 0.95


def describe(window, partitions):
    return f"{window:,}" if partitions == 1 else f"{partitions} x {window // partitions:,}"


RIVALS = [f"Threshold {LIMIT}", "3 SD on chunks"]
HARDEST = [f"`below = {HEALTHY}`", "`drop = 0.001`", f"Threshold {HEALTHY}"]
TABLES = {
    "steady": Table(
        steady,
        ["Positives", "Pooled window", "Pairs", *HARDEST, *RIVALS],
        [(0.5, 40_000, 4), (0.01, 40_000, 4), (0.01, 10_000, 1)],
    ),
    "falls": Table(
        falls,
        ["Positives", "Pooled window", "Positives in it", "Runs", f"`drop = {DROP}`", *RIVALS],
        [
            (0.5, 1000, 1, 200),
            (0.5, 2000, 1, 400),
            (0.5, 2000, 4, 400),
            (0.1, 5000, 4, 200),
            (0.1, 10_000, 4, 200),
            (0.01, 50_000, 4, 100),
            (0.01, 100_000, 4, 100),
        ],
    ),
    "sudden-steady": Table(
        sudden_steady,
        ["Positives", "True AUC", "Pairs", f"`sudden_drop = {DROP}`"],
        [(0.5, HEALTHY), (0.5, 0.6), (0.01, HEALTHY)],
    ),
    "sudden-falls": Table(
        sudden_falls,
        ["Positives", "Window", "Falls to", "Runs", "Caught", "Median delay", "Error of `began`"],
        [
            (rate, window, *fall)
            for rate, window in [(0.5, 4000), (0.5, 1_000_000), (0.02, 100_000)]
            for fall in [(0.5, 150), (BROKEN, 2000)]
        ],
    ),
    "forecast-errors": Table(
        forecast.shifts,
        ["Shift", "Forecast", "In batch", "Carried forward", "`recent_error`", "Against batch"],
        [(name,) for name in forecast.SHIFTS],
    ),
    "forecast-breaks": Table(
        forecast.breaks,
        ["Positives", "Break", "Runs", "Caught in 5,000", "Median delay"],
        [
            (mean, kind)
            for mean in (-1, -4)
            for kind in ("Constant scores", "A shift that costs 0.1")
        ],
    ),
    "forecast-steady": Table(
        forecast.steady,
        ["Positives", "Predictions", f"`forecast_drop = {forecast.DROP}`"],
        [(-1,), (-6,)],
    ),
    "interval": Table(
        interval.coverage,
        ["Traffic", "True AUC", *(f"{pairs:,}" for pairs in interval.PAIRS), "Misled"],
        [(name, auc) for name in interval.DESIGNS for auc in (0.7, HEALTHY, 0.99)],
    ),
    "causes": Table(
        incidents.causes,
        ["Fault", "Runs that fired", "It comes first", "Right kind", "None blamed", "Most pages"],
        [(fault,) for fault in (*FAULTS, "the whole model")],
    ),
    "shifts": Table(
        incidents.shifts,
        ["Shift in SD", "Earlier", "Runs", "Caught in 500", "In 50,000", "Median delay"],
        [(1, 400), (1, 10_000), (0.5, 10_000), (0.2, 10_000)],
    ),
    "shifts-steady": Table(
        incidents.steady_scores,
        ["Scores", "Cold starts", "Predictions", "`score_shift = 0.1`"],
        [("Normal",), ("Ten values",)],
    ),
    "bots": Table(
        incidents.bots,
        ["Bots", "`user`", "Fortnights", "Pages in ten", "Covers", "Interval", "Fall caught"],
        [(has_user, bursts) for bursts in (28, 0) for has_user in (False, True)],
    ),
    "rollouts-equal": Table(
        rollouts.equal,
        ["Equal models", "Events", "Runs", 'Ever "better"', 'Ever "worse"'],
        [
            ("In shadow", Rollout(), 200_000, 400),
            ("A 10% canary", Rollout(canary=0.1), 500_000, 300),
            ("In shadow, with time-outs", Rollout(times_out=True), 20_000, 400),
            ("A canary that ramps", Rollout(canary=0.1, ramps=True), 60_000, 400),
            ("A 10% canary, by user", Rollout(canary=0.1, has_users=True), 100_000, 400),
            ("A 10% canary, at an AUC of 0.99", Rollout(canary=0.1, auc=0.99), 100_000, 200),
            ("Half each, 0.2% positives", Rollout(canary=0.5, positives=0.002), 500_000, 100),
        ],
    ),
    "rollouts": Table(
        rollouts.unequal,
        ["Challenger", "Runs", "Events allowed", "Found within those", "Median", "95% by"],
        [
            ("In shadow, better by 0.01", Rollout(0.01), 20_000, 1000),
            ("A 10% canary, worse by 0.02", Rollout(-0.02, 0.1), 250_000, 400),
        ],
    ),
    "classes": Table(
        classes.class_causes,
        ["Fault", "Rule", "Paged", "Cause right", "Median delay in pairs", "Most pages"],
        [
            (alerts, is_whole)
            for is_whole in (False, True)
            for alerts in ({"drop": 0.05}, {"drop": 0.01}, {"sudden_drop": 0.1})
        ],
    ),
    "classes-steady": Table(
        classes.steady_classes,
        ["Classes", "Pairs", "Pages", "The mean's interval covers"],
        [(3, 0), (20, 0), (20, 2)],
    ),
    "ranges": Table(
        classes.doubled,
        ["Positives", "Window", "Paged", "Median delay in windows"],
        [(0.05, 10_000), (0.02, 10_000), (0.005, 50_000)],
    ),
    "ranges-steady": Table(
        classes.false_ranges,
        ["Metric", "Pairs", "Pages"],
        [(it,) for it in ("calibration", "log_loss", "precision", "recall", "user_auc", None)],
    ),
    "hovering": Table(
        hovering,
        ["True AUC", "Windows", f"`below = {LIMIT}`", f"Threshold {LIMIT}"],
        [(0.85,), (0.84,), (0.83,), (0.82,)],
    ),
}
