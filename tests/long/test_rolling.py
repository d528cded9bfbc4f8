"""`make test-rolling`: each change that the manual calls "taken over", in a rolling restart.

Each is made in both directions, with the pool's worker first and last. Changes share a run only if
neither could make a partition send its windows anew for the other.
"""

import json

import pytest

from tests.integration.test_gate import configure, send
from tests.oracle import SECOND
from tests.rolling.setups import ALERTS, setup
from tests.rolling.verdict import check_rolling_restart

FIGURES = {"threshold": 0.5, "average_precision": True}
PACE = {"every": 20, "sections": {"output": {"interval": "300ms"}}}
LONGER_WAITS = {"max_delay": 80 * SECOND, "grace": 20 * SECOND}
CHANGES = {
    "size": (setup(), setup(size=1000)),
    "size under a pooled_size": (setup(pooled_size=150), setup(pooled_size=150, size=1000)),
    "duration is set": (setup(size=1000), setup(size=1000, duration=60 * SECOND)),
    "duration": (setup(size=None, duration=60 * SECOND), setup(size=None, duration=200 * SECOND)),
    "half_life is set": (setup(), setup(half_life=60 * SECOND)),
    "half_life": (setup(size=None, half_life=30 * SECOND), setup(size=None, half_life=90 * SECOND)),
    "pooled_size is set": (setup(), setup(pooled_size=150)),
    "pooled_size": (setup(pooled_size=150), setup(pooled_size=1500)),
    "forecast.size is set": (setup(), setup(forecast=100)),
    "forecast.size": (setup(forecast=100), setup(forecast=200)),
    "output.pooled": (setup(is_pooled=False), setup()),
    "epsilon, figures and pace are set": (setup(), setup(epsilon=0.1, **FIGURES, **PACE)),
    "epsilon, threshold, kafka.start and the join's times": (
        setup(epsilon=0.05, threshold=0.4, max_silence=5 * SECOND),
        setup(
            epsilon=0.2, threshold=0.6, **LONGER_WAITS, sections={"kafka": {"start": "earliest"}}
        ),
    ),
    "paths, filters and segments": (
        setup(),
        setup(paths=("new_score", "new_label"), model="model", has_filter=True, has_segments=True),
    ),
    "user, censored and score_shift": (
        setup(has_segments=True),
        setup(
            has_segments=True,
            alerts=ALERTS | {"score_shift": 0.1},
            sections={"predictions": {"user": "event_id", "censored": {"kind": "blocked"}}},
        ),
    ),
}

# Those after which a partition and the pool have something to tell each other.
SHARED = "size", "duration", "pooled_size is set", "forecast.size is set", "output.pooled"

in_both_orders = pytest.mark.parametrize("first", [0, 1], ids=["pool first", "pool last"])
in_both_directions = pytest.mark.parametrize("step", [1, -1], ids=["forth", "back"])


@in_both_orders
@in_both_directions
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_taken_over(deployment, change, step, first):
    check_rolling_restart(deployment, *CHANGES[change][::step], first)


@in_both_orders
@in_both_directions
@pytest.mark.parametrize("change", SHARED)
def test_static_members_take_it_over_with_no_rebalance(deployment, change, step, first):
    check_rolling_restart(deployment, *CHANGES[change][::step], first, is_static=True)


@in_both_orders
@in_both_directions
def test_a_change_of_the_sample_raises_no_alert(deployment, step, first):
    setups = setup(sample=0.2), setup()
    check_rolling_restart(deployment, *setups[::step], first, events=300)


@in_both_orders
@in_both_directions
def test_new_limits_and_output_topics_get_each_event_once(deployment, step, first):
    strict = setup(alerts=ALERTS | {"below": 0.99, "drop": 0.02}, output_suffix="-2")
    alerts = [("below", "firing"), ("below", "resolved")][: 1 if step == 1 else 2]
    check_rolling_restart(deployment, *(setup(), strict)[::step], first, alerts=alerts)


@in_both_orders
def test_a_comparison_with_other_models_starts_again(deployment, first):
    configure(deployment)
    deployment.create_inputs(2)
    workers = [deployment.start(state=name) for name in "ab"]
    deployment.wait_for_members(2)
    deployment.config["comparisons"]["rollout"] = {"champion": "risk:4", "challenger": "fraud:3"}
    for number in first, 1 - first:
        send(deployment, 200, 1.5)
        deployment.wait_until_read()
        workers[number].stop()
        workers[number] = deployment.start(state="ab"[number])
        deployment.wait_for_members(2)
    send(deployment, 300, 1.5)

    def standing():
        latest = {message.key(): message.value() for message in deployment.read("updates")}
        updates = [json.loads(value) for value in latest.values() if value]
        return [it for it in updates if it["scope"] == "comparison"]

    deployment.wait_until(lambda: [it["events"] >= 600 for it in standing()] == [True], "it")
    (update,) = standing()
    assert (update["challenger"], update["verdict"]) == ("fraud:3", "worse")
    assert update["events"] <= 1000
