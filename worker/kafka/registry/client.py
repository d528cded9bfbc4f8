"""Fetch a schema and all that it refers to.

Only the registry's own word that it has no such schema condemns a record. Every other failure,
a refused login included, can be mended while the worker waits. But Karapace has the same word for a
schema that the login may not read, on purpose, so no message may claim to know which it is.

An ID is unique only within a schema context. Given a subject, the registry looks for the ID under
it in the default context, then under it in the others, then anywhere in the default context. A
context in the URL confines it to that subject in that context.

Only Protobuf is asked for with `format=serialized`, and only by ID: many versions fail on that
format for Avro, and some ignore it for a subject's version. Others fail on it for Protobuf too, so
the reader gets each file's text as well.
"""

import logging
import re
from collections.abc import Collection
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
_CONTEXT: Final = re.compile(r"\A:\.[^:]*:")


class UnknownSchema(Exception):
    """The registry denies having this schema, or else the `subject` of one that it refers to."""

    def __init__(self, subject: str = "") -> None:
        self.subject = subject


class UnreadableSchema(Exception):
    """The registry served a schema that makes no sense. The text says why."""


class FetchedSchema(NamedTuple):
    """A schema's text, and those of its `references` by name, each after those that it needs.

    For Protobuf these are descriptors in base64, unless asking for those met a `failure`. Its
    `sources` are the .proto files of the references, and then its own.
    """

    kind: str
    text: str
    references: dict[str, str]
    sources: tuple[str, ...] = ()
    failure: str = ""


class _Served(NamedTuple):
    """A schema's text, with the ID and subject by which to ask for it again."""

    id: int | UUID
    subject: str
    text: str


class SchemaSource:
    """The Schema Registry, as a place to fetch whole schemas from."""

    def __init__(self, settings: RegistrySettings) -> None:
        # These log each request's URL, which may hold a password.
        for library in ("httpx", "httpx2"):
            logging.getLogger(library).setLevel(logging.WARNING)
        config: dict[str, Any] = _DEFAULTS | settings.client | {"url": settings.url}
        try:
            for key, value in config.items():
                if key.endswith(_NUMERIC_ENDINGS) and isinstance(value, str):
                    config[key] = float(value)  # it came from the environment
            # A client caches by ID alone, so each format needs its own.
            self._client = SchemaRegistryClient(config)
            self._descriptors = SchemaRegistryClient(config)
        except (ValueError, TypeError, OSError) as error:
            raise UsageError(f"registry.client: {error}") from None

    def fetch(self, schema_id: int | UUID, subjects: Collection[str]) -> dict[str, FetchedSchema]:
        """What the ID means to each subject that may use it. With none, the subject is "".

        Blocks. Raises UnknownSchema or RegistryUnavailable.
        """
        try:
            return self._fetch(schema_id, subjects or [""])
        except UnknownSchema:
            raise
        except Exception as error:  # the client lets through whatever its HTTP library raises
            if _is_unknown(error):
                raise UnknownSchema from None
            raise RegistryUnavailable(f"the Schema Registry {_explain(error)}") from None
        finally:
            for client in self._client, self._descriptors:
                client.clear_caches()  # they remember even an answer that holds no schema

    def _fetch(self, schema_id: int | UUID, subjects: Collection[str]) -> dict[str, FetchedSchema]:
        found = {}
        for subject in filter(None, subjects):
            try:
                found[subject] = self._get(schema_id, subject)
            except SchemaRegistryError as error:
                if not (_is_unknown(error) or error.http_status_code == 403):
                    raise
        if not found:  # its subject is not named after the topic
            schema = self._get(schema_id, "")
            owners = self._owners(schema_id, "", schema) if schema.references else []
            return dict.fromkeys(subjects, self._complete(schema_id, "", schema, owners))
        first, *others = found.values()
        if not first.references and all(other == first for other in others):
            return dict.fromkeys(found, self._complete(schema_id, next(iter(found)), first, []))
        owners_of = {name: self._owners(schema_id, name, schema) for name, schema in found.items()}
        # The others have only fallen back on whatever has that ID in the default context.
        owning = [name for name in found if name in map(_unqualified, owners_of[name])]
        return {
            name: self._complete(schema_id, name, found[name], owners_of[name])
            for name in owning or found
        }

    def _get(self, schema_id: int | UUID, subject: str, descriptor: bool = False) -> Schema:
        client, fmt = (self._descriptors, "serialized") if descriptor else (self._client, None)
        if isinstance(schema_id, UUID):
            schema = client.get_schema_by_guid(str(schema_id), fmt=fmt)
        else:
            schema = client.get_schema(schema_id, subject or None, fmt=fmt)
        if not schema.schema_str:
            raise ValueError("an answer with no schema")
        return schema

    def _owners(self, schema_id: int | UUID, subject: str, schema: Schema) -> list[str]:
        """Subjects that have this schema, with their context. Empty if the registry won't say."""
        try:
            if isinstance(schema_id, int):
                versions = self._client.get_schema_versions(schema_id, subject or None, True)
                return [version.subject or "" for version in versions]
            if subject:
                return [self._client.lookup_schema(subject, schema, deleted=True).subject or ""]
        except SchemaRegistryError as error:
            # A replica that lags denies an ID that another has just served.
            lagging = isinstance(schema_id, int) and _is_unknown(error)
            if lagging or error.http_status_code not in (403, 404, 405, 422, 501):
                raise
        return []

    def _complete(
        self, schema_id: int | UUID, subject: str, schema: Schema, owners: list[str]
    ) -> FetchedSchema:
        kind = schema.schema_type or "AVRO"
        references: dict[str, _Served] = {}
        if kind != "JSON":  # which is read without them
            context = _context_of(owners[0]) if owners else ""
            self._add_references(schema, context, references, set())
        own = _Served(schema_id, subject, schema.schema_str or "")
        fetched = FetchedSchema(kind, own.text, {name: it.text for name, it in references.items()})
        if kind != "PROTOBUF":
            return fetched
        files = [*references.values(), own]
        fetched = fetched._replace(sources=tuple(it.text for it in files))
        try:
            *others, text = (self._get(it.id, it.subject, True).schema_str or "" for it in files)
        except SchemaRegistryError as error:
            return fetched._replace(failure=_explain(error))
        return fetched._replace(text=text, references=dict(zip(references, others, strict=True)))

    def _add_references(
        self, schema: Schema, context: str, served: dict[str, _Served], seen: set[str]
    ) -> None:
        """A reference that names no context is in that of the schema that makes it."""
        for reference in schema.references or ():
            name, subject = reference.name or "", reference.subject or ""
            if name in seen or name.startswith(_PROTOBUF_LIBRARY):
                continue
            seen.add(name)
            subject = subject if _context_of(subject) else context + subject
            try:
                version = self._client.get_version(subject, reference.version or 1, deleted=True)
            except SchemaRegistryError as error:
                raise UnknownSchema(subject) if _is_unknown(error) else error from None
            found, subject = version.schema, version.subject or subject
            self._add_references(found, _context_of(subject), served, seen)
            served[name] = _Served(version.schema_id or 0, subject, found.schema_str or "")


def _context_of(subject: str) -> str:
    """Such as ":.staging:", or else empty."""
    return subject.removesuffix(_unqualified(subject))


def _unqualified(subject: str) -> str:
    return _CONTEXT.sub("", subject)


def _is_unknown(error: Exception) -> bool:
    return isinstance(error, SchemaRegistryError) and error.error_code in _NO_SUCH_SCHEMA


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
