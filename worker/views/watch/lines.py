"""Updates and alerts as plain lines, for pipes and logs."""

import re
import time
from datetime import datetime

from worker.logs import one_line
from worker.views.watch.messages import AlertMessage, ComparisonMessage, ForecastMessage, Shown


def plain_line(message: Shown) -> str:
    """The time, the kind, then `key=value` fields as in logfmt."""
    fields: dict[str, object] = {"model": message.model or ""}
    if message.segment:
        fields["segment"] = "=".join(message.subject[1:])
    if isinstance(message, AlertMessage):
        kind = "ALERT" if message.state == "firing" else "RESOLVED"
        fields |= message.part
        fields |= {"alert": message.alert, "state": message.state, "message": message.message}
    elif isinstance(message, ForecastMessage):
        kind = "forecast"
        fields |= {**message.texts(), "predictions_seen": message.predictions_seen}
    elif isinstance(message, ComparisonMessage):
        kind = "comparison"
        fields |= {
            "name": message.name_given,
            "champion": message.champion,
            "verdict": message.verdict,
            "difference": message.difference_text,
            "interval": message.interval_text,
            "design": message.design,
            "events": message.events,
        }
        if message.warnings:
            fields["warning"] = " ".join(message.warnings)
    else:
        kind = "update"
        fields |= {
            "partition": "pooled" if message.partition is None else message.partition,
            "auc": message.auc_text,
            "interval": message.interval_text,
            **message.counts,
            "pairs_seen": message.pairs_seen,
        }
        if "scored_to" in message.model_fields_set:  # an earlier release's line stays as it was
            fields |= {
                "scored_from": _iso(message.scored_from),
                "scored_to": _iso(message.scored_to),
                "age": message.age_text(time.time()),
                "dead_letters": message.join.get("dead_letters", "unknown"),
            }
        fields |= message.metric_texts()
        for auc, name in message.ranked[:1]:
            fields |= {"lowest_class": name, "lowest_class_auc": f"{auc:.4f}"}
        if message.classes:
            fields["absent_classes"] = len(message.absent)
        if message.unjudged:
            fields["judged"] = "no"
    if message.group_id:
        fields["group_id"] = message.group_id
    if isinstance(message, AlertMessage) and message.incident:
        fields |= {"incident": message.incident, "incident_state": message.incident_state}
    pairs = (f"{key}={_quote(str(item))}" for key, item in fields.items())
    return " ".join([_iso(message.time), kind, *pairs])


def _iso(moment: datetime | None) -> str:
    if moment is None:
        return "unknown"
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _quote(value: str) -> str:
    if re.fullmatch(r"[\w./:+-]+", value):
        return value
    return '"' + one_line(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
