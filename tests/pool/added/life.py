"""The life of an added rule's alert. `test_rules.py` runs it on a copy of the source."""

import json
import sys

import orjson
import pytest
from jsonschema import Draft202012Validator

from tests.pool import alert_schema, rig
from tests.views.samples import status
from worker.core.pool.rules.table import RULES
from worker.errors import WorkerError
from worker.kafka.commands.watch import Published
from worker.views.collector import StatusCollector
from worker.views.report.history import History
from worker.views.watch.board import Board


def fire(name, *, restarts):
    """It fires at its third look, so only if it remembers the first two."""
    run = rig.Rig(1, window={"size": 100}, alerts={name: 0.5})
    for _ in range(5):
        run.send([True] * 10, [0.5] * 10)
        if restarts:
            run.restart()
    assert run.events() == [(name, "firing")]
    assert run.pool.open_alerts() == run.alerts
    return run


def check_views(name, run):
    (fired,) = run.alerts
    families = StatusCollector(lambda: status(open_alerts=[fired])).collect()
    samples = [sample for family in families for sample in family.samples]
    assert {it.name: it.value for it in samples if it.labels.get("alert") == name} == {
        "auc_worker_incident": fired["incident"],
        "auc_worker_alert_firing": 1,
        "auc_worker_alert_value": fired[RULES[name].measure],
        "auc_worker_alert_threshold": fired["threshold"],
    }
    board, history = Board(), History()
    board.take([Published(True, None, orjson.dumps(fired))])
    history.add_alert(fired, None)
    assert [it.alert for it in board.open_alerts.values()] == [name]
    assert [it.kind for it in history.alerts] == [name]


def main(name):
    rig.ALERT = Draft202012Validator(json.loads(alert_schema.generated()))
    run = fire(name, restarts=True)
    assert run.alerts == fire(name, restarts=False).alerts
    check_views(name, run)

    records = run.stored.records
    run.stored.records = {key: it.replace(b'"looks":', b'"looks":-') for key, it in records.items()}
    with pytest.raises(WorkerError, match="damaged"):
        run.restart()
    run.stored.records = records

    run.restart(alerts={})
    run.send([True] * 50, [0.5] * 50)
    assert run.events() == [(name, "firing"), (name, "resolved")]
    assert run.alerts[1]["reason"] == "disabled"

    run.restart()
    run.send([True] * 10, [0.5] * 10)
    assert len(run.alerts) == 2, "it has forgotten its looks"
    for _ in range(2):
        run.send([True] * 10, [0.5] * 10)
    assert run.events()[2:] == [(name, "firing")]


if __name__ == "__main__":
    main(sys.argv[1])
