"""Keep a reader for each schema, and never hold up the poll loop to get one.

A schema is fetched on a thread while the caller is told to come back, so a registry that is slow
or away delays only the records that need it.

A body is framed by a schema ID, in a header or as its prefix: a zero byte and 4 bytes, or a one
and a 16-byte GUID. For Protobuf the indexes of the message's type follow the ID.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Final
from uuid import UUID

from worker.core.decode import RegistryUnavailable, Unusable
from worker.core.decode.payload import PREFIX_BYTES
from worker.kafka.registry.bodies import Reader
from worker.kafka.registry.client import UnknownSchema, UnreadableSchema

_ID_BYTES: Final = {b"\0": PREFIX_BYTES, b"\1": 17}
_MAX_SCHEMAS: Final = 10_000
_MAX_FETCHES: Final = 8  # at a time
_RETRY_OUTAGE_S: Final = 1.0
_RETRY_UNKNOWN_S: Final = 60.0
_REPLICA_LAG_S: Final = 2.0
_NO_ANSWER_YET: Final = "the Schema Registry has not answered yet"
_OR_HIDES: Final = "or does not let the login in registry.client read"


class Readers:
    """A cache of readers by schema ID, which fetches the missing ones in threads.

    `build` may block. The call that starts it waits for `wait_s`, and no other call waits.
    """

    def __init__(
        self,
        build: Callable[[int | UUID], Reader],
        clock: Callable[[], float] = time.monotonic,
        wait_s: float = 0,
    ) -> None:
        self._build = build
        self._wait_s = wait_s
        self._clock = clock
        self._readers: dict[bytes, Reader] = {}
        self._fetching: dict[bytes, Future[Reader]] = {}
        self._failures: dict[bytes, tuple[float, type[Exception], str]] = {}
        self._outage = _NO_ANSWER_YET
        self._doubted: set[bytes] = set()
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
            if sum(not other.done() for other in self._fetching.values()) >= _MAX_FETCHES:
                raise RegistryUnavailable(self._outage)
            future = self._fetching[frame] = Future()
            threading.Thread(target=self._run, args=(frame, future), daemon=True).start()
            wait([future], self._wait_s)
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
        except UnknownSchema as error:
            raise self._unknown(frame, error.subject) from None
        except Unusable as error:
            self._failures[frame] = self._clock() + _RETRY_UNKNOWN_S, type(error), str(error)
            raise
        self._outage = _NO_ANSWER_YET
        self._doubted.discard(frame)
        return reader

    def _unknown(self, frame: bytes, subject: str) -> Exception:
        """A replica may not know a new schema yet, so ask twice.

        Once that was in vain, not again for a while: damaged IDs must not stall the partition.
        """
        now_s = self._clock()
        schema, verb = f"schema {_schema_id(frame)}", "names"
        if subject:
            schema, verb = f"the subject {subject!r} that {schema} refers to", "needs"
        failure: Exception
        if frame in self._doubted:
            self._doubted.remove(frame)
            self._next_doubt_s = now_s + _RETRY_UNKNOWN_S
        if now_s >= self._next_doubt_s:
            self._doubted.add(frame)
            failure = RegistryUnavailable(f"the Schema Registry lacks {schema}, {_OR_HIDES} it")
            retry_at_s = now_s + _REPLICA_LAG_S
        else:
            failure = Unusable(f"{verb} {schema}, which the registry lacks, {_OR_HIDES}")
            retry_at_s = now_s + _RETRY_UNKNOWN_S
        self._failures[frame] = retry_at_s, type(failure), str(failure)
        return failure

    def _run(self, frame: bytes, future: Future[Reader]) -> None:
        try:
            future.set_result(self._build(_schema_id(frame)))
        except (RegistryUnavailable, UnknownSchema, Unusable) as error:
            future.set_exception(error)
        except Exception as error:
            problem = f"names schema {_schema_id(frame)}, which cannot be read"
            why = error if isinstance(error, UnreadableSchema) else type(error).__name__
            future.set_exception(Unusable(f"{problem} ({why})"))


def _schema_id(frame: bytes) -> int | UUID:
    return UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:])
