"""The incidents of a chaos run: a fault planted in its traffic, and the check of what they sent.

The rules are statistics that no short oracle could repeat. So a backlog's alerts are held to those
of the same records in one process that nothing disturbs, and their incidents to `incident_audit`.
"""

import json
from dataclasses import replace

from xxhash import xxh32_intdigest

from tests.chaos.comparisons import check_looks
from tests.incident_audit import check_delivery, check_incidents
from tests.oracle import Label, Prediction
from worker.config import load_settings
from worker.core.pool.stage import LocalPool
from worker.core.processor import Processor
from worker.core.record import IGNORED, LABEL, PREDICTION, Record, pack_route

USERS = 997  # in each source. They come in turn, so none is held back
SHIFT = 0.6


def watch_everything(deployment, endpoint, *, censors):
    deployment.config["alerts"] = {"drop": 0.02, "below": 0.9, "sudden_drop": 0.02}
    deployment.config["alerts"] |= {"score_shift": 0.1}
    deployment.config["notify"] = {"urls": [endpoint.url]}
    deployment.config["predictions"]["user"] = "rows[*].user"
    if censors:
        deployment.config["predictions"]["censored"] = {"rows[*].decision": "block"}
        deployment.rules = replace(deployment.rules, censors=True)


def planted(records, source, censors):
    """Users, some blocked predictions, and one country's scores shifted in the middle third."""
    for number, record in enumerate(records):
        if isinstance(record, Prediction):
            is_broken = ("country", "jp") in record.segments and 3 * number // len(records) == 1
            record = replace(
                record,
                score=round(record.score + SHIFT * is_broken, 2),
                user=f"{source}-{number % USERS}",
                is_censored=censors and number % 40 == 0,
            )
        yield record


def alerts_of(deployment):
    return [json.loads(message.value()) for message in deployment.read("alerts")]


def check_backlog(deployment):
    """Call it once the backlog is read. Returns how many events and looks it compared."""
    settings = load_settings(deployment.write_config(deployment.directory / "calm.toml"))
    stage, reports = LocalPool(settings, deployment.partitions), []
    for partition in range(deployment.partitions):
        processor = Processor(settings, partition)
        processor.take([_record_of(it, deployment.group) for it in deployment.taken[partition]])
        processor.report()
        reports += processor.drain().reports
    stage.take(reports)
    made = stage.pool.drain()
    looks = check_looks(deployment.updates(), made.updates)
    expected, actual = _by_model(made.alerts), _by_model(alerts_of(deployment))
    assert actual == expected, f"the alerts were\n{actual}\nand not\n{expected}"
    return sum(map(len, expected.values())), looks


def check_all(deployment, endpoint):
    events = alerts_of(deployment)
    assert endpoint.taken, "nothing was sent, so nothing was checked"
    check_incidents(events)
    check_delivery(events, endpoint.taken)
    return len(events)


def _record_of(it, group):
    if isinstance(it, Prediction):
        fields = {"score": it.score, "route": pack_route(it.model, dict(it.segments))}
        user = it.user and xxh32_intdigest(it.user.encode(), xxh32_intdigest(group.encode()))
        fields |= {"user": user or 0, "is_censored": it.is_censored}
        return Record(PREDICTION, 0, it.time, it.id.encode(), **fields)
    if isinstance(it, Label):
        return Record(LABEL, 0, it.time, it.id.encode(), positive=it.positive)
    return Record(IGNORED, 0)


def _by_model(events):
    """Two shards' events interleave as they come, so only each model's own have one order."""
    found = {}
    for it in events:
        if it["model"] is not None:
            told = [it[key] for key in ("alert", "state", "incident_state", "time", "message")]
            found.setdefault(it["model"], []).append(told)
    return found
