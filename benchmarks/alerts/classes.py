"""The experiments on classes, and on the ranges of metrics."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.alerts.traffic import START_MS, Events, Run, clicks
from worker.core.record import FIRST_CLASS, LABEL, PREDICTION, Record

WINDOW = 20_000
RANGES = {"calibration": [0.8, 1.25]}


@dataclass
class Tickets(Events):
    """Events whose scores are rows, and whose labels are numbers of classes."""

    def __getitem__(self, rows):
        return Tickets(*(it if it is None else it[rows] for it in vars(self).values()))

    def records(self, first_id):
        records = []
        for at, (time, label) in enumerate(zip(self.times.tolist(), self.labels, strict=True)):
            id, row = b"%d" % (first_id + at), self.scores[at]
            fields = {"score": row.max(), "scores": row.tobytes()}
            fields["route"] = b"" if self.routes is None else self.routes[at]
            fields["user"] = 0 if self.users is None else self.users[at]
            records.append(Record(PREDICTION, 0, time, id, **fields))
            records.append(Record(LABEL, 0, time, id, label=FIRST_CLASS + label))
        return records


def names(width):
    return [f"c{number}" for number in range(width)]


def tickets(rng, count, width, start=0, *, skew=0.0, skill=2.0, blind=()):
    """One a second. Classes' shares go by 1 / rank^skew. The model has no skill at `blind` ones."""
    shares = 1 / np.arange(1, width + 1) ** skew
    labels = rng.choice(width, count, p=shares / shares.sum())
    lifts = np.eye(width)[labels]
    odds = np.exp(rng.normal(size=(count, width)) + np.reshape(skill, (-1, 1)) * lifts) * shares
    scores, is_blind = odds / odds.sum(axis=1, keepdims=True), np.isin(np.arange(width), blind)
    if blind:  # they get other events' scores, and the rest share what is left
        scores[:, is_blind] = rng.permutation(scores[:, is_blind])
        left = 1 - scores[:, is_blind].sum(axis=1, keepdims=True)
        scores[:, ~is_blind] *= left / scores[:, ~is_blind].sum(axis=1, keepdims=True)
    return Tickets(START_MS + 1000 * (start + np.arange(count)), scores, labels)


def router(width, window=WINDOW, **alerts):
    tables = {"predictions": {"classes": names(width)}, "window": {"pooled_size": window}}
    return Run(**tables, alerts=alerts)


