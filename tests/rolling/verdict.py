"""Hold a rolling restart to the oracle: its end state, and each update and alert on the way."""

import json
import time
from bisect import bisect_right
from dataclasses import replace
from datetime import datetime
from itertools import chain, product

from tests import audit
from tests.forecast_audit import forecast_of
from tests.oracle import Prediction, iso, name_of
from tests.rolling.restart import RollingRestart

SETTLE_S = 20  # only ever spent on a failure


def check_rolling_restart(deployment, old, new, first, is_static=False, events=60, alerts=()):
    """`first` is the partition whose worker restarts first.

    `alerts` are the (alert, state) events that the settings call for.
    """
    restart = RollingRestart(deployment, old, new, events, is_static)
    for _ in restart.roll(first):
        eventually(check_partitions_are_published, restart)
    eventually(check_end_state, restart)

    updates = staged_updates(restart)
    audit.check_sequences([update for _, update in updates])
    for oracle in restart.new_oracles():
        own = [update for _, update in updates if update["partition"] == oracle.partition]
        audit.follow(oracle, own, deployment.taken[oracle.partition])
    for stage, update in updates:
        if update["scope"] == "pooled":
            check_pooled_on_the_way(update, stage, restart)
        elif update["scope"] == "forecast":
            check_forecast_on_the_way(update, stage, restart)
    letters = sum(oracle.counts["dead_letters"] for oracle in restart.oracles)
    assert len(restart.read("dead-letters")) == letters, f"there are not {letters} dead letters"
    events = [json.loads(message.value()) for message in restart.read("alerts")]
    assert [(it["alert"], it["state"]) for it in events] == list(alerts), f"the alerts are {events}"


def eventually(check, restart):
    deadline = time.monotonic() + SETTLE_S
    while True:
        try:
            return check(restart)
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.5)


def staged_updates(restart):
    """Each update, after the stage in which it was sent."""
    starts = [stage.began * 1000 for stage in restart.stages]
    return [
        (restart.stages[bisect_right(starts, it.timestamp()[1]) - 1], json.loads(it.value()))
        for it in restart.read("updates")
        if it.value()
    ]


def latest_updates(restart, scope):
    """By partition and name, as compaction would leave them."""
    latest = {message.key(): message.value() for message in restart.read("updates")}
    updates = [json.loads(value) for value in latest.values() if value]
    return {(it["partition"], name_of(it)): it for it in updates if it["scope"] == scope}


# The end state


def check_partitions_are_published(restart):
    """So that no update is left over for a worker with other settings."""
    latest = latest_updates(restart, "partition")
    for oracle in restart.oracles:
        for name, held in oracle.held().items():
            update = latest.get((oracle.partition, name))
            assert update, f"partition {oracle.partition} has no update of {name}"
            assert update["pairs_seen"] == held.stop, f"{update}\nis not of {held.stop} pairs"


def check_end_state(restart):
    rules, last = restart.new.rules, restart.stages[-1]
    if not restart.new.is_pooled:
        return
    pooled, held = latest_updates(restart, "pooled"), [it.held() for it in restart.oracles]
    for name in held[0].keys() | held[1].keys():
        update = pooled.get((None, name))
        assert update, f"{name} has no pooled update"
        seen = [it["pairs_seen"] for it in update["partitions"]]
        assert seen == [it[name].stop for it in held], f"pairs are missing from\n{update}"
        starts = [[it[name].start] for it in held]
        if rules.pooled_size:
            starts = possible_starts(update, last, restart)
        at_end = [part | {"time": "9999"} for part in update["partitions"]]
        update |= {"partitions": at_end, "time": iso(restart.oracles[0].now)}
        check_pooled(update, restart.oracles, [rules], starts, "at the end")

    forecasts = latest_updates(restart, "forecast")
    assert bool(forecasts) == bool(rules.forecast), f"the forecasts at the end are {forecasts}"
    for (_, name), update in forecasts.items():
        predictions = [it for *_, it in sorted(chain(*predictions_of(restart)))]
        parts = [
            [((it.entered, n), it.score, it.positive) for it in oracle.windows[name].pairs]
            for n, oracle in enumerate(restart.oracles)
        ]
        expected = forecast_of(predictions, parts, rules)
        assert expected == {key: update[key] for key in expected}, f"{update}\nnot {expected}"


