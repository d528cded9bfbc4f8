# cython: auto_pickle=False
"""Find the entries that an earlier format stored under another spelling of a UUID.

Format 2 told a UUID's four spellings apart, and format 1 each in capitals too, so one UUID may have
several entries. They keep their digests, and the join looks there until all such have expired.
"""

import cython
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.ids import (
    Digest,
    DigestPtr,
    append_digest,
    as_digest,
    count_of,
    digest_in_capitals,
    is_uuid,
)
from cython.cimports.worker.core.join.clocks import Clocks
from cython.cimports.worker.core.join.entry import (
    EntryPtr,
    end_of,
    first_prediction,
    forget_expired,
    is_empty,
)
from cython.cimports.worker.core.join.table import Table
from cython.cimports.worker.core.record import Record
from xxhash import xxh3_128_digest

from worker.core.ids import digest_as_spelt, lowered, spellings
from worker.core.record import LABEL, PREDICTION


def prefetch_spellings(
    table: Table, records: list[Record], with_capitals: cython.bint
) -> cython.bint:
    """Returns whether there is any such entry for these records. In most groups there is none."""
    digests: ByteVector = ByteVector()
    record: Record
    for record in records:
        if is_uuid(record.event_id):
            for digested in _former_digests(record.event_id, with_capitals):
                append_digest(digests, as_digest(digested))
    table.receive(table.ask(digests))
    index: cython.Py_ssize_t
    for index in range(count_of(digests)):
        if table.find(cython.cast(DigestPtr, digests.data)[index]):
            return True
    return False


def choose_spelling(
    table: Table, record: Record, clocks: Clocks, with_capitals: cython.bint
) -> None:
    """Point the record at the entry that has most for it. Its own spelling's wins a tie."""
    event_id: bytes = record.event_id
    if not is_uuid(event_id):
        return
    best: cython.int = _worth(table.find(record.id), record, clocks)
    for digested in _former_digests(event_id, with_capitals):
        id: Digest = as_digest(digested)
        worth: cython.int = _worth(table.find(id), record, clocks)
        if worth:
            worth += digested == digest_as_spelt(event_id)
            if lowered(event_id) != event_id:
                worth += 2 * (digested == digest_in_capitals(event_id))
        if worth > best:
            record.id, best = id, worth


@cython.cfunc
def _former_digests(uuid: bytes, with_capitals: cython.bint) -> list[bytes]:
    spelt: list[bytes] = spellings(uuid)
    digests = [xxh3_128_digest(it) for it in spelt[1:]]
    if with_capitals:
        digests += [digest_in_capitals(it) for it in spelt]
    return digests


@cython.cfunc
def _worth(entry: EntryPtr, record: Record, clocks: Clocks) -> cython.int:
    """0 if it is gone, 8 if it has a prediction for this label, and else 4."""
    if not entry:
        return 0
    forget_expired(entry, clocks.cutoff_ms[PREDICTION], clocks.cutoff_ms[LABEL])
    if is_empty(entry):
        return 0
    return 8 if record.kind == LABEL and first_prediction(entry) != end_of(entry) else 4