def one_class_falls(rng, alerts, width=20, window=WINDOW, **options):
    """The run and the pairs to its first page, once class 7 falls to chance or as `options` say."""
    run = router(width, window, **alerts)
    run.send(tickets(rng, round(window * rng.uniform(1.1, 1.5)), width))
    began, fault = run.sent, options or {"blind": [7]}
    while run.sent < began + window and not run.pages():
        run.send(tickets(rng, window // 50, width, run.sent, **fault))
    took = run.sent - began
    run.send(tickets(rng, window // 2, width, run.sent, **fault))
    return run, took


def blamed(alert):
    return [cause.get("class") for cause in alert.get("causes", ())]


def class_causes(rng, scale, alerts, is_whole):
    options = {"skill": 1.0} if is_whole else {}
    runs = [one_class_falls(rng, alerts, **options) for _ in range(max(1, round(40 * scale)))]
    firsts = [blamed(run.pages()[0]) for run, _ in runs if run.pages()]
    right = firsts.count([] if is_whole else ["c7"]) / len(runs)
    rule = ", ".join(f"`{key} = {value}`" for key, value in alerts.items())
    cells = [
        f"{len(firsts)} of {len(runs)}",
        f"{right:.0%}",
        f"{np.median([it for _, it in runs]):,.0f}",
    ]
    pages = max(len(run.pages()) for run, _ in runs)
    return ["The whole model" if is_whole else "One class", rule, *cells, pages], right >= 0.9


def steady_classes(rng, scale, width, skew):
    """Windows that do not overlap show how often the mean's interval holds its long-run value."""
    window, windows = 5000, max(4, round(400 * scale))
    tables = {"predictions": {"classes": names(width)}, "window": {"pooled_size": window}}
    alerts = {"drop": 0.001, "sudden_drop": 0.05, "score_shift": 0.1}
    run = Run(**tables, output={"every": window}, alerts=alerts)
    for _ in range(windows):
        run.send(tickets(rng, window, width, run.sent, skew=skew))
    updates = [it for it in run.updates if it["scope"] == "pooled"]
    truth = np.mean([it["auc"] for it in updates])
    covered = np.mean(
        [low <= truth <= high for low, high in (it["confidence_interval"] for it in updates)]
    )
    shape = "equal" if not skew else f"by 1 / rank^{skew:g}"
    return [
        f"{width}, {shape}",
        f"{run.sent:,}",
        len(run.pages()),
        f"{covered:.1%}",
    ], not run.pages()


def ads(rng, count, start=0, *, rate=0.02, factor=1.0):
    """Calibrated scores, times a factor."""
    chances = (rate * rng.lognormal(-0.5, 1, count)).clip(0, 1)
    times = START_MS + 1000 * (start + np.arange(count))
    return Events(times, factor * chances, rng.random(count) < chances)


def doubled(rng, scale, rate, window):
    took = []
    for _ in range(max(1, round(40 * scale))):
        run = Run(window={"pooled_size": window}, alerts={"drop": 0.02, "ranges": RANGES})
        began = run.send(ads(rng, window, rate=rate)).sent
        while run.sent < began + 2 * window and not run.pages():
            run.send(ads(rng, window // 20, run.sent, rate=rate, factor=2))
        took += [(run.sent - began) / window] * bool(run.fired("range"))
    caught = len(took) / max(1, round(40 * scale))
    return [f"{rate:.1%}", f"{window:,}", f"{caught:.0%}", f"{np.median(took):.2f}"], caught >= 0.95


def at_the_limit(rng, scale, metric):
    """Each is held to the range that ends at its true value, from above and from below."""
    rate, count = 0.05, max(20_000, round(5e6 * scale))
    events = ads(rng, count, rate=rate)
    events.users = rng.integers(1, 200, count)
    chances, acted_on = events.scores, events.scores >= 0.1
    given = np.where(events.labels, chances, 1 - chances).clip(1e-16)
    truth = {
        "calibration": 1.0,
        "log_loss": -np.log(given).mean(),
        "precision": chances[acted_on].mean(),
        "recall": chances[acted_on].sum() / chances.sum(),
        "user_auc": _expected_auc(chances),
    }[metric]
    predictions = {"threshold": 0.1} | ({"user": "user"} if metric == "user_auc" else {})
    events.users = events.users if metric == "user_auc" else None
    fired = [
        len(Run(predictions=predictions, alerts={"ranges": {metric: ends}}).send(events).pages())
        for ends in ([0, truth], [truth, 1 if truth < 1 else 2])
    ]
    return [f"`{metric}`", f"{2 * count:,}", sum(fired)], not any(fired)


def _expected_auc(chances):
    positives = np.sort(chances)
    negatives = 1 - positives
    return (
        (positives * (negatives.cumsum() - negatives / 2)).sum() / positives.sum() / negatives.sum()
    )


def with_bots(rng, scale):
    """The clicks of `traffic.py`, with their logits made calibrated probabilities."""
    pages, runs = 0, max(1, round(10 * scale))
    for _ in range(runs):
        events = clicks(rng)
        events = replace(events, scores=1 / (1 + np.exp(-events.scores - 0.25)))
        tables = {"predictions": {"user": "user"}, "window": {"pooled_size": WINDOW}}
        pages += len(Run(**tables, alerts={"ranges": RANGES}).send(events).pages())
    return ["`calibration` in 0.8 to 1.25, with bots", f"{300_000 * runs:,}", pages], not pages


def false_ranges(rng, scale, metric):
    return with_bots(rng, scale) if metric is None else at_the_limit(rng, scale, metric)
