"""What a worker keeps through a rebalance, and what it must not, on a real broker."""

import signal

import pytest

from tests.integration.harness import PROTOCOLS
from tests.integration.rebalances import KEPT, counts, written_by_both

SLOW = {"input_rate": 200}
TWO_SHARDS = {"constants": {"worker.core.pool.placement._PARTITIONS_PER_SHARD": 2}}


@pytest.fixture(params=["deployment", "scattered"])
def group(request):
    group = request.getfixturevalue(request.param)
    group.create_inputs(4 if request.param == "deployment" else (4, 3))
    group.orders = TWO_SHARDS
    return group


def start_second(group, **options):
    """Under the classic protocol its client ID gives it the later partitions."""
    client = group.config["kafka"]["client"] | {"client.id": "second"}
    return group.start(state="second", kafka={"client": client}, **options)


def join_and_leave(group):
    """Returns the first worker, which has stopped, and the partitions that went and came back."""
    first = group.start(orders=SLOW)
    group.wait_for_progress(everywhere=True)
    second = start_second(group, orders=SLOW)
    group.wait_until(lambda: len(written_by_both(group)) == 2, "the second's commits")
    second.stop()
    first.order(input_rate=None)
    group.wait_until_read()
    first.stop()
    return first, set(counts(second, "restored"))


def miss_a_generation(group, first):
    """It gives up its partitions in good order, and sleeps. Returns the worker that gets them."""
    first.order(freeze_at="after_revoke")
    second = start_second(group)
    first.wait_for_log("freeze_at")
    group.wait_until(lambda: len(counts(second, "restored")) == 4, "the second to have them all")
    return second


def wake_and_finish(group, first):
    group.wait_until(lambda: not group.cluster.members(group.group), "the group to be empty")
    first.process.send_signal(signal.SIGCONT)
    first.order(input_rate=None, journal_rate=None, hold=[])
    group.wait_until(lambda: len(first.events("assigned")) > 1, "its partitions")
    group.wait_until_read()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_only_the_partitions_that_went_away_are_restored_again(group, protocol):
    group.config["kafka"]["client"] = dict(PROTOCOLS[protocol])
    if protocol == "classic":
        group.allow_stalls()
    group.send_messy(events=1_000)
    first, moved = join_and_leave(group)
    assert counts(first, "restored") == {n: 1 + (n in moved) for n in range(4)}
    group.run_to_end()
    group.check()


@pytest.mark.parametrize("has_input", [True, False])
def test_partitions_that_another_had_in_a_missed_generation_are_restored(group, has_input):
    """With no input a direct group's offsets stay as they were, and only the journal tells."""
    group.send_messy(events=500 if has_input else 50)
    first = group.start(orders=SLOW)
    group.wait_for_progress(everywhere=True) if has_input else group.wait_until_read()
    second = miss_a_generation(group, first)
    group.wait_until(lambda: len(written_by_both(group)) == 4, "the second's commits")
    group.wait_until_read()
    second.stop()
    group.send_messy(events=50)
    wake_and_finish(group, first)
    first.stop()
    assert (counts(first, "restored"), counts(first, KEPT)) == (dict.fromkeys(range(4), 2), {})
    group.run_to_end()
    group.check()


@pytest.mark.parametrize("step", ["after_offsets", "after_commit"])
def test_a_crashed_owner_in_between_counts_only_if_it_committed(deployment, step):
    group = deployment
    group.create_inputs(1)
    early, late = group.messy_parts(2_000, 2)
    group.send(*early)
    first = group.start(orders=SLOW)
    group.wait_for_progress()
    first.order(freeze_at="after_revoke")
    start_second(group, orders={"kill_at": step}).wait_until_killed()
    group.send(*late)  # its one commit may have taken all the rest
    group.wait_until(lambda: not group.cluster.members(group.group), "the group to be empty")
    first.process.send_signal(signal.SIGCONT)
    first.order(input_rate=None)
    group.wait_until_read()
    first.stop()
    expected = (1, 1) if step == "after_offsets" else (2, 0)
    assert (counts(first, "restored")[0], counts(first, KEPT)[0]) == expected
    group.run_to_end()
    group.check()


def test_a_restore_under_way_goes_on(deployment):
    group = deployment
    group.allow_stalls()
    group.create_inputs(2)
    group.send_messy(events=500)
    group.run_to_end(state="elsewhere", orders={"small_batches": True})
    group.send_messy(events=50)
    journal = sum(len(it) for it in group.read("journal") if it.partition() == 0)
    first = group.start(orders={"journal_rate": 1, "hold": ["journal/1"]})
    first.wait_for_log("saw the journal read")
    second = start_second(group)
    group.wait_until(lambda: len(first.events("assigned")) == 2, "the rebalance")
    assert not first.events("restored")
    first.order(journal_rate=None)
    group.wait_until_read()
    first.stop()
    second.stop()
    assert sum(it["bytes"] for it in first.events("launcher saw the journal read")) == journal
    group.run_to_end()
    group.check()


def test_a_restore_that_outlives_a_missed_generation_takes_in_the_others_commits(deployment):
    group = deployment
    group.create_inputs(4)
    group.send_messy(events=200)
    group.run_to_end(state="elsewhere", orders={"small_batches": True})
    group.send_messy(events=50)
    first = group.start(orders={"journal_rate": 1})
    first.wait_for_log("saw the journal read")
    first.order(hold=["journal"])
    second = miss_a_generation(group, first)
    assert not first.events("restored")
    group.wait_until_read()
    second.stop()
    group.send_messy(events=50)
    wake_and_finish(group, first)
    first.stop()
    group.run_to_end()
    group.check()
