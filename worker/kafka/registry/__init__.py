"""Avro, Protobuf and JSON Schema bodies, read with schemas from a Schema Registry.

The libraries for this are an extra, so they are imported only when a registry is configured.
"""

from typing import Final

from worker.config import Settings
from worker.core.decode import Registry
from worker.errors import UsageError
from worker.kafka.registry.fields import fields_by_subject

__all__ = ["open_registry"]

_SAMPLING_WAIT_S: Final = 5.0


def open_registry(
    settings: Settings, side: int | None = None, *, sampling: bool = False
) -> Registry | None:
    """The configured registry, or None. Nothing is asked of it until a record needs a schema.

    It reads the topic of `side`, PREDICTION or LABEL, or else both. It never blocks, unless it is
    for `sampling`: then it waits a while for each schema, and also reads keys that no path names.
    """
    if settings.registry.url is None:
        return None
    try:
        from worker.kafka.registry.bodies import BodyReaders
        from worker.kafka.registry.client import SchemaSource
        from worker.kafka.registry.readers import Readers
    except ImportError as error:
        raise UsageError(
            f"registry.url is set, but {error.name} is not installed: "
            "run pip install 'auc-worker[registry]'"
        ) from None
    subjects = fields_by_subject(settings, side)
    if not sampling:
        subjects = {subject: fields for subject, fields in subjects.items() if fields}
    bodies = BodyReaders(SchemaSource(settings.registry), subjects)
    return Readers(bodies.build, wait_s=_SAMPLING_WAIT_S if sampling else 0)
