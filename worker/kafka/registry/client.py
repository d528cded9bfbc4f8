"""Fetch a schema and all that it refers to.

Only the registry's own word that it has no such schema condemns a record. Every other failure,
a refused login included, can be mended while the worker waits.
"""

import logging
from typing import Any, Final, NamedTuple
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from worker.config.clients import RegistrySettings
from worker.core.decode import RegistryUnavailable
from worker.errors import UsageError

# The worker does the retrying, between its polls.
_DEFAULTS: Final = {"timeout": 10, "max.retries": 0}
_NUMERIC_ENDINGS: Final = ("timeout", "retries", "capacity", ".ms", ".sec")
_NO_SUCH_SCHEMA: Final = (40401, 40402, 40403)  # subject, version, ID
_PROTOBUF_LIBRARY: Final = ("google/protobuf/", "google/type/", "confluent/")


class UnknownSchema(Exception):
    """The registry answered, and it does not have this schema."""


class FetchedSchema(NamedTuple):
    """`references` maps names to texts, each after those it needs. Protobuf's are in base64."""

    kind: str
    text: str
    references: dict[str, str]


class SchemaSource:
    def __init__(self, settings: RegistrySettings) -> None:
        # These log each request's URL, which may hold a password.
        for library in ("httpx", "httpx2"):
            logging.getLogger(library).setLevel(logging.WARNING)
        config: dict[str, Any] = _DEFAULTS | settings.client | {"url": settings.url}
        try:
            for key, value in config.items():
                if key.endswith(_NUMERIC_ENDINGS) and isinstance(value, str):
                    config[key] = float(value)  # it came from the environment
            self._client = SchemaRegistryClient(config)
        except (ValueError, TypeError, OSError) as error:
            raise UsageError(f"registry.client: {error}") from None

    def fetch(self, schema_id: int | UUID) -> FetchedSchema:
        """Blocks. Raises UnknownSchema or RegistryUnavailable."""
        try:
            # The format applies to Protobuf alone: a descriptor needs no compiler to be read.
            if isinstance(schema_id, UUID):
                schema = self._client.get_schema_by_guid(str(schema_id), fmt="serialized")
            else:
                schema = self._client.get_schema(schema_id, fmt="serialized")
            if not schema.schema_str:
                raise ValueError("an answer with no schema")
            references: dict[str, str] = {}
            self._add_references(schema, references, set())
        except Exception as error:  # the client lets through whatever its HTTP library raises
            if isinstance(error, SchemaRegistryError) and error.error_code in _NO_SUCH_SCHEMA:
                raise UnknownSchema from None
            self._client.clear_caches()  # it remembers even an answer that holds no schema
            raise RegistryUnavailable(f"the Schema Registry {_explain(error)}") from None
        return FetchedSchema(schema.schema_type or "AVRO", schema.schema_str, references)

    def _add_references(self, schema: Schema, texts: dict[str, str], seen: set[str]) -> None:
        for reference in schema.references or ():
            name = reference.name or ""
            if name in seen or name.startswith(_PROTOBUF_LIBRARY):
                continue
            seen.add(name)
            found = self._client.get_version(
                reference.subject or "", reference.version or 1, deleted=True, fmt="serialized"
            ).schema
            self._add_references(found, texts, seen)
            texts[name] = found.schema_str or ""


def _explain(error: Exception) -> str:
    """Never the error's own text, which may quote a URL or a response with a secret in it."""
    if not isinstance(error, SchemaRegistryError):
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "has a certificate that is not trusted: set ssl.ca.location in registry.client"
        return f"gave no usable answer ({type(error).__name__}): check registry.url"
    status = error.http_status_code
    if status in (401, 403):
        return f"refused the login (HTTP {status}): check basic.auth.user.info in registry.client"
    return f"answered HTTP {status}" + (": check registry.url" if status == 404 else "")
