"""A worker that is killed holds up the others only until its short session ends."""

import pytest

from tests.integration.harness import Deployment
from tests.integration.scattered import ScatteredDeployment

SLOW = {"input_rate": 100}
NEVER_MS = 900_000  # the longest timeout that brokers allow


@pytest.mark.parametrize(
    ("kind", "written_to"), [(Deployment, "journal"), (ScatteredDeployment, "shuffle")]
)
@pytest.mark.slow
def test_its_open_transaction_is_ended_by_the_next_owner(broker, tmp_path, kind, written_to):
    with kind(broker.bootstrap_servers, tmp_path) as group:
        group.config["kafka"]["client"] = {"transaction.timeout.ms": NEVER_MS}
        group.create_inputs(2 if kind is Deployment else (2, 2))
        group.send_messy(events=2_000)
        victim, survivor = (group.start(state=state, orders=SLOW) for state in "ab")
        group.wait_for_members(2)
        group.wait_for_progress(everywhere=True)
        victim.order(kill_at="after_offsets", only_with=group.topic(written_to))
        victim.wait_until_killed()
        survivor.wait_for_log("ended the last owner's transaction")
        group.wait_for_progress(everywhere=True)
        survivor.stop()
        group.run_to_end()
        group.check()
