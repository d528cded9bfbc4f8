"""Whether other groups write to the output topics."""

from collections.abc import Collection, Iterator

from worker.check.remark import Remark, note, warnings
from worker.check.sample import Sample
from worker.config import Settings
from worker.core.findings.groups import colliding_keys
from worker.core.record import unpack_route
from worker.errors import WorkerError
from worker.kafka.other_groups import recent_writers


def findings(settings: Settings, topics: Collection[str], predictions: Sample) -> Iterator[Remark]:
    """`topics` are those that the cluster lists."""
    if settings.output.topic not in topics and settings.output.alert_topic not in topics:
        return
    try:
        writers = recent_writers(settings)
    except WorkerError as failure:
        yield note(f"Other groups on the output topics were not looked for: {failure}.")
        return
    if settings.kafka.internal_topic("journal") in topics:
        writers = {it for it in writers if it.group_id}  # the rest may be its own, from before
    routes = {seen.record.route for seen in predictions.usable}
    found = list(colliding_keys(settings, writers, {unpack_route(route)[0] for route in routes}))
    others = sorted({it.group_id for it in writers if it.group_id} - {settings.kafka.group_id})
    yield from warnings(*found)
    if others and not found:
        yield note(
            f"The output topics are shared with {', '.join(map(repr, others))}, for other models. "
            "Alerts on the whole stream name no model, so subscribers must go by group_id."
        )
