"""Many partitions under a low limit on open files."""

from dataclasses import replace

import pytest

from tests.oracle import HOUR


@pytest.mark.slow
def test_96_partitions_run_and_restart_with_1024_descriptors(deployment):
    deployment.rules = replace(deployment.rules, max_delay=HOUR)
    deployment.allow_stalls()
    deployment.create_inputs(partitions=96)
    halves = [deployment.clean(5, partition) for partition in range(96)]
    for side, name in enumerate(("predictions", "labels")):  # so the labels are joined from disk
        for partition, records in enumerate(halves):
            deployment.send(**{name: records[side]}, partition=partition)
        worker = deployment.run_to_end(orders={"open_files": [256, 1024]})
        assert not worker.events("rebuilding state")
    assert sum(oracle.counts["joined"] for oracle in deployment.check()) == 5 * 96


def test_running_out_is_named_and_deletes_nothing(deployment):
    deployment.create_inputs(partitions=2)
    deployment.send_messy(events=100)
    tables = set(deployment.run_to_end().state_dir.rglob("*.run"))
    deployment.send_messy(events=100)
    assert "too many open files" in deployment.start(orders={"open_files": [20, 20]}).refusal(1)

    worker = deployment.start("--exit-at-end", orders={"hold": ["labels"]})
    deployment.wait_until(lambda: len(worker.events("restored")) == 2, "the restores")
    worker.order(hold=[], open_files=[10, 10])
    assert "too many open files" in worker.refusal(code=1)
    assert tables
    assert all(path.exists() for path in tables)
    assert not deployment.run_to_end().events("rebuilding state")
    deployment.check()
