"""A short `make chaos`, and proof that its check can fail."""

import json

import pytest

from tests.chaos.batched import Direct
from tests.chaos.fleet import Fleet
from tests.chaos.load import configure, load
from tests.chaos.trial import run_trial, start_brokers
from tests.check.test_command import report
from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment

pytestmark = pytest.mark.slow


@pytest.mark.own_brokers
def test_a_direct_group_and_its_three_brokers(tmp_path):
    faults = [
        (Fleet.kill_broker,),
        (Fleet.kill, True),
        (Fleet.freeze_broker,),
        (Fleet.kill_in_commit, "after_offsets"),
        (Fleet.make_zombie, "after_begin"),
    ]
    with start_brokers() as brokers:
        struck, *_ = run_trial(brokers, tmp_path, "direct", "classic", faults, seed=1)
        assert struck.total() == len(faults)

        with Deployment(",".join(it.bootstrap_servers for it in brokers), tmp_path) as frail:
            frail.create_inputs()
            frail.config["kafka"]["replication_factor"] = 1
            assert "The journal will have 1 replica, and the inputs have 3" in report(frail)
            assert frail.run_to_end().events("the journal has fewer replicas than the inputs")
            assert "-journal' has 1 replica, and the inputs have 3" in report(frail)


def test_a_repartitioning_group(broker, tmp_path):
    faults = [
        (Fleet.make_zombie, "after_begin"),
        (Fleet.kill_in_restore, "mid_restore"),
        (Fleet.join_or_leave,),
        (Fleet.kill,),
    ]
    outcome = run_trial([broker], tmp_path, "repartition", "consumer", faults, seed=2, live=1)
    assert (outcome.struck.total(), len(outcome.pool_delays_s)) == (len(faults), 1)


def test_without_fencing_a_zombie_makes_the_check_fail(broker, tmp_path):
    def has_repeats():
        sequences = [(m.key(), json.loads(m.value())["sequence"]) for m in group.read("updates")]
        return len(set(sequences)) < len(sequences)

    with Direct(broker.bootstrap_servers, tmp_path) as group:
        configure(group, "classic")
        load(group, faults=5, seed=1)
        fleet = Fleet(group, seed=1, unfenced=True)
        fleet.begin(faults=5)
        # Only once: such a commit can damage the journal too, and then the workers rightly exit.
        fleet.make_zombie("before_first_update", commits=4)
        wait_for(has_repeats, "the zombie's update")
        with pytest.raises(AssertionError, match=r"sequence \d+ follows \d+"):
            group.check(finished=False)
