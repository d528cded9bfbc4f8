"""Hold a comparison's last update to its definition in docs/rollouts.md, worked out plainly."""

from bisect import bisect_left
from collections import Counter, defaultdict
from typing import NamedTuple

import pytest
from sklearn.metrics import roc_auc_score

BLOCK = 32_768


class Event(NamedTuple):
    """One that a model scored, or both did."""

    scores: dict  # by model
    positive: bool
    weight: float
    time: int
    user: str | None


def events_of(oracles, models):
    """The second of two models' pairs makes an event of both."""
    for _, known in (each for oracle in oracles for each in oracle.labelled):
        if (it := known.record).model in models:
            rivals = [rival for model, rival in known.rivals.items() if model in models]
            labels = [label for label, others in known.labels if all(r in others for r in rivals)]
            scores = {each.model: each.score for each in (it, *(r.record for r in rivals))}
            lead = next((r.record for r in rivals if r.record.model == models[0]), it)
            yield Event(scores, labels[-1], lead.weight, it.time, lead.user)


def concurrent(events):
    """Each, weighed by the other model's share of its stretch of 64, which splits no time."""
    times = sorted(it.time for it in events)
    stretch = {time: bisect_left(times, time) // 64 for time in times}
    counts = defaultdict(Counter)
    for it in events:
        counts[stretch[it.time]].update(it.scores.keys())
    for it in events:
        own = counts[stretch[it.time]]
        if share := 1 - own[min(it.scores)] / own.total():
            yield it._replace(weight=it.weight * share)


def fair(events):
    """No user counts for more events of a class than one in 200 of its users, or than one."""
    keys = [(it.positive, it.user or number) for number, it in enumerate(events)]
    pairs = Counter(keys)
    users = Counter(positive for positive, _ in pairs)
    for it, key in zip(events, keys, strict=True):
        yield it._replace(weight=it.weight * min(1, max(1, users[it.positive] / 200) / pairs[key]))


def figures(events, models, design):
    """Of one block."""
    events = [it for it in events if (len(it.scores) == 2) == (design == "paired")]
    events = list(fair(events if design == "paired" else list(concurrent(events))))
    aucs = []
    for model in models:
        own = [(it.positive, it.scores[model], it.weight) for it in events if model in it.scores]
        labels, scores, weights = zip(*own, strict=True)
        aucs.append(roc_auc_score(labels, scores, sample_weight=weights))
    found = {"champion_auc": aucs[0], "challenger_auc": aucs[1], "difference": aucs[1] - aucs[0]}
    return {"events": len(events)} | found


def check_comparisons(updates, tables, oracles):
    """Past one block, the figures depend on how the partitions' events were interleaved."""
    last = {it["name"]: it for it in updates if it["scope"] == "comparison"}
    for name, table in tables.items():
        models, update = (table["champion"], table["challenger"]), last[name]
        events = list(events_of(oracles, models))
        shared = sum(len(it.scores) == 2 for it in events)
        assert update["design"] == ("paired" if shared else "split")
        if (shared or len(events)) > BLOCK:
            assert BLOCK / 2 < update["events"] <= (shared or len(events))
            continue
        expected = figures(events, models, update["design"])
        assert {key: update[key] for key in expected} == pytest.approx(expected, abs=1e-9)
