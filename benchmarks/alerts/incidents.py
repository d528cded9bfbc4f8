"""The experiments on causes, shifts of scores, and users."""

import numpy as np

from auc_engine import SlidingAUC
from benchmarks.alerts.group import COUNTS
from benchmarks.alerts.pairs import PAIR_DTYPE, add_pairs
from benchmarks.alerts.traffic import FAULTS, SEGMENTS, Run, blurred, clicks, payments
from worker.config import Settings
from worker.core.pool.records import Report
from worker.core.pool.stage import LocalPool
from worker.core.windows.edits import EditWriter
from worker.core.windows.names import WindowName, window_key

WINDOW = 40_000  # as in the guide
SCORES = window_key(WindowName("default", kind="scores"))
CLICK_ALERTS = {"drop": 0.05, "sudden_drop": 0.1, "score_shift": 0.1}


def one_fault(rng, fault, window=WINDOW):
    """The run, up to the model's first `drop` or for a window and a half after the fault."""
    run = Run(
        predictions={"segments": SEGMENTS}, window={"pooled_size": window}, alerts={"drop": 0.01}
    )
    run.send(payments(rng, round(window * rng.uniform(1.1, 1.5)), 0, fault))
    end = run.sent + 1.5 * window
    while run.sent < end and not run.fired("drop"):
        run.send(payments(rng, window // 10, run.sent, fault, is_broken=True))
    return run


def causes(rng, scale, fault):
    runs = [one_fault(rng, fault) for _ in range(max(1, round(100 * scale)))]
    firsts = [next(iter(it["causes"]), None) for run in runs for it in run.fired("drop")[:1]]
    is_right = [bool(it) and it["segment"] == {"country": "DE"} for it in firsts]
    of_kind = [bool(it) and it["kind"] == FAULTS.get(fault) for it in firsts]
    shares = np.mean(is_right), np.mean(of_kind), firsts.count(None) / len(firsts)
    cells = [f"{it:.0%}" for it in shares]
    if fault not in FAULTS:
        cells[:2] = "", ""
    pages = max(len(run.pages()) for run in runs)
    return [fault.capitalize(), len(firsts), *cells, pages], shares[
        0 if fault in FAULTS else 2
    ] >= 0.95


class Scores:
    """The pool, fed with predictions alone."""

    def __init__(self):
        self.stage = LocalPool(Settings.model_validate({"alerts": {"score_shift": 0.1}}), 1)
        self.sent = 0

    def send(self, scores):
        """Returns how many alerts fired."""
        sent, edits = np.zeros(len(scores), PAIR_DTYPE), EditWriter()
        sent["score"], sent["weight"], sent["scored_ms"] = scores, 1, -1
        add_pairs(edits, edits.open_slot(SCORES, 0), sent)
        self.stage.take([Report(0, 0, COUNTS, 0, 0, edits.drain())])
        self.sent += len(scores)
        return sum(it["state"] == "firing" for it in self.stage.pool.drain().alerts)


def shift_delay(rng, deviations, earlier, most=50_000):
    """In predictions, to the next 20, or infinity."""
    pool = Scores()
    pool.send(rng.normal(size=earlier + rng.integers(400)))
    start = pool.sent
    while pool.sent < start + most:
        if pool.send(rng.normal(deviations, size=20 if pool.sent < start + 1000 else 400)):
            return pool.sent - start
    return np.inf


def shifts(rng, scale, deviations, earlier):
    runs = max(1, round(200 * scale))
    delays = np.array([shift_delay(rng, deviations, earlier) for _ in range(runs)])
    median = f"{np.median(delays):,.0f}" if np.median(delays) < np.inf else ""
    cells = [f"{np.mean(delays <= it):.1%}" for it in (500, 50_000)]
    kept = deviations < 1 or np.mean(delays <= 500) >= 0.95
    return [deviations, f"{earlier:,}", runs, *cells, median], kept


def steady_scores(rng, scale, name):
    draw = {"Normal": rng.standard_normal, "Ten values": lambda size: rng.integers(10, size=size)}
    runs = max(1, round(500 * scale))
    alarms = sum(Scores().send(draw[name](200_000)) for _ in range(runs))
    return [name, runs, f"{runs * 200_000:,}", alarms], alarms <= 1


def click_run(has_user, **tables):
    predictions = {"user": "user"} if has_user else {}
    return Run(predictions=predictions, window={"pooled_size": WINDOW}, **tables)


def auc_of(events):
    window = SlidingAUC(len(events))
    window.update_many(events.labels, events.scores)
    return window.auc


def bots(rng, scale, has_user, bursts):
    """The true AUC is that of all the fortnights together."""
    fortnights = [clicks(rng, bursts) for _ in range(max(1, round(30 * scale)))]
    truth = np.mean([auc_of(it) for it in fortnights])
    pages, intervals, caught = 0, [], []
    for events in fortnights:
        events.users = events.users if has_user else None
        tables = {"alerts": CLICK_ALERTS, "output": {"every": WINDOW}}
        run = click_run(has_user, **tables).send(events)
        pages += len(run.pages())
        intervals += [it["confidence_interval"] for it in run.updates if it["confidence_interval"]]
        for part in range(2 * has_user):  # with no user, a bot has often fired it already
            start, healthy = part * 100_000, round(WINDOW * rng.uniform(1, 3))
            own = blurred(rng, events[start : start + healthy + WINDOW], healthy)
            caught.append(bool(click_run(True, alerts={"drop": 0.05}).send(own).fired("drop")))
    low, high = np.array(intervals).T
    cells = [
        f"{10 * pages / len(fortnights):.1f}",
        f"{np.mean((low <= truth) & (truth <= high)):.0%}",
        f"±{np.median(high - low) / 2:.3f}",
        f"{np.mean(caught):.0%} of {len(caught)}" if caught else "",
    ]
    kept = not has_user or (10 * pages <= len(fortnights) and np.mean(caught) >= 0.95)
    return [
        "Yes" if bursts else "No",
        "Set" if has_user else "Not set",
        len(fortnights),
        *cells,
    ], kept
