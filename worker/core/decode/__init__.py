"""Turn messages and rows into records: parse the payload, follow the paths, read the values."""

from worker.core.decode.decoder import Decoder
from worker.core.decode.errors import RegistryUnavailable, Unusable
from worker.core.decode.payload import Registry

__all__ = ["Decoder", "Registry", "RegistryUnavailable", "Unusable"]
