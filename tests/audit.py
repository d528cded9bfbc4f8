"""Hold published updates to the oracle's. Every failure is an `AssertionError` that says where."""

from collections import defaultdict, deque

from tests.oracle import Oracle, exact_auc, name_of

ROUNDING = 1e-12
PRUNING = 1e-6  # a decaying window forgets pairs whose weight has all but gone


def check_update(actual, expected, rules):
    where = f"{actual}\nwhere the oracle has\n{expected}"
    counted = ("positives", "negatives")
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
        window = update["partition"], *name_of(update)
        assert update["sequence"] == last[window] + 1, (
            f"sequence {update['sequence']} follows {last[window]} in window {window}"
        )
        last[window] += 1


def check_partition(updates, records, rules, partition=0):
    """Check all the updates of a partition that took `records`, and return its oracle.

    Updates at multiples of `every` must all be there. The wall clock decides when the others
    come, so each is checked at the one step whose counters it carries: no two steps share them.
    """
    oracle = Oracle(rules, partition)
    waiting = by_window(updates)

    def check_due():
        for expected in oracle.updates:
            queue = waiting[name_of(expected)]
            assert queue, f"this update is missing:\n{expected}"
            check_update(queue.popleft(), expected, rules)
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
    """A pooled update bounds the AUC of all that the partitions' windows hold at the end."""
    name = name_of(update)
    parts = [oracle.contents(name) for oracle in oracles if name in oracle.windows]
    labels, scores, weights = ([x for part in parts for x in part[i]] for i in range(3))
    held = sum(labels), len(labels) - sum(labels)
    assert (update["positives"], update["negatives"]) == held, f"{held} are held, not\n{update}"
    exact = exact_auc(labels, scores, weights)
    if exact is None:
        assert update["auc"] is None, f"an AUC of one class in\n{update}"
    else:
        low, high = update["bounds"]
        assert low - ROUNDING <= exact <= high + ROUNDING, f"{exact} is outside\n{update}"
