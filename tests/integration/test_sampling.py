"""A group whose `join.sample` is lowered gives its waiting predictions their labels."""

from dataclasses import replace

import pytest

from tests import traffic
from tests.decode.test_sampling import kept
from tests.oracle import Ignored, Label, Oracle, merge

SHARES = 0.8, 0.3, 0.3


@pytest.mark.parametrize("kind", ["deployment", "scattered"])
@pytest.mark.slow
def test_lowering_it_makes_no_false_negative(kind, request):
    deployment = request.getfixturevalue(kind)
    deployment.rules = replace(deployment.rules, on_timeout="negative", max_future=0, size=1_000)
    deployment.create_inputs((1, 1) if kind == "scattered" else 1)
    predictions, labels = traffic.clean(600, gap=500, delay=55_000)
    clicks = [label for label in labels if label.positive]

    oracle, waiting = Oracle(deployment.rules), set()
    for run, part in enumerate(traffic.cut([predictions, clicks], len(SHARES))):
        for side, records in zip(("predictions", "labels"), part, strict=True):
            deployment.cluster.produce(deployment.messages(side, 0, records))
        deployment.run_to_end(state=f"state-{run}", join={"sample": SHARES[run]})
        sample = kept([record.id for record in merge(*part)], SHARES[run])
        for record in merge(*part):
            is_taken = record.id in (waiting if isinstance(record, Label) else sample)
            oracle.take(record if is_taken else Ignored("unsampled"))
            waiting |= {record.id} if is_taken else set()

    oracle.publish(("default", None))
    expected = oracle.updates[-1]
    last = [update for update in deployment.updates() if update["scope"] == "partition"][-1]
    assert expected["positives"] > 30
    assert last["auc"] == pytest.approx(expected["auc"], abs=1e-12)
    assert (last["positives"], last["negatives"]) == (expected["positives"], expected["negatives"])
    assert last["join"]["joined"] == len(waiting & {label.id for label in clicks})
    assert 0 < last["coverage"]["unsampled"] == last["join"]["ignored"] <= oracle.counts["ignored"]
    assert last["join"]["pending_labels"] == last["join"]["expired_labels"] == 0
