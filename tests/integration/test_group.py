"""Several workers, and partitions that move between them, under both group protocols."""

import signal
from contextlib import closing

import pytest

from tests.integration.cluster import wait_for
from tests.integration.harness import PROTOCOLS
from tests.integration.launcher import COMMIT_STEPS
from tests.integration.rebalances import counts, written_by_both
from worker.config import load_settings
from worker.kafka.clients import open_member
from worker.kafka.group.target import ask_for_target

SLOW = {"input_rate": 200}


@pytest.fixture(params=PROTOCOLS)
def group(request, deployment):
    deployment.config["kafka"]["client"] = dict(PROTOCOLS[request.param])
    return deployment


def finish(deployment, worker):
    """See the last worker work on every partition, then read the rest and check it all."""
    deployment.wait_for_progress(everywhere=True)
    worker.stop()
    deployment.run_to_end()
    return deployment.check()


@pytest.mark.slow
def test_workers_join_leave_and_die_while_sharing_one_state_directory(group):
    group.create_inputs(partitions=4)
    group.send_messy(events=2_000)
    first = group.start(orders=SLOW)
    group.wait_for_progress()
    second = group.start(orders=SLOW)
    for held in group.wait_for_members(2):
        assert len(held) == 2 * len({partition for _, partition in held})
    group.wait_for_progress(everywhere=True)
    first.stop()
    third = group.start(orders=SLOW)
    group.wait_for_members(2)
    second.kill()
    group.wait_for_members(1)
    finish(group, third)


def test_two_workers_both_exit_at_the_end(group):
    group.create_inputs(partitions=4)
    group.send_messy(events=300)
    held = {"hold": ["labels"]}
    first, second = (group.start("--exit-at-end", state=state, orders=held) for state in "ab")
    group.wait_for_members(2)
    first.order(hold=[])
    group.wait_until(lambda: len(group.progress()) <= 2, "one worker to reach its end")
    second.order(hold=[])
    first.wait()
    second.wait()
    group.check()


def test_a_kill_at_each_step_of_a_commit_loses_and_repeats_nothing(deployment):
    deployment.config["state"]["memory_mb"] = 0.01
    deployment.create_inputs(partitions=2)
    deployment.send_messy(events=2_000)
    for step in COMMIT_STEPS:
        deployment.start(orders={**SLOW, "kill_at": step, "skip": 3}).wait_until_killed()
    deployment.run_to_end()
    deployment.check()


@pytest.mark.parametrize(
    ("group", "step"),
    [("classic", "before_commit"), ("consumer", "after_begin")],
    indirect=["group"],
)
@pytest.mark.slow
def test_a_zombie_commits_nothing_and_then_works_again(group, step):
    group.create_inputs(partitions=2)
    group.send_messy(events=2_000)
    zombie = group.start(orders={**SLOW, "freeze_at": step, "skip": 3})
    zombie.wait_for_log("freeze_at")
    successor = group.start(state="elsewhere", orders=SLOW)
    group.wait_for_progress(everywhere=True)
    zombie.process.send_signal(signal.SIGCONT)
    group.wait_for_members(2)
    successor.stop()
    finish(group, zombie)


@pytest.mark.slow
def test_of_two_paused_partitions_one_stays_and_one_comes_back_and_is_restored(group):
    group.config["kafka"]["client"]["transaction.timeout.ms"] = 60_000
    group.config["kafka"]["client"].pop("session.timeout.ms", None)  # no stall may cost a restore
    group.create_inputs(partitions=2)
    for partition in range(2):
        group.send(*group.clean(600, partition), partition)
    small = {
        "worker.kafka.group.loop._HELD_RECORDS": 0,
        "worker.kafka.group.loop._HELD_AT_LEAST": 100,
    }
    first = group.start(orders={"hold": ["labels"], "constants": small})
    first.wait_until_consumed(200)
    # Each partition is paused once while it is restored, and again once too much of it waits.
    place = {"topic": group.topic("predictions"), "partition": 1}.items()
    group.wait_until(
        lambda: sum(place <= pause.items() for pause in first.events("launcher saw a pause")) > 1,
        "the predictions to be paused",
    )
    second = group.start(state="elsewhere", orders={"hold": ["labels"]})
    (moved,) = group.wait_until(lambda: written_by_both(group), "the second's commit")
    second.stop()
    first.order(hold=[])
    group.wait_until_read()
    first.stop()
    assert counts(first, "restored") == {moved: 2, 1 - moved: 1}
    group.check(finished=False)


def test_the_coordinator_tells_what_a_member_should_have_given_up(deployment):
    """The first is not polled once the second has joined, so it keeps all that it has."""
    deployment.create_inputs(2)
    deployment.config["kafka"]["client"] = dict(PROTOCOLS["consumer"])
    settings = load_settings(deployment.write_config(deployment.directory / "member.toml"))
    with closing(open_member(settings)) as first, closing(open_member(settings)) as second:

        def target():
            return ask_for_target(settings, first.memberid()).result()

        first.subscribe([deployment.topic("labels")], on_revoke=lambda *_: None)
        wait_for(lambda: first.poll(0.1) or first.assignment(), "its partitions")
        assert target() == {(deployment.topic("labels"), n) for n in range(2)}
        second.subscribe([deployment.topic("labels")])
        wait_for(lambda: second.poll(0.1) or len(target()) == 1, "a new target")
        assert len(first.assignment()) == 2
