"""The demo's "nothing lost" is a check that can fail."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.views.samples import alert, update
from worker.config.settings import WindowSettings
from worker.demo.audit import Audit, exact_auc
from worker.demo.traffic import PARTITIONS, Traffic
from worker.views.watch.messages import AlertMessage, Update

SIZE = 50
RANDOM = np.random.default_rng(0)
LABELS = RANDOM.integers(0, 2, 400).astype(np.int8)
TRAFFIC = Traffic("fraud", LABELS, RANDOM.integers(0, 5, 400) + LABELS * 1.0, ())


def auc_of(rows):
    return roc_auc_score(TRAFFIC.labels[rows], TRAFFIC.scores[rows])


def honest_updates():
    """Two for each partition, and then the pooled one."""
    updates, windows, shares = [], [], []
    for partition in range(PARTITIONS):
        rows = np.flatnonzero(TRAFFIC.partitions() == partition)
        for sequence, seen in (1, 30), (2, len(rows)):
            auc = auc_of(rows[:seen][-SIZE:])
            updates.append(update(partition, auc, sequence=sequence, pairs_seen=seen))
        windows += list(rows[-SIZE:])
        shares.append({"partition": partition, "pairs_seen": len(rows), "pairs": SIZE})
    return [*updates, update(None, auc_of(windows), pairs_seen=400, partitions=shares)]


def faults(messages, **window):
    audit = Audit(TRAFFIC, WindowSettings(size=SIZE, pooled_size=PARTITIONS * SIZE, **window))
    audit.take((AlertMessage if "alert" in m else Update).model_validate(m) for m in messages)
    audit.conclude()
    return "\n".join(audit.faults)


def test_the_reference_agrees_with_scikit_learn_on_ties():
    assert exact_auc(TRAFFIC.labels, TRAFFIC.scores) == pytest.approx(auc_of(...), abs=1e-15)
    assert exact_auc(np.ones(3, np.int8), np.arange(3.0)) is None


def test_honest_output_has_no_fault():
    assert faults([*honest_updates(), alert(), alert("resolved"), alert()]) == ""


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda u: u.pop(0), "partition 0 sent update 2 in place of 1"),
        (lambda u: u.insert(0, u[0]), "partition 0 sent update 1 in place of 2"),
        (lambda u: u.pop(3), "partition 1 joined 30 of"),
        (lambda u: u.pop(), "pooled joined 0 of 400"),
        (lambda u: u[-1].update(pairs_seen=401), "pooled joined 401 of 400"),
        (lambda u: u[4].update(auc=u[4]["auc"] + 1e-11), "partition 2 said"),
        (lambda u: u[4].update(auc=None), "partition 2 said None"),
        (lambda u: u[-1].update(auc=u[-1]["auc"] + 1e-11), "pooled said"),
        (lambda u: u[-1]["partitions"].pop(), "pooled update 1 covers 150 pairs"),
        (lambda u: u.extend([alert(), alert()]), "alert drop was firing out of turn"),
    ],
)
def test_each_kind_of_loss_is_found(spoil, fault):
    updates = honest_updates()
    spoil(updates)
    assert fault in faults(updates)


@pytest.mark.parametrize(("error", "passes"), [(0.049, True), (0.051, False)])
def test_epsilon_allows_the_papers_bound_and_no_more(error, passes):
    updates = honest_updates()
    updates[1]["auc"] *= 1 - error
    assert (faults(updates, epsilon=0.1) == "") == passes
