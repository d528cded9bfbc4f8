"""Hold published updates to the oracle's. Every failure is an `AssertionError` that says where."""

from collections import defaultdict, deque
from datetime import datetime
from itertools import combinations, product
from math import inf

import pytest

from tests.oracle import Oracle, exact_auc, iso, name_of, precision_figures

ROUNDING = 1e-12
PRUNING = 1e-6  # a decaying window forgets pairs whose weight has all but gone
PRECISION = {"average_precision", "precision", "recall", "false_positive_rate"}


def rounded(figures):
    return {
        key: it if it is None else pytest.approx(it, abs=ROUNDING) for key, it in figures.items()
    }


def check_update(actual, expected, rules):
    where = f"{actual}\nwhere the oracle has\n{expected}"
    counted = ("positives", "negatives")
    expected = expected | rounded({key: expected[key] for key in expected.keys() & PRECISION})
    for key in expected.keys() - {"auc", *counted}:
        assert actual[key] == expected[key], f"{key} {actual[key]} is not {expected[key]}\n{where}"
    for key in counted:
        pruned = rules.half_life and actual[key] < expected[key]
        assert pruned or actual[key] == expected[key], f"{key} differs in\n{where}"

    exact = expected["auc"]
    if not (actual["positives"] and actual["negatives"]):
        assert actual["auc"] is None, f"an AUC of one class in\n{where}"
        return
    slack = PRUNING if rules.half_life else ROUNDING
    allowed = (rules.epsilon or 0) * (1 - exact if rules.flipped else exact) / 2
    low, high = actual["bounds"]
    assert abs(actual["auc"] - exact) <= allowed + slack, f"auc differs in\n{where}"
    assert low - ROUNDING <= exact <= high + ROUNDING, f"the bounds miss the AUC in\n{where}"
    assert rules.epsilon or high - low <= 2 * slack, f"an exact AUC has loose bounds in\n{where}"


def by_window(updates):
    windows = defaultdict(deque)
    for update in updates:
        windows[name_of(update)].append(update)
    return windows


def check_sequences(updates):
    """No window's `sequence` has a gap or a repeat."""
    last = defaultdict(int)
    for update in updates:
        window = update["scope"], update["partition"], update.get("name"), *name_of(update)
        assert update["sequence"] == last[window] + 1, (
            f"sequence {update['sequence']} follows {last[window]} in window {window}"
        )
        last[window] += 1


def check_partition(updates, records, rules, partition=0):
    """Check all the updates of a partition that took `records`, and return its oracle.

    Updates at multiples of `every` must all be there. The wall clock decides when the others
    come, so each is checked at the one step whose counters it carries: no two steps share them.
    """
    return follow(Oracle(rules, partition), updates, records)


def follow(oracle, updates, records):
    """`check_partition` with a new oracle of any kind."""
    waiting = by_window(updates)

    def check_due():
        for expected in oracle.updates:
            queue = waiting[name_of(expected)]
            assert queue, f"this update is missing:\n{expected}"
            check_update(queue.popleft(), expected, oracle.rules)
        oracle.updates.clear()

    for record in records:
        oracle.take(record)
        check_due()
        for name, window in oracle.windows.items():
            step = {"join": oracle.counts, "pairs_seen": len(window.pairs)}
            if waiting[name] and all(waiting[name][0][key] == step[key] for key in step):
                assert oracle.changed(name), f"nothing changed before\n{waiting[name][0]}"
                oracle.publish(name)
        check_due()
    check_accounting(oracle, len(records))
    for queue in waiting.values():
        assert not queue, f"no step of the oracle gives\n{queue[0]}\nIt ends at {oracle.counts}"
    return oracle


def check_nothing_unpublished(oracle):
    stale = [name for name in oracle.windows if oracle.changed(name)]
    assert not stale, f"partition {oracle.partition} ended with unpublished changes in {stale}"


def check_accounting(oracle, records):
    """Each record is in one counter. A joined pair holds two, unless it shares its label."""
    counts = oracle.counts
    accounted = sum(counts.values()) + counts["joined"] - oracle.labels_reused
    assert accounted == records, f"{records} records gave {counts}"


def check_pooled(update, oracles):
    """A pooled update says how far each partition had got, and all else follows from that."""
    rules, listed = oracles[0].rules, update["partitions"]
    now = round(datetime.fromisoformat(update["time"]).timestamp() * 1000)
    choices = [
        list(oracles[it["partition"]].pooled_pairs(name_of(update), it["pairs_seen"], it["time"]))
        for it in listed
    ]
    assert all(choices), f"a partition never got as far as in\n{update}"
    for parts in likeliest_first(choices):
        expected = pooled_figures(parts, rules, now, oracles[0].knows_when_scored(update))
        if expected == {key: update[key] for key in expected}:
            assert update["bounds"] == (None if update["auc"] is None else [update["auc"]] * 2)
            return
    raise AssertionError(f"{update}\nwhere the oracle has\n{expected}")


def likeliest_first(choices):
    """One from each list: the last, except in at most three. Any more would take for ever."""
    doubtful = [number for number, each in enumerate(choices) if len(each) > 1]
    for count in range(4):
        for odd in combinations(doubtful, count):
            yield from product(*(it[:-1] if n in odd else it[-1:] for n, it in enumerate(choices)))


def pooled_figures(parts, rules, now, with_times):
    """`parts` has each partition's (pair, label)s so far, in the partitions' order."""
    size = 0 if rules.pooled_size else rules.size or 0
    held = sorted((it for part in parts for it in part[-size:]), key=lambda it: it[0].entered)
    max_age = min(rules.duration or inf, 30 * (rules.half_life or inf))
    held = [it for it in held[-(rules.pooled_size or 0) :] if now - it[0].entered <= max_age]
    pairs, labels = [pair for pair, _ in held], [label for _, label in held]
    weights = [it.weight * 0.5 ** ((now - it.entered) / (rules.half_life or inf)) for it in pairs]
    scores, scored = [it.score for it in pairs], [it.scored for it in pairs]
    times = {
        "scored_from": iso(min(scored)) if scored else None,
        "scored_to": iso(max(scored)) if scored else None,
    }
    return {
        **rounded({"auc": exact_auc(labels, scores, weights)}),
        "positives": sum(labels),
        "negatives": len(labels) - sum(labels),
        **rounded(precision_figures(labels, scores, weights, rules)),
    } | (times if with_times else {})


def check_last_pooled(last, oracles):
    """Each window's last update, by name, has every pair and correction."""
    assert last.keys() == {name for oracle in oracles for name in oracle.windows}
    for name, update in last.items():
        at_end = [
            {"partition": it.partition, "pairs_seen": len(it.windows[name].pairs), "time": "9999"}
            for it in oracles
            if name in it.windows
        ]
        assert [(it["partition"], it["pairs_seen"]) for it in update["partitions"]] == [
            (it["partition"], it["pairs_seen"]) for it in at_end
        ], f"pairs are missing from\n{update}"
        check_pooled(update | {"partitions": at_end}, oracles)
