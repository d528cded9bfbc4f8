"""Make the decoders of the input topics, with the registry and deserializers that they need."""

from typing import Any, Final

from confluent_kafka.serialization import MessageField, SerializationContext

from worker.clock import SYSTEM_CLOCK, Clock
from worker.config import Settings
from worker.config.inputs import refuse_unequal_ids
from worker.config.user_code import FAILURES, load_function
from worker.core.decode import Decoder
from worker.core.decode.errors import ServiceUnavailable
from worker.core.decode.functions import Deserializers, failure_of
from worker.core.decode.parts import headers_of
from worker.core.decode.plain import plain
from worker.core.record import LABEL, PREDICTION
from worker.kafka.registry import open_registry
from worker.kafka.registry.fields import drop_bad_values
from worker.kafka.registry.protobuf_values import Conversion

_LEAST_REST_S: Final = 1.0
_LONGEST_REST_S: Final = 30.0


def open_decoder(settings: Settings, side: int) -> Decoder:
    """Raises UsageError."""
    return Decoder(settings, side, open_registry(settings, side), deserializers_of(settings, side))


def check_decoders(settings: Settings) -> None:
    """Raise UsageError now, before anything is asked of the cluster, if they could not work."""
    refuse_unequal_ids(settings.predictions, settings.labels)
    for side in PREDICTION, LABEL:
        Decoder(settings, side, None, deserializers_of(settings, side))


def deserializers_of(settings: Settings, side: int, clock: Clock = SYSTEM_CLOCK) -> Deserializers:
    title = "predictions" if side == PREDICTION else "labels"

    def of(field: MessageField) -> _Deserializer | None:
        key = f"{field.value}_deserializer"
        name = getattr(getattr(settings, title), key)
        return _Deserializer(f"{title}.{key}", name, field, clock) if name else None

    return Deserializers(of(MessageField.VALUE), of(MessageField.KEY))


class _Deserializer:
    """A user's deserializer, in confluent-kafka's style.

    It runs in the poll loop, and may take seconds to find that a service is away. So a message
    that met an outage rests for several times as long.
    """

    def __init__(self, setting: str, name: str, field: MessageField, clock: Clock) -> None:
        self._setting, self._name, self._field, self._clock = setting, name, field, clock
        self._function = load_function(setting, name, ["data", "context"])
        self._resting: dict[tuple[str, int], tuple[int, float, str]] = {}  # offset, until, cause

    def __call__(self, data: bytes, message: Any) -> Any:
        topic, start_s = message.topic(), self._clock.now()
        if self._resting and (rest := self._resting.get((topic, message.partition()))):
            offset, until_s, cause = rest
            if offset == message.offset() and start_s < until_s:
                raise ServiceUnavailable(cause)
        context = SerializationContext(topic, self._field, list(headers_of(message)) or None)
        try:
            return _as_data(self._function(data, context))
        except MemoryError:
            raise
        except FAILURES as error:
            failure = failure_of(self._setting, self._name, error)
        if isinstance(failure, ServiceUnavailable):
            now_s = self._clock.now()
            until_s = now_s + min(max(_LEAST_REST_S, 4 * (now_s - start_s)), _LONGEST_REST_S)
            self._resting[topic, message.partition()] = message.offset(), until_s, str(failure)
        raise failure


def _as_data(result: Any) -> Any:
    if not hasattr(result, "DESCRIPTOR"):
        return plain(result)
    conversion = Conversion(text_as_bytes=False)
    document = conversion.message(result.DESCRIPTOR, result)
    return drop_bad_values(document, ()) if conversion.has_bad_values else document
