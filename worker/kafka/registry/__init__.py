"""Avro, Protobuf and JSON Schema bodies, read with schemas from a Schema Registry.

The libraries for this are an extra, so they are imported only when a registry is configured.
"""

from worker.config import Settings
from worker.core.decode import Registry
from worker.errors import UsageError

__all__ = ["open_registry"]


def open_registry(settings: Settings) -> Registry | None:
    """The configured registry, or None. Nothing is asked of it until a record needs a schema."""
    if settings.registry.url is None:
        return None
    try:
        from worker.kafka.registry.client import SchemaSource
        from worker.kafka.registry.readers import Readers
    except ImportError as error:
        raise UsageError(
            f"registry.url is set, but {error.name} is not installed: "
            "run pip install 'auc-worker[registry]'"
        ) from None
    return Readers(SchemaSource(settings.registry).fetch)