# Pooled updates


def check_pooled_on_the_way(update, stage, restart):
    """It must be exact under the settings of a worker that was running, and of every partition."""
    assert any(it.is_pooled for it in stage.setups), f"pooling was off for\n{update}"
    listed = [part["partition"] for part in update["partitions"]]
    had_it = [n for n, held in enumerate(stage.held) if name_of(update) in held]
    assert set(listed) >= set(had_it), f"a partition is missing from\n{update}"
    starts = possible_starts(update, stage, restart)
    when = f"in stage {restart.stages.index(stage)}"
    check_pooled(update, restart.oracles, {it.rules for it in stage.setups}, starts, when)


def possible_starts(update, stage, restart):
    """For each partition listed, where its pairs may begin in a window that is still filling up.

    That is where its own window began at a restart, or where a smaller `pooled_size` had.
    """
    name, sizes = name_of(update), [it.rules.pooled_size for it in (restart.old, restart.new)]
    restarts = [it.held for it in restart.stages[1 : restart.stages.index(stage) + 1]]
    starts = []
    for part in update["partitions"]:
        number, own = part["partition"], {0}
        for held in restarts:
            own.add(held[number].get(name, range(0)).start)
            if all(sizes):
                own.add(start_in_pool(restart.oracles, held, name, sizes[0])[number])
        limits = [0 if it.rules.pooled_size else it.rules.size or 0 for it in stage.setups]
        starts.append({max(it, n and part["pairs_seen"] - n) for it, n in product(own, limits)})
    return starts


def start_in_pool(oracles, held, name, size):
    """For each partition, how many of its pairs had left a pooled window of this size."""
    entries = sorted(
        (pair.entered, oracle.partition)
        for oracle, own in zip(oracles, held, strict=True)
        for pair in oracle.windows[name].pairs[: own[name].stop]
    )
    return [sum(n == it.partition for _, n in entries[:-size]) for it in oracles]


def check_pooled(update, oracles, possible_rules, possible_starts, when):
    now = round(datetime.fromisoformat(update["time"]).timestamp() * 1000)
    choices = [
        list(oracles[it["partition"]].pooled_pairs(name_of(update), it["pairs_seen"], it["time"]))
        for it in update["partitions"]
    ]
    tried = []
    for rules, starts, parts in product(
        possible_rules, product(*possible_starts), product(*choices)
    ):
        held = [part[start:] for part, start in zip(parts, starts, strict=True)]
        expected = audit.pooled_figures(held, replace(rules, size=None), now, with_times=True)
        if expected == {key: update[key] for key in expected.keys() & update.keys()}:
            return
        tried.append(expected)
    raise AssertionError(f"{when}, {update}\nis none of {tried}")


# Forecasts


def predictions_of(restart):
    """By partition, (time, partition, prediction) for each that the join took."""
    return [
        [(at, oracle.partition, it) for at, _, it in oracle.history if isinstance(it, Prediction)]
        for oracle in restart.oracles
    ]


def check_forecast_on_the_way(update, stage, restart):
    """It must be of the latest predictions of all partitions, in some order of their arrival.

    Only those count that were made while every partition sent them.
    """

    def was_sent_by_all(at):
        made_in = [it for it in restart.stages if it.stream_time < at][-1]
        return all(setup.rules.forecast for setup in made_in.setups)

    times = [[iso(at) for at, *_ in own if was_sent_by_all(at)] for own in predictions_of(restart)]
    count, (first, last) = update["predictions"], (update["scored_from"], update["scored_to"])
    when = f"in stage {restart.stages.index(stage)}, {update}\n"
    assert {first, last} <= set().union(*times), f"{when}is not of every partition's predictions"
    within = [sum(first <= it <= last for it in own) for own in times]
    sizes = [it.rules.forecast for it in (restart.old, restart.new) if it.rules.forecast]
    so_far = [sum(it <= last for it in own) for own in times]
    least = min(*sizes, sum(so_far) - restart.events)  # one partition may lack a half of a round
    assert least <= count <= min(sum(within), max(sizes)), f"{when}has too few or too many"
    assert count >= sum(within) - restart.events - 1, f"{when}leaves out some of {within}"
