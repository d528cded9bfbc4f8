"""Keep a reader for each schema, and never hold up the poll loop for long to get one.

A schema is fetched on a thread. The caller waits a moment for it, and is otherwise told to come
back, so a slow registry still gets to answer and a dead one costs only the first wait.

A body is framed by a schema ID, in a header or as its prefix: a zero byte and 4 bytes, or a one
and a 16-byte GUID. For Protobuf the indexes of the message's type follow the ID.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Final, TypeAlias
from uuid import UUID

from worker.core.decode import RegistryUnavailable, Unusable
from worker.core.decode.payload import PREFIX_BYTES, parse_json
from worker.kafka.registry.avro import AvroReader
from worker.kafka.registry.client import FetchedSchema, UnknownSchema
from worker.kafka.registry.protobuf import ProtobufReader

Reader: TypeAlias = Callable[[bytes], object]

_ID_BYTES: Final = {b"\0": PREFIX_BYTES, b"\1": 17}
_MAX_SCHEMAS: Final = 10_000
_WAIT_S: Final = 0.5
_RETRY_OUTAGE_S: Final = 1.0
_RETRY_UNKNOWN_S: Final = 60.0
_REPLICA_LAG_S: Final = 2.0


class Readers:
    def __init__(
        self,
        fetch: Callable[[int | UUID], FetchedSchema],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._fetch = fetch
        self._clock = clock
        self._readers: dict[bytes, Reader] = {}
        self._fetching: dict[bytes, Future[Reader]] = {}
        self._failures: dict[bytes, tuple[float, type[Exception], str]] = {}
        self._outage = "the Schema Registry has not answered yet"
        self._doubted: bytes | None = None
        self._next_doubt_s = clock()

    def deserialize(self, data: bytes, schema_header: bytes | None) -> object:
        if schema_header is not None:
            if len(schema_header) < _ID_BYTES.get(schema_header[:1], len(schema_header) + 1):
                raise Unusable("has a schema ID header that holds no schema ID")
            data = schema_header + data
        frame = data[: _ID_BYTES[data[:1]]]
        reader = self._readers.get(frame) or self._await_reader(frame)
        try:
            return reader(data[len(frame) :])
        except Unusable:
            raise
        except Exception as error:  # damaged bytes make the format libraries raise anything
            problem = type(error).__name__
            raise Unusable(f"does not fit its schema, {_schema_id(frame)} ({problem})") from None

    def _await_reader(self, frame: bytes) -> Reader:
        if frame in self._failures:
            retry_at_s, failure, cause = self._failures[frame]
            if self._clock() < retry_at_s:
                raise failure(cause)
        future = self._fetching.get(frame)
        if future is None:
            future = self._fetching[frame] = Future()
            threading.Thread(target=self._build, args=(frame, future), daemon=True).start()
            wait([future], _WAIT_S)
        if not future.done():
            raise RegistryUnavailable(self._outage)
        del self._fetching[frame]
        for memory in self._readers, self._failures:
            if len(memory) >= _MAX_SCHEMAS:
                del memory[next(iter(memory))]
        try:
            reader = self._readers[frame] = future.result()
        except RegistryUnavailable as error:
            self._outage = str(error)
            self._failures[frame] = self._clock() + _RETRY_OUTAGE_S, type(error), str(error)
            raise
        except UnknownSchema:
            raise self._unknown(frame) from None
        except Unusable as error:
            self._failures[frame] = self._clock() + _RETRY_UNKNOWN_S, type(error), str(error)
            raise
        if frame == self._doubted:
            self._doubted, self._next_doubt_s = None, self._clock()
        return reader

    def _unknown(self, frame: bytes) -> Exception:
        """A replica may not know a new schema yet, so ask twice.

        Once that was in vain, not again for a while: damaged IDs must not stall the partition.
        """
        now_s = self._clock()
        failure: Exception
        if now_s >= self._next_doubt_s and frame != self._doubted:
            self._doubted, self._next_doubt_s = frame, now_s + _RETRY_UNKNOWN_S
            failure = RegistryUnavailable(f"the Schema Registry lacks schema {_schema_id(frame)}")
            retry_at_s = now_s + _REPLICA_LAG_S
        else:
            failure = Unusable(f"names schema {_schema_id(frame)}, which the registry lacks")
            retry_at_s = now_s + _RETRY_UNKNOWN_S
        self._failures[frame] = retry_at_s, type(failure), str(failure)
        return failure

    def _build(self, frame: bytes, future: Future[Reader]) -> None:
        try:
            future.set_result(_make_reader(self._fetch(_schema_id(frame))))
        except (RegistryUnavailable, UnknownSchema, Unusable) as error:
            future.set_exception(error)
        except Exception as error:
            problem = f"names schema {_schema_id(frame)}, which cannot be read"
            future.set_exception(Unusable(f"{problem} ({type(error).__name__})"))


def _schema_id(frame: bytes) -> int | UUID:
    return UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:])


def _make_reader(schema: FetchedSchema) -> Reader:
    if schema.kind == "JSON":
        return lambda body: parse_json(body, exact=True)
    if schema.kind == "PROTOBUF":
        return ProtobufReader(schema).read
    return AvroReader(schema).read
