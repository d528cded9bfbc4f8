"""Shares and marks as records of the summaries topic, sealed like the journal's.

The topic is compacted by window, so a pool that was away for long still finds each one's latest.
"""

from dataclasses import fields
from typing import Final

import orjson

from worker.core.packing import pack, unpack
from worker.core.pool.lockstep import Mark
from worker.core.share import Share
from worker.core.update import WindowName
from worker.state.journal import seal, unseal

_MARK: Final = b"mark"
_PLAIN_FIELDS: Final = [f.name for f in fields(Share) if f.name not in ("window", "summary")]


def write_share(share: Share) -> tuple[bytes, bytes]:
    key = orjson.dumps(share.window and list(share.window))
    header = orjson.dumps({name: getattr(share, name) for name in _PLAIN_FIELDS})
    return key, seal(pack([header, share.summary or b""]))


def write_mark(mark: Mark) -> tuple[bytes, bytes]:
    offsets = [[*place, offset] for place, offset in mark.offsets.items()]
    return _MARK, seal(orjson.dumps([mark.time_ms, offsets, mark.complete]))


def read_item(key: bytes, value: bytes) -> Share | Mark:
    if key == _MARK:
        time_ms, offsets, complete = orjson.loads(unseal(value))
        return Mark(time_ms, {(topic, number): at for topic, number, at in offsets}, complete)
    header, summary = unpack(unseal(value))
    window = orjson.loads(key)
    if window is not None:
        model, segment = window
        window = WindowName(model, segment and tuple(segment))
    return Share(**orjson.loads(header), window=window, summary=summary or None)
